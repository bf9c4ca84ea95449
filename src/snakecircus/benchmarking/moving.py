"""Finds another place on the probe for a unit. A move gives each of its channels a new one, or -1 for none."""

import numpy as np

from snakecircus.probes.probe import Probe

MIRRORS = [np.diag([x, y]) for y in (1, -1) for x in (1, -1)]  # the first two keep the direction of drift
SYMMETRIES = MIRRORS + [mirror[::-1] for mirror in MIRRORS]
SAME_PLACE_UM = 2.0
ALIKE_DRIFT_UM = 250.0  # tissue this far apart along the probe still moves together
LEAST_ENERGY_KEPT = 0.9
CORE_CHANNELS = 6  # around the new peak; each must get a waveform, or the unit would end at an edge that is not there
APART = 0.5  # a lower overlap between the old footprint and the new one is as good as none
MOST_TRIALS = 300


def rigid_move(
    probe: Probe, channels: np.ndarray, energies: np.ndarray, drifting: bool, taken: list[int], rng: np.random.Generator
) -> np.ndarray | None:
    """A shift or reflection that takes sites onto sites, if there is one.

    The peak channel comes first, and goes to none of the `taken` ones.
    """
    if not probe.has_geometry:
        return None
    positions = probe.positions_um
    near = np.abs(positions[:, 1] - positions[channels[0], 1]) <= (ALIKE_DRIFT_UM if drifting else np.inf)
    near[taken] = False
    turns, targets = MIRRORS[:2] if drifting else SYMMETRIES, np.flatnonzero(near)
    best, least_overlap = None, 1 - 1e-6
    for trial in rng.permutation(len(turns) * len(targets))[:MOST_TRIALS]:
        turn, target = turns[trial % len(turns)], targets[trial // len(turns)]
        sites = probe.near(target, most=4 * len(channels))
        wanted = positions[target] + (positions[channels] - positions[channels[0]]) @ turn
        distances = np.linalg.norm(wanted[:, None] - positions[sites], axis=2)
        move = np.where(distances.min(axis=1) <= SAME_PLACE_UM, sites[distances.argmin(axis=1)], -1)
        whole = energies[move >= 0].sum() >= LEAST_ENERGY_KEPT * energies.sum()
        if whole and np.isin(sites[: min(CORE_CHANNELS, len(channels))], move).all():
            overlap = np.sqrt(energies) @ (move[:, None] == channels) @ np.sqrt(energies) / energies.sum()
            if overlap < APART:
                return move
            if overlap < least_overlap:
                best, least_overlap = move, overlap
    return best


def move_by_nearness(probe: Probe, channels: np.ndarray, taken: list[int], rng: np.random.Generator) -> np.ndarray:
    """For any probe: the n-th nearest channel of the old peak goes to the n-th nearest of a new one."""
    others = np.delete(np.arange(probe.n_channels), [channels[0], *taken])
    sites = probe.near(int(rng.choice(others if len(others) else channels)), most=len(channels))
    return np.pad(sites, (0, len(channels) - len(sites)), constant_values=-1)
