"""Splits a unit whose spikes, with all others subtracted, fall into two groups."""

from dataclasses import replace
from itertools import compress

import numpy as np

from snakecircus import tuning
from snakecircus.learning.candidate import CandidateUnit, regress, rescaled
from snakecircus.learning.cuts import find_cuts
from snakecircus.learning.sameness import are_one_cell
from snakecircus.settings.sections import Clustering
from snakecircus.signal.whitened import Whitened

SAME_CUT_SHARE = 0.2  # two cuts are one if they differ by less than this share of the smaller side


def split(
    candidates: list[CandidateUnit], whitened: Whitened, settings: Clustering, final: bool, threads: int
) -> tuple[list[CandidateUnit], list[CandidateUnit]]:
    """The candidates that stay whole, and the parts of the others: groups too far apart to be joined again.

    Every pass tries every unit again. Many part only once their neighbours' templates have improved.
    """
    least_distance = settings.sim_same_elec + tuning.HYSTERESIS

    def fewest(own: CandidateUnit) -> float:
        return max(tuning.SURE_SPIKES, tuning.SURE_SHARE * len(own)) if final else tuning.FEWEST_SPIKES

    def halves_of(own: CandidateUnit, cuts: list[np.ndarray]) -> list[CandidateUnit]:
        for second in _distinct(cuts, fewest(own)):
            halves = [_part(own, members, whitened) for members in (~second, second)]
            if not are_one_cell(halves[0], halves[1], 0, whitened, least_distance, settings.cc_merge):
                return halves
        return []

    whole: list[CandidateUnit] = []
    parts: list[CandidateUnit] = []
    for depth in range(tuning.SPLIT_DEPTH):
        large = [len(own) >= 2 * fewest(own) for own in candidates]
        cuts = iter(find_cuts(list(compress(candidates, large)), whitened, least_distance, threads))
        halved = [halves_of(own, next(cuts)) if tried else [] for own, tried in zip(candidates, large, strict=True)]
        (parts if depth else whole).extend(own for own, halves in zip(candidates, halved, strict=True) if not halves)
        candidates = [half for halves in halved for half in halves]
    return whole, parts + candidates


def _distinct(cuts: list[np.ndarray], fewest: float) -> list[np.ndarray]:
    """Those that leave enough spikes on either side, and are not much like an earlier one."""
    kept: list[np.ndarray] = []
    for cut in cuts:
        smaller = min(count := np.count_nonzero(cut), len(cut) - count)
        differences = (np.count_nonzero(cut != old) for old in kept)
        if smaller >= fewest and all(min(own, len(cut) - own) >= SAME_CUT_SHARE * smaller for own in differences):
            kept.append(cut)
    return kept


def _part(candidate: CandidateUnit, members: np.ndarray, whitened: Whitened) -> CandidateUnit:
    """Its difference from the whole is not denoised: that would halve the distance between two small cells."""
    spikes = candidate.spikes[members]
    change, precision, residuals = regress(spikes, candidate.residuals[members], candidate.energy, whitened)
    shapes = candidate.shapes.copy()
    shapes[:, : change.shape[1]] += change @ whitened.basis.components
    rate_hz = candidate.rate_hz * len(spikes) / len(members)
    error = np.count_nonzero(change[0]) * tuning.RESIDUAL_VARIANCE / precision[0, 0]
    part = CandidateUnit(
        candidate.channels, shapes, precision, spikes, residuals, rate_hz, error, candidate.noise_variance
    )
    return rescaled(replace(part, background=candidate.background))
