"""Splits a unit whose spikes, with all others subtracted, fall into two groups."""

from dataclasses import replace

import numpy as np

from snakecircus import tuning
from snakecircus.learning.candidate import CandidateUnit, on_own_spikes
from snakecircus.learning.cuts import cut_finder
from snakecircus.learning.sameness import are_one_cell
from snakecircus.settings.sections import Clustering
from snakecircus.signal.parallel import begun
from snakecircus.signal.whitened import Whitened

SAME_CUT_SHARE = 0.2  # two cuts are one if they differ by less than this share of the smaller side


def with_cuts(
    candidates: list[CandidateUnit], whitened: Whitened, settings: Clustering, final: bool, threads: int
) -> list[CandidateUnit]:
    """Begins the search for cuts, which spare threads carry on until `split` asks for them.

    Every pass tries every unit again. Many part only once their neighbours' templates have improved.
    """
    finders = [
        cut_finder(own, whitened, _least_distance(settings)) if len(own) >= 2 * _fewest(own, final) else list
        for own in candidates
    ]
    return [replace(own, cuts=cuts) for own, cuts in zip(candidates, begun(finders, threads), strict=True)]


def split(
    candidates: list[CandidateUnit], whitened: Whitened, settings: Clustering, final: bool, threads: int
) -> tuple[list[CandidateUnit], list[CandidateUnit]]:
    """From candidates `with_cuts`: those that stay whole, and the others' parts, too far apart to be joined again."""

    def halves_of(own: CandidateUnit) -> list[CandidateUnit]:
        for second in _distinct(own.cuts(), _fewest(own, final)):
            halves = [
                on_own_spikes(own, own.spikes[members], own.residuals[members], whitened)
                for members in (~second, second)
            ]
            if not are_one_cell(halves[0], halves[1], 0, whitened, _least_distance(settings), settings.cc_merge):
                return halves
        return []

    whole: list[CandidateUnit] = []
    parts: list[CandidateUnit] = []
    for depth in range(tuning.SPLIT_DEPTH):
        candidates = with_cuts(candidates, whitened, settings, final, threads) if depth else candidates
        halved = [*map(halves_of, candidates)]
        (parts if depth else whole).extend(own for own, halves in zip(candidates, halved, strict=True) if not halves)
        candidates = [half for halves in halved for half in halves]
    return whole, parts + candidates


def _least_distance(settings: Clustering) -> float:
    return settings.sim_same_elec + tuning.HYSTERESIS


def _fewest(candidate: CandidateUnit, final: bool) -> float:
    return max(tuning.SURE_SPIKES, tuning.SURE_SHARE * len(candidate)) if final else tuning.FEWEST_SPIKES


def _distinct(cuts: list[np.ndarray], fewest: float) -> list[np.ndarray]:
    """Those that leave enough spikes on either side, and are not much like an earlier one."""
    kept: list[np.ndarray] = []
    for cut in cuts:
        smaller = min(count := np.count_nonzero(cut), len(cut) - count)
        differences = (np.count_nonzero(cut != old) for old in kept)
        if smaller >= fewest and all(min(own, len(cut) - own) >= SAME_CUT_SHARE * smaller for own in differences):
            kept.append(cut)
    return kept
