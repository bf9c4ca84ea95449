"""Finds, for each cluster that a curator left, the units of a new sorting that are the same cell."""

from collections.abc import Mapping

import numpy as np

from snakecircus.store.phy import Cluster

# Spikes in common, over those that either has: the bar by which sorters are scored against a true cell.
LEAST_AGREEMENT = 0.8
# Two sortings may time a spike by its trough and by its peak.
MATCHING_MS = 0.5


def same_cells(old: Mapping[int, Cluster], new: Mapping[int, Cluster], rate_hz: float) -> dict[int, list[int]]:
    """{old cluster: new units}. Several units answer only for a cluster that the curator merged."""
    if not old or not new:
        return {}
    numbers, sizes = np.array([*new]), np.array([len(unit.samples) for unit in new.values()])
    shared = _shared_spikes(old, new, round(MATCHING_MS * rate_hz / 1000))
    homes = shared.argmax(axis=0)
    found = {}
    for row, (number, cluster) in enumerate(old.items()):
        units = np.flatnonzero((homes == row) & (shared[row] >= LEAST_AGREEMENT * sizes))
        if len(units) > 1 and len(cluster.sources) == 1:
            units = units[[shared[row, units].argmax()]]
        hits = min(shared[row, units].sum(), len(cluster.samples))
        is_same = len(units) and hits >= LEAST_AGREEMENT * (len(cluster.samples) + sizes[units].sum() - hits)
        if is_same and not _undoes_a_split(old, row, shared[:, units].sum(axis=1)):
            found[number] = numbers[units].tolist()
    return found


def _shared_spikes(old: Mapping[int, Cluster], new: Mapping[int, Cluster], reach: int) -> np.ndarray:
    """(old, new): how many of the new unit's spikes lie within `reach` samples of one of the old cluster's."""
    samples = np.concatenate([unit.samples for unit in new.values()])
    owners = np.repeat(np.arange(len(new)), [len(unit.samples) for unit in new.values()])
    order = np.argsort(samples, kind="stable")
    samples, owners = samples[order], owners[order]
    shared = np.zeros((len(old), len(new)), np.int64)
    for row, cluster in zip(shared, old.values(), strict=True):
        stops = np.searchsorted(samples, cluster.samples + reach, "right")
        # Each window starts no earlier than the last one stopped, so that no spike counts twice.
        starts = np.maximum(np.searchsorted(samples, cluster.samples - reach), np.r_[0, stops[:-1]])
        lengths = stops - starts
        near = np.arange(lengths.sum()) + np.repeat(stops - np.cumsum(lengths), lengths)
        row[:] = np.bincount(owners[near], minlength=len(new))
    return shared


def _undoes_a_split(old: Mapping[int, Cluster], row: int, held: np.ndarray) -> bool:
    """Whether the new units hold most of what the curator had cut off. `held` counts spikes by old cluster."""
    clusters = list(old.values())
    cut_off = [
        (count, sum(n for source, n in other.sources.items() if source in clusters[row].sources))
        for place, (other, count) in enumerate(zip(clusters, held.tolist(), strict=True))
        if place != row
    ]
    return 2 * sum(min(count, size) for count, size in cut_off) > sum(size for _, size in cut_off)
