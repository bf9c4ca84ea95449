"""Where a unit's spikes might be cut in two. This is most of the work of splitting, and is compiled as a whole."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from snakecircus import tuning
from snakecircus.learning.candidate import CandidateUnit
from snakecircus.learning.features import principal_axes, spread_limits
from snakecircus.learning.pool import STEPS_PER_SD
from snakecircus.learning.separation import count_violations, deepest_valley
from snakecircus.signal.compiled import exact_kernel, kernel
from snakecircus.signal.statistics import evenly
from snakecircus.signal.whitened import Whitened

TURNS = 2
MOST_SEARCHED = 600  # spikes from which a line is chosen


class _Search(NamedTuple):
    residuals: np.ndarray  # (spikes, features) compact
    waveform: np.ndarray  # (features,)
    amplitudes: np.ndarray
    telling: np.ndarray  # indices of the spikes that count
    some: np.ndarray  # indices into those
    spread_limits: tuple[float, float]
    least_distance: float


def cut_finder(candidate: CandidateUnit, whitened: Whitened, least_distance: float) -> Callable[[], list[np.ndarray]]:
    """A task that hardly needs the GIL. It gives each cut, the best first, as marks on the spikes of one side."""
    search = _search(candidate, whitened, least_distance)

    def find() -> list[np.ndarray]:
        places, cuts = _cuts(search)
        return [places[line] > cut for _, line, cut in sorted(cuts, reverse=True)]

    return find


def _search(candidate: CandidateUnit, whitened: Whitened, least_distance: float) -> _Search:
    telling = np.flatnonzero(candidate.telling(whitened.rate_hz))
    telling = telling if len(telling) >= 2 * tuning.FEWEST_SPIKES else np.arange(len(candidate))
    # A unit that breaks the refractory period holds several cells, so its best cuts are tried however poor they look.
    is_mixed = count_violations(candidate.spikes["fine_time"], whitened.rate_hz) > tuning.FEWEST_SPIKES / 2
    return _Search(
        np.ascontiguousarray(candidate.residuals).reshape(len(candidate), -1),
        candidate.features(candidate.waveform, whitened.basis.components).astype(np.float32).ravel(),
        candidate.spikes["amplitude"].copy(),
        telling,
        evenly(len(telling), MOST_SEARCHED),
        spread_limits(candidate.energy),
        0.0 if is_mixed else float(least_distance),
    )


@kernel
def _cuts(search: _Search) -> tuple[np.ndarray, list[tuple[float, int, float]]]:
    """The spikes' places on several lines, as (lines, spikes), and each cut's evidence, line and place."""
    points, (least_spread, most_spread) = _points(search), search.spread_limits
    places, found = np.zeros((points.shape[1], len(points))), [(0.0, 0, 0.0) for _ in range(0)]
    searched = points[search.telling[search.some]]
    for axis in range(len(places)):
        line = _turned(searched, axis)
        for spike in range(len(points)):
            for column in range(len(line)):
                places[axis, spike] += points[spike, column] * line[column]
        ordered = np.sort(places[axis][search.telling])
        evidence, cut = deepest_valley(ordered, ordered[0], ordered[-1], least_spread)
        if evidence >= tuning.VALLEY_EVIDENCE:
            # A valley is the surer sign, and shows better where to cut.
            found.append((len(ordered) + evidence, axis, cut))
            continue
        ordered = ordered[search.some]
        distance, evidence, cut = _two_gaussians(ordered, _best_cut(ordered), least_spread, most_spread)
        is_forced = search.least_distance == 0 and axis <= 1
        if distance >= search.least_distance and (evidence >= tuning.SPLIT_EVIDENCE or is_forced):
            found.append((evidence, axis, cut))
    return places, found


@exact_kernel
def _points(search: _Search) -> np.ndarray:
    """(spikes, axes): each spike's size, then the principal axes of its shape."""
    residuals, waveform = search.residuals, search.waveform
    length = np.float32(max(np.sqrt((waveform * waveform).sum()), 1e-9))
    direction, strengths = waveform / length, waveform * waveform * np.float32(0.1)
    across = np.empty(residuals.shape, np.float32)
    points = np.empty((len(residuals), 1 + min(tuning.SPLITTING_AXES, len(waveform))))
    for spike in range(len(residuals)):
        row, along = across[spike], np.float32(0)
        for at in range(len(row)):
            row[at] = np.float32(residuals[spike, at]) * np.float32(1 / STEPS_PER_SD)
            along += row[at] * direction[at]
        for at in range(len(row)):
            row[at] -= along * direction[at]
            strengths[at] += row[at] * row[at] * np.float32(1 / len(residuals))
        points[spike, 0] = along + (search.amplitudes[spike] - 1) * length
    axes = principal_axes(across, tuning.SPLITTING_AXES, strengths)
    for spike in range(len(points)):
        for axis in range(axes.shape[1]):
            points[spike, 1 + axis] = axes[spike, axis]
    return points


@exact_kernel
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


@exact_kernel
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


@exact_kernel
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
