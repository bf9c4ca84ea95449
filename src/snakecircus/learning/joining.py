"""Joins candidates that are one cell: found on two channels, at two alignments, or cut in half by chance."""

from dataclasses import replace

import numpy as np

from snakecircus import tuning
from snakecircus.learning.candidate import CandidateUnit, mixed, on_channels
from snakecircus.learning.sameness import are_one_cell
from snakecircus.matching.overlaps import overlaps_of
from snakecircus.signal.subsample import INTERPOLATOR, LEAD, PHASES, TAPS, delayed
from snakecircus.signal.whitened import Whitened


def join_duplicates(
    candidates: list[CandidateUnit], whitened: Whitened, least_distance: float, cc_merge: float, n_judged: int = 0
) -> list[CandidateUnit]:
    """Joins pairs that are one cell, given a `least_distance` above 0, or that correlate above `cc_merge`.

    The first `n_judged` candidates are known to differ from each other.
    """
    kept = dict(enumerate(candidates))
    for first, second, lag in _alike(candidates):
        if second >= n_judged and first in kept and second in kept:
            if (kept[first].fires_alone, len(kept[first])) < (kept[second].fires_alone, len(kept[second])):
                first, second, lag = second, first, -lag
            if are_one_cell(kept[first], kept[second], lag, whitened, least_distance, cc_merge):
                kept[first] = _joined(kept[first], kept.pop(second), lag)
    return list(kept.values())


def _alike(candidates: list[CandidateUnit]) -> list[tuple[int, int, float]]:
    """Pairs, the most alike first, each with the delay in samples that lays the second on the first."""
    if not candidates:
        return []
    channels, waveforms = (
        np.array([candidate.channels for candidate in candidates]),
        np.array([candidate.waveform for candidate in candidates]),
    )
    pairs, overlaps = overlaps_of(channels, waveforms, tuning.JOINING_LIKENESS)
    centre = overlaps.shape[1] // 2
    lengths = np.sqrt(overlaps[pairs[:, 0] == pairs[:, 1], centre])[pairs]
    tops = overlaps.argmax(axis=1).clip(TAPS, 2 * centre - TAPS)
    around = np.take_along_axis(overlaps, tops[:, None] + np.arange(-1 - LEAD, TAPS - LEAD), axis=1)
    fine = np.hstack([around[:, :-1] @ INTERPOLATOR.T, around[:, 1:] @ INTERPOLATOR.T])
    correlations, lags = fine.max(axis=1) / lengths.prod(axis=1), tops - centre - 1 + fine.argmax(axis=1) / PHASES
    alike = (pairs[:, 0] < pairs[:, 1]) & (correlations > tuning.JOINING_LIKENESS)
    alike &= lengths.max(axis=1) < tuning.MOST_SIZE_RATIO * lengths.min(axis=1)
    order = np.flatnonzero(alike)[np.argsort(-correlations[alike], kind="stable")]
    return [(int(pairs[pair, 0]), int(pairs[pair, 1]), float(lags[pair])) for pair in order]


def _joined(first: CandidateUnit, second: CandidateUnit, lag: float) -> CandidateUnit:
    """Averages the shapes. Only the first's spikes stay, since the second's residuals lie at another alignment."""
    precision, shared = first.precision + second.precision, np.isin(first.channels, second.channels)[:, None]
    pull = np.linalg.solve(precision, second.precision)
    theirs = delayed(on_channels(second.shapes, second.channels, first.channels), lag)
    return replace(
        first,
        shapes=first.shapes + shared * mixed(pull, theirs - first.shapes),
        precision=precision,
        rate_hz=first.rate_hz + second.rate_hz,
        error=first.error * first.precision[0, 0] / precision[0, 0],
    )
