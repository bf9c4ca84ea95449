"""Whether two candidates are one cell. Splitting and joining both ask here, so neither undoes the other."""

import numpy as np

from snakecircus import tuning
from snakecircus.learning.candidate import CandidateUnit, on_channels
from snakecircus.learning.features import apart_in_drift, spread_limits
from snakecircus.learning.pool import projected
from snakecircus.learning.separation import Group, are_apart, are_bridged, are_one_burst, fire_independently
from snakecircus.signal.statistics import median
from snakecircus.signal.subsample import PHASES, delayed
from snakecircus.signal.whitened import Whitened


def are_one_cell(
    first: CandidateUnit, second: CandidateUnit, lag: float, whitened: Whitened, least_distance: float, cc_merge: float
) -> bool:
    """Judged on the channels that both reach. Under drift, at the displacements where both are known.

    `lag` lays the second on the first. With a `least_distance` of 0, only `cc_merge` counts.
    """
    both = np.linalg.inv(first.covariance + second.covariance)[0]
    both /= both[0]
    ours = first.seen_with(both) * (first.channels[:, None] == second.channels).any(axis=1, keepdims=True)
    theirs = delayed(on_channels(second.seen_with(both), second.channels, first.channels), lag)
    energies, product = np.array([np.vdot(ours, ours), np.vdot(theirs, theirs)], float), np.vdot(ours, theirs)
    correlation = product / max(np.sqrt(energies.prod()), 1e-9)
    are_duplicates = correlation > cc_merge and energies.max() < tuning.MOST_SIZE_RATIO**2 * energies.min()
    if least_distance == 0 or are_duplicates:
        return bool(are_duplicates)

    gap = np.sqrt(max(energies.sum() - 2 * product - first.error_with(both) - second.error_with(both), 0))
    limits, times = spread_limits(energies.mean()), (first.spikes["fine_time"], second.spikes["fine_time"])
    if proven := fire_independently(times[0], times[1] - round(lag * PHASES), whitened.rate_hz):
        least_distance *= tuning.PROVEN_DISTANCE
    elif gap < least_distance * np.sqrt(1 + tuning.USUAL_SHAPE_SPREAD**2 * energies.mean()):
        return True
    if gap < least_distance * limits[0] or _are_variants(first, second, correlation, whitened):
        return True

    telling = [own.telling(whitened.rate_hz) for own in (first, second)]
    line, gap = _line_between(ours, theirs, gap, limits[0] ** 2, _size_variance((first, second), telling))
    their_line = delayed(on_channels(line, first.channels, second.channels), -lag)
    low = Group(_along(first, line, whitened.basis.components)[telling[0]], times[0][telling[0]])
    high = Group(_along(second, their_line, whitened.basis.components)[telling[1]] + gap, times[1][telling[1]])
    if not proven and are_bridged(
        _full_sized(first, low, telling[0]), _full_sized(second, high, telling[1]), limits[0]
    ):
        return True
    return not are_apart(low, high, least_distance, *limits)


def _full_sized(candidate: CandidateUnit, group: Group, marks: np.ndarray) -> np.ndarray:
    """The places of those that are not much smaller than usual. The group holds the marked spikes."""
    amplitudes = candidate.spikes["amplitude"][marks]
    return group.places[amplitudes >= tuning.BRIDGE_AMPLITUDE * median(amplitudes)]


def _are_variants(first: CandidateUnit, second: CandidateUnit, correlation: float, whitened: Whitened) -> bool:
    """Whether one is the other as it looks in collisions, at another displacement, or late in its bursts."""
    if correlation > tuning.VARIANT_LIKENESS and first.fires_alone != second.fires_alone:
        return True
    if correlation < tuning.BURST_LIKENESS:
        return False
    if not whitened.follows_time and apart_in_drift(first.spikes["displacement_um"], second.spikes["displacement_um"]):
        return True
    smaller, larger = sorted((first, second), key=lambda own: own.energy)
    return are_one_burst(larger.spikes["fine_time"], smaller.spikes["fine_time"], whitened.rate_hz)


def _size_variance(groups: tuple[CandidateUnit, ...], marks: list[np.ndarray]) -> float:
    changes = [(own.spikes["amplitude"][kept] - 1) ** 2 * own.energy for own, kept in zip(groups, marks, strict=True)]
    return float(np.concatenate(changes).mean())


def _line_between(
    ours: np.ndarray, theirs: np.ndarray, gap: float, variance: float, size_variance: float
) -> tuple[np.ndarray, float]:
    """The line that best tells two waveforms apart, and the gap along it. `gap` is their distance less its noise.

    Cells vary most in size, so a difference in size counts for less than one in shape.
    """
    along = (ours + theirs) / max(np.linalg.norm(ours + theirs), 1e-9)
    in_size = float(np.vdot(theirs - ours, along))
    in_shape, weight = np.sqrt(max(gap**2 - in_size**2, 0)), variance / (variance + size_variance)
    across = theirs - ours - in_size * along
    line = across * (in_shape / max(np.linalg.norm(across), 1e-9)) + weight * in_size * along
    return line, float((in_shape**2 + weight * in_size**2) / max(np.linalg.norm(line), 1e-9))


def _along(candidate: CandidateUnit, line: np.ndarray, components: np.ndarray) -> np.ndarray:
    """(spikes,) how far each lies from the candidate's waveform, along a waveform on its channels."""
    features = candidate.features(line, components).ravel()
    places = projected(candidate.residuals, features / max(np.linalg.norm(features), 1e-9))
    size = np.vdot(candidate.waveform, line) / max(np.linalg.norm(line), 1e-9)
    places = places + (candidate.spikes["amplitude"] - 1) * size
    return places - median(places)
