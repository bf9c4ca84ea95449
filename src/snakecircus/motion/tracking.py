"""Registers each time bin's peaks to a raster of all the others'.

The raster counts peaks by depth, in lanes of like size and like place across the probe, so that each cell is a bump.
A time bin's displacement is the one under which its peaks are likeliest.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from snakecircus import tuning
from snakecircus.motion.peaks import Peaks
from snakecircus.signal.compiled import kernel

LARGEST_DISPLACEMENT_UM = 400  # bounds the raster, and exceeds what a sorting could follow


@dataclass(frozen=True)
class TimeBins:
    """Spans of whole periods, each with enough peaks to be registered."""

    first_periods: np.ndarray
    times_s: np.ndarray

    def slices(self, peaks: Peaks) -> list[slice]:
        bounds = [*np.searchsorted(peaks.periods, self.first_periods), len(peaks)]
        return [slice(start, stop) for start, stop in pairwise(bounds)]


def split_into_bins(peaks: Peaks, fewest_peaks: int) -> TimeBins:
    """Quiet and dead periods join their neighbours."""
    starts = [0]
    for start in (np.flatnonzero(np.diff(peaks.periods)) + 1).tolist():
        if start - starts[-1] >= fewest_peaks and len(peaks) - start >= fewest_peaks / 2:
            starts.append(start)
    times_s = np.add.reduceat(peaks.times_s, starts, dtype=float) / np.diff([*starts, len(peaks)])
    return TimeBins(peaks.periods[starts], times_s)


def track(peaks: Peaks, time_bins: TimeBins, nodes_um: np.ndarray) -> np.ndarray:
    """(time bins, nodes) displacements in µm, linear in depth between the nodes.

    The first sweep builds the raster as it goes, so that no drift or jump ever blurs it. Later ones take each time bin
    out and register it again, to the future as well as the past.
    """
    field = np.zeros((len(time_bins.times_s), len(nodes_um)))
    if not len(peaks):
        return field
    raster = _Raster(peaks, nodes_um)
    for sweep in range(tuning.SWEEPS):
        for time_bin, own in enumerate(time_bins.slices(peaks)):
            if sweep:
                raster.add(own, field[time_bin], -1)
                start = np.median(field[max(time_bin - 1, 0) : time_bin + 2], axis=0)
                field[time_bin] = raster.register(own, start, tuning.REFINEMENT_UM, tuning.REFINEMENT_UM)
            elif time_bin:
                field[time_bin] = raster.register(
                    own, field[time_bin - 1], tuning.LARGEST_JUMP_UM, tuning.LARGEST_BEND_UM
                )
            raster.add(own, field[time_bin], 1)
    return field


class _Raster:
    """Rows are lanes; columns are depths, 1 µm apart."""

    def __init__(self, peaks: Peaks, nodes_um: np.ndarray) -> None:
        padding = LARGEST_DISPLACEMENT_UM + 2 * tuning.LARGEST_JUMP_UM
        top_um = peaks.depths_um.min() - padding
        self.lanes = _lanes(peaks)
        self.depths = peaks.depths_um - top_um
        self.nodes = nodes_um - top_um
        self.places = np.interp(self.depths, self.nodes, np.arange(len(nodes_um))).astype(np.float32)
        self.counts = np.zeros((self.lanes.max() + 1, int(self.depths.max()) + padding), np.float32)
        self.total = 0

    def add(self, own: slice, displacement: np.ndarray, weight: int) -> None:
        _stamp(self.counts, self.lanes[own], self._homes(own, displacement), weight, tuning.BLUR_UM)
        self.total += weight * (own.stop - own.start)

    def register(self, own: slice, start: np.ndarray, jump_um: int, bend_um: int) -> np.ndarray:
        """Moves all nodes together, then each alone."""
        moved = _bounded(start + _best_shifts(self._scores(own, start, jump_um).sum(axis=0, keepdims=True)))
        return _bounded(moved + _best_shifts(self._scores(own, moved, bend_um))) if len(start) > 1 else moved

    def _scores(self, own: slice, displacement: np.ndarray, reach_um: int) -> np.ndarray:
        scores = np.zeros((len(self.nodes), 2 * reach_um + 1))
        floor = 0.5 + tuning.RASTER_FLOOR * self.total
        _score(self.counts, self.lanes[own], self._homes(own, displacement), self.places[own], floor, scores)
        return scores

    def _homes(self, own: slice, displacement: np.ndarray) -> np.ndarray:
        return self.depths[own] - np.interp(self.depths[own], self.nodes, displacement)


def _lanes(peaks: Peaks) -> np.ndarray:
    """Numbers the combinations of shank, place across it, sign and size that occur."""
    size = np.log(np.abs(peaks.sizes)) // math.log(tuning.LANE_SIZE_RATIO)
    lanes = np.zeros(len(peaks), np.int32)
    for trait in (peaks.shanks, peaks.across_um // tuning.LANE_WIDTH_UM, 2 * size + (peaks.sizes > 0)):
        lanes = _ranks(lanes * (int(np.ptp(trait)) + 1) + (trait - trait.min()).astype(np.int32))
    return lanes


def _ranks(values: np.ndarray) -> np.ndarray:
    """The inverse that np.unique gives, in a fraction of its memory."""
    return np.searchsorted(np.unique(values), values).astype(np.int32)


def _bounded(displacement: np.ndarray) -> np.ndarray:
    return displacement.clip(-LARGEST_DISPLACEMENT_UM, LARGEST_DISPLACEMENT_UM)


def _best_shifts(scores: np.ndarray) -> np.ndarray:
    """The top of each row of (nodes, shifts) scores, between samples, where the middle column is no shift."""
    shifts = np.arange(scores.shape[1]) - scores.shape[1] // 2
    scores = scores - tuning.COST_PER_UM * np.hypot(shifts, 1)
    best = scores[:, 1:-1].argmax(axis=1) + 1
    before, top, after = (scores[np.arange(len(scores)), best + step] for step in (-1, 0, 1))
    return shifts[best] + np.clip((after - before) / np.maximum(2 * (2 * top - before - after), 1e-9), -1, 1)


@kernel
def _stamp(counts: np.ndarray, lanes: np.ndarray, depths: np.ndarray, weight: float, blur: float) -> None:
    reach = 3 * blur
    for peak in range(len(lanes)):
        for depth in range(int(depths[peak] - reach) + 1, int(depths[peak] + reach) + 1):
            # A cheap bell, close to a Gaussian whose standard deviation is `blur`.
            counts[lanes[peak], depth] += weight * (1 - ((depth - depths[peak]) / reach) ** 2) ** 3


@kernel
def _score(
    counts: np.ndarray, lanes: np.ndarray, depths: np.ndarray, places: np.ndarray, floor: float, scores: np.ndarray
) -> None:
    """Adds each peak's log likelihood under every shift to the two nodes around its place."""
    n_nodes, n_shifts = scores.shape
    for peak in range(len(lanes)):
        lane, node, share = counts[lanes[peak]], int(places[peak]), places[peak] % 1
        first, fraction = int(depths[peak]) + n_shifts // 2, depths[peak] % 1
        for shift in range(n_shifts):
            count = (1 - fraction) * lane[first - shift] + fraction * lane[first - shift + 1]
            if count > 0.01:
                score = np.log(1 + count / floor)
                scores[node, shift] += (1 - share) * score
                scores[min(node + 1, n_nodes - 1), shift] += share * score
