"""Splits a unit whose spikes, with all others subtracted, fall into two groups."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from snakecircus import tuning
from snakecircus.learning.candidate import CandidateUnit, regress, rescaled
from snakecircus.learning.features import principal_axes, spread_limits
from snakecircus.learning.pool import expanded
from snakecircus.learning.sameness import are_one_cell
from snakecircus.learning.separation import count_violations, deepest_valley
from snakecircus.settings.sections import Clustering
from snakecircus.signal.compiled import kernel
from snakecircus.signal.statistics import evenly
from snakecircus.signal.whitened import Whitened

TURNS = 2
MOST_SEARCHED = 600  # spikes from which a line is chosen


def split(
    candidate: CandidateUnit,
    whitened: Whitened,
    settings: Clustering,
    final: bool = False,
    depth: int = tuning.SPLIT_DEPTH,
) -> list[CandidateUnit]:
    """The candidate, or its parts: groups that are too far apart to be joined again.

    Every pass tries every unit again. Many part only once their neighbours' templates have improved.
    """
    fewest = max(tuning.SURE_SPIKES, tuning.SURE_SHARE * len(candidate)) if final else tuning.FEWEST_SPIKES
    if len(candidate) < 2 * fewest or depth == 0:
        return [candidate]
    points, telling = _points(candidate, whitened.basis.components), candidate.telling(whitened.rate_hz)
    least_distance = settings.sim_same_elec + tuning.HYSTERESIS
    times = candidate.spikes["fine_time"]
    # A unit that breaks the refractory period holds several cells, so its best cuts are tried however poor they look.
    is_mixed = count_violations(times, whitened.rate_hz) > tuning.FEWEST_SPIKES / 2
    tried: list[np.ndarray] = []
    cuts = _cuts(
        points[telling] if telling.sum() >= 2 * tuning.FEWEST_SPIKES else points,
        spread_limits(candidate.energy),
        0 if is_mixed else least_distance,
    )
    for _, line, cut in sorted(cuts, key=lambda found: -found[0]):
        second = points @ line > cut
        if not fewest <= second.sum() <= len(second) - fewest or any(_same_cut(second, old) for old in tried):
            continue
        tried.append(second)
        parts = [_part(candidate, members, whitened) for members in (~second, second)]
        if not are_one_cell(parts[0], parts[1], 0, whitened, least_distance, settings.cc_merge):
            return [piece for part in parts for piece in split(part, whitened, settings, final, depth - 1)]
    return [candidate]


def _same_cut(one: np.ndarray, other: np.ndarray) -> bool:
    differing = np.count_nonzero(one != other)
    return min(differing, len(one) - differing) < 0.2 * min(one.sum(), (~one).sum())


def _points(candidate: CandidateUnit, components: np.ndarray) -> np.ndarray:
    """(spikes, axes): each spike's size, then the principal axes of its shape."""
    waveform = candidate.features(candidate.waveform, components).ravel()
    length = max(float(np.linalg.norm(waveform)), 1e-9)
    differences = expanded(candidate.residuals).reshape(len(candidate), -1)
    along = differences @ (waveform / length)
    differences -= np.outer(along, waveform / length)
    strengths = waveform**2 * 0.1 + np.einsum("si,si->i", differences, differences) / len(candidate)
    sizes = along + (candidate.spikes["amplitude"] - 1) * length
    return np.column_stack([sizes, principal_axes(differences, tuning.SPLITTING_AXES, strengths)]).astype(float)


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


def _cuts(
    points: np.ndarray, limits: tuple[float, float], least_distance: float
) -> Iterator[tuple[float, np.ndarray, float]]:
    """Ways to cut the points in two: the evidence for each, its line, and the place on that."""
    some = points[evenly(len(points), MOST_SEARCHED)]
    for axis in range(points.shape[1]):
        line = _turned(some, axis)
        places = points @ line
        ordered = np.sort(places)
        evidence, cut = deepest_valley(ordered, ordered[0], ordered[-1], limits[0])
        if evidence >= tuning.VALLEY_EVIDENCE:
            # A valley is the surer sign, and shows better where to cut.
            yield len(points) + evidence, line, cut
            continue
        ordered = ordered[evenly(len(points), MOST_SEARCHED)]
        distance, evidence, cut = _two_gaussians(ordered, _best_cut(ordered), *limits)
        if distance >= least_distance and (evidence >= tuning.SPLIT_EVIDENCE or (least_distance == 0 and axis <= 1)):
            yield evidence, line, cut


@kernel
def _turned(points: np.ndarray, axis: int) -> np.ndarray:
    """Cuts along one axis, and turns it to the line that best tells the two groups apart; then once more."""
    n_points, n_axes = points.shape
    line = np.zeros(n_axes)
    line[axis] = 1
    for _ in range(TURNS):
        places = (points * line).sum(axis=1)
        second = places > _best_cut(np.sort(places))
        count = second.sum()
        if count == 0:
            break
        for column in range(n_axes):
            values = points[:, column]
            high = (values * second).sum() / count
            low = (values.sum() - high * count) / (n_points - count)
            within = values.var() - count * (n_points - count) / n_points**2 * (high - low) ** 2
            line[column] = (high - low) / max(within, 1.0)
        line /= np.sqrt((line**2).sum())
    return line


@kernel
def _best_cut(ordered: np.ndarray) -> float:
    """The cut that makes two groups of equal spread most likely, after Kittler and Illingworth."""
    count, total, squares, below = len(ordered), ordered.sum(), (ordered**2).sum(), 0.0
    best, cut = -1e30, ordered[-1]
    for low in range(1, count - tuning.FEWEST_SPIKES + 1):
        below += ordered[low - 1]
        high = count - low
        variance = max((squares - below**2 / low - (total - below) ** 2 / high) / count, 1e-6)
        likelihood = tuning.IMBALANCE_WEIGHT * (low * np.log(low) + high * np.log(high)) - count / 2 * np.log(variance)
        if low >= tuning.FEWEST_SPIKES and likelihood > best:
            best, cut = likelihood, (ordered[low - 1] + ordered[low]) / 2
    return cut


@kernel
def _two_gaussians(
    ordered: np.ndarray, cut: float, least_spread: float, most_spread: float
) -> tuple[float, float, float]:
    """Fits two Gaussians of one spread. Returns their distance in spreads, their evidence and the cut between them."""
    count = len(ordered)
    belongs = (ordered > cut) * 1.0
    low = high = variance = share = 0.0
    for _ in range(12):
        share = min(max(belongs.mean(), 1e-6), 1 - 1e-6)
        high = (belongs * ordered).mean() / share
        low = (ordered.mean() - share * high) / (1 - share)
        variance = max(ordered.var() - share * (1 - share) * (high - low) ** 2, 1e-6)
        cut = (low + high) / 2 + variance * np.log((1 - share) / share) / max(high - low, 1e-6)
        for index in range(count):
            belongs[index] = 1 / (1 + np.exp(min((cut - ordered[index]) * (high - low) / variance, 50.0)))
    evidence = count / 2 * (np.log(max(ordered.var(), 1e-6) / variance) + 1)
    for value in ordered:
        near, far = (
            np.log(1 - share) - (value - low) ** 2 / (2 * variance),
            np.log(share) - (value - high) ** 2 / (2 * variance),
        )
        evidence += max(near, far) + np.log1p(np.exp(-abs(near - far)))
    return (high - low) / min(max(np.sqrt(variance), least_spread), most_spread), evidence, cut
