"""Samples that hold no signal: not numbers, or stuck at one value as in saturation and runs of zeros."""

import numpy as np

from snakecircus.signal.chunks import inside, union
from snakecircus.signal.compiled import kernel

# The flat top of a clipped spike is shorter than this.
STUCK_MS = 1.0
# Coarsely digitised noise repeats itself too. A run is damage when the log odds against it exceed this.
STUCK_LOG_ODDS = 30


def find_damage(traces: np.ndarray, rate_hz: float, may_hold_nan: bool) -> dict[int, np.ndarray]:
    """Rows of (start, stop) for each damaged channel. Replaces what is not a number by 0."""
    damage = {}
    if may_hold_nan and not (finite := np.isfinite(traces)).all():
        traces[~finite] = 0
        damage = {channel: runs(~finite[:, channel]) for channel in np.flatnonzero(~finite.all(axis=0)).tolist()}
    shortest = max(round(STUCK_MS * rate_hz / 1000), 8)
    for channel in np.flatnonzero(_has_level_block(traces, shortest // 2)).tolist():
        if len(stuck := _stuck(traces[:, channel], shortest)):
            damage[channel] = union(np.concatenate([stuck, damage.get(channel, stuck)]))
    return damage


def shared_by(damage: dict[int, np.ndarray], n_samples: int, fewest: int) -> np.ndarray:
    """The periods in which at least `fewest` channels are damaged."""
    starts, stops = np.concatenate([np.empty((0, 2), np.int64), *damage.values()]).T
    if len(starts) < fewest:
        return np.empty((0, 2), np.int64)
    changes = np.bincount(starts, minlength=n_samples + 1) - np.bincount(stops, minlength=n_samples + 1)
    return runs(np.cumsum(changes) >= fewest)


def outside(periods: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """What is left of sorted, disjoint `periods` once the sorted, disjoint `gaps` are taken out."""
    if not len(gaps):
        return periods
    edges = np.union1d(periods, gaps)
    kept = inside(edges[:-1], periods) & ~inside(edges[:-1], gaps)
    return np.column_stack([edges[:-1][kept], edges[1:][kept]])


def runs(marks: np.ndarray) -> np.ndarray:
    """Rows of (start, stop), one for each run of True."""
    return np.flatnonzero(np.diff(marks, prepend=False, append=False)).reshape(-1, 2)


def _stuck(trace: np.ndarray, shortest: int) -> np.ndarray:
    edges = np.r_[0, np.flatnonzero(np.diff(trace)) + 1, len(trace)]
    lengths = np.diff(edges)
    repeat_chance = (np.count_nonzero(lengths > 1) + 1) / (len(lengths) + 2)
    too_long = lengths >= max(shortest, STUCK_LOG_ODDS / -np.log(repeat_chance))
    return np.column_stack([edges[:-1][too_long], edges[1:][too_long]])


@kernel
def _has_level_block(traces: np.ndarray, length: int) -> np.ndarray:
    """Marks the channels that keep one value throughout a block of `length` samples, as any run of twice that does."""
    n_samples, n_channels = traces.shape
    found, level = np.zeros(n_channels, np.uint8), np.zeros(n_channels, np.uint8)
    for start in range(0, n_samples - length + 1, length):
        first = traces[start]
        level[:] = 1
        for sample in range(start + 1, start + length):
            row, left = traces[sample], np.uint8(0)
            for channel in range(n_channels):
                level[channel] &= row[channel] == first[channel]
                left |= level[channel]
            if not left:
                break
        for channel in range(n_channels):
            found[channel] |= level[channel]
    return found
