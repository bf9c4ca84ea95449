"""Cutting waveforms out of traces, aligned between samples."""

import numpy as np

from snakecircus.signal.compiled import kernel
from snakecircus.signal.compiled.lanes import LANES, load, multiply_add, splat, store
from snakecircus.signal.subsample import INTERPOLATOR, LEAD, PHASES, TAPS, at_every_phase


def cut_snippets(traces: np.ndarray, fine_starts: np.ndarray, channels: np.ndarray, n_samples: int) -> np.ndarray:
    """(events, width, samples) from `channels`, which is (events, width) and padded with -1."""
    snippets = np.zeros((*channels.shape, n_samples), np.float32)
    sum_snippets(traces, fine_starts, channels, np.ones(len(channels), np.float32), np.arange(len(channels)), snippets)
    return snippets


def feature_filters(components: np.ndarray) -> np.ndarray:
    """(PHASES, samples + TAPS, dimensions), from the temporal basis (dimensions, samples), for `cut_features`."""
    return np.ascontiguousarray(at_every_phase(components).mT, np.float32)


def cut_features(traces: np.ndarray, fine_starts: np.ndarray, channels: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """(events, width, dimensions): the snippets in a temporal basis, without cutting them out."""
    _check_reach(traces, fine_starts, filters.shape[1] - TAPS)
    return _cut_features(traces, fine_starts, np.ascontiguousarray(channels, np.int32), filters)


def sum_snippets(
    traces: np.ndarray,
    fine_starts: np.ndarray,
    channels: np.ndarray,
    weights: np.ndarray,
    targets: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Adds each event's snippet, times its weight, to sums[its target]."""
    _check_reach(traces, fine_starts, sums.shape[2])
    channels, targets = np.ascontiguousarray(channels, np.int32), targets.astype(np.int64)
    _sum_snippets(traces, fine_starts, channels, weights, targets, INTERPOLATOR, sums)


def _check_reach(traces: np.ndarray, fine_starts: np.ndarray, n_samples: int) -> None:
    firsts = fine_starts // PHASES - LEAD
    if len(firsts) and (firsts.min() < 0 or firsts.max() + n_samples + TAPS > traces.shape[1]):
        raise ValueError("A snippet reaches beyond the traces.")


@kernel
def _cut_features(traces: np.ndarray, fine_starts: np.ndarray, channels: np.ndarray, filters: np.ndarray) -> np.ndarray:
    _, n_taps, n_dimensions = filters.shape
    features = np.zeros((len(channels), channels.shape[1], n_dimensions), np.float32)
    # Lanes run over the dimensions, and so beyond the last one.
    padded, found = np.zeros(filters.size + LANES, np.float32), np.zeros(n_dimensions + LANES, np.float32)
    for at, weight in enumerate(filters.ravel()):
        padded[at] = weight
    for event in range(len(channels)):
        first, own = fine_starts[event] // PHASES - LEAD, fine_starts[event] % PHASES * n_taps * n_dimensions
        for slot in range(channels.shape[1]):
            if channels[event, slot] < 0:
                break
            x = traces[channels[event, slot], first : first + n_taps]
            for low in range(0, n_dimensions, LANES):
                even = odd = splat(0)
                for tap in range(0, n_taps - 1, 2):  # the last tap is always zero
                    at = own + tap * n_dimensions + low
                    even = multiply_add(splat(x[tap]), load(padded, at), even)
                    odd = multiply_add(splat(x[tap + 1]), load(padded, at + n_dimensions), odd)
                store(found, low, even + odd)
            for dimension in range(n_dimensions):
                features[event, slot, dimension] = found[dimension]
    return features


@kernel
def _sum_snippets(
    traces: np.ndarray,
    fine_starts: np.ndarray,
    channels: np.ndarray,
    weights: np.ndarray,
    targets: np.ndarray,
    interpolator: np.ndarray,
    out: np.ndarray,
) -> None:
    n_samples = out.shape[2]
    for event in range(len(fine_starts)):
        first = fine_starts[event] // PHASES - LEAD
        h0, h1, h2, h3, h4, h5, h6, h7 = interpolator[fine_starts[event] % PHASES]
        weight = weights[event]
        for slot in range(channels.shape[1]):
            if channels[event, slot] < 0:
                break
            x, row = traces[channels[event, slot], first : first + n_samples + TAPS], out[targets[event], slot]
            for t in range(n_samples):
                early = h0 * x[t] + h1 * x[t + 1] + h2 * x[t + 2] + h3 * x[t + 3]
                row[t] += weight * (early + h4 * x[t + 4] + h5 * x[t + 5] + h6 * x[t + 6] + h7 * x[t + 7])
