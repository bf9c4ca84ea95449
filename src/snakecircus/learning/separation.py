"""What two groups of spikes show of being two cells: their places along a line, and their times.

Nothing is assumed of how much a cell varies. The spikes are laid along the line between the groups, and show it.
"""

from typing import NamedTuple

import numpy as np

from snakecircus import tuning
from snakecircus.signal.compiled import exact_kernel, kernel
from snakecircus.signal.statistics import centre_and_spread, median
from snakecircus.signal.subsample import PHASES

FEWEST_PASSAGES = 3
GRID = 4  # steps to a window in which the density is counted
MOST_STEPS = 400


class Group(NamedTuple):
    places: np.ndarray  # (spikes,) along the line, in standard deviations of the noise
    fine_times: np.ndarray


def are_apart(low: Group, high: Group, least_distance: float, least_spread: float, most_spread: float) -> bool:
    """They lie `least_distance` spreads apart or have a valley between them, and do not pass into each other."""
    (low_centre, low_spread), (high_centre, high_spread) = (
        centre_and_spread(low.places),
        centre_and_spread(high.places),
    )
    gap, counts = high_centre - low_centre, (len(low.places), len(high.places))
    spread = np.sqrt((counts[0] * low_spread**2 + counts[1] * high_spread**2) / sum(counts))
    places = np.concatenate((low.places, high.places))
    if gap < least_distance * min(max(spread, least_spread), most_spread):
        evidence, _ = deepest_valley(np.sort(places).astype(float), low_centre, high_centre, float(least_spread))
        if gap < least_distance * least_spread or evidence < tuning.VALLEY_EVIDENCE:
            return False
    order = np.argsort(np.concatenate((low.fine_times, high.fine_times)), kind="stable")
    steps, changes = np.diff(places[order]), np.diff((order >= counts[0]) * 1)
    passages = (steps * changes)[changes != 0]
    if len(passages) < FEWEST_PASSAGES or changes.all():
        return True
    passage, local_spread = median(passages), centre_and_spread(steps[changes == 0])[1] / np.sqrt(2)
    return bool(passage > min(tuning.PASSING_SHARE * gap, least_distance * max(local_spread, least_spread)))


def are_bridged(low: np.ndarray, high: np.ndarray, least_spread: float) -> bool:
    """Whether places fill a gap far too wide for noise to, as when a cell swings to and fro."""
    low_centre, high_centre = median(low), median(high)
    gap, places = high_centre - low_centre, np.concatenate((low, high))
    between = np.abs(places - (low_centre + high_centre) / 2) < gap / 6
    return bool(gap > tuning.BRIDGE_SPREADS * least_spread and between.mean() > tuning.BRIDGE_SHARE)


def are_one_burst(larger_times: np.ndarray, smaller_times: np.ndarray, rate_hz: float) -> bool:
    """Whether the smaller spikes follow the larger ones, as the later spikes of a cell's bursts do."""
    larger, reach = np.sort(larger_times), tuning.BURST_MS / 1000 * rate_hz * PHASES
    before, now, after = (np.searchsorted(larger, smaller_times + shift) for shift in (-reach, 0, reach))
    following, leading = np.count_nonzero(now > before), np.count_nonzero(after > now)
    return bool(following - leading > max(tuning.BURST_SHARE * len(smaller_times), 2 * np.sqrt(following + leading)))


def count_violations(fine_times: np.ndarray, rate_hz: float) -> int:
    """How many pairs of spikes are too close for a single cell."""
    shortest, longest = (lag_ms / 1000 * rate_hz * PHASES for lag_ms in tuning.REFRACTORY_LAGS_MS)
    return _count_intervals(np.sort(fine_times), shortest, longest)


@kernel
def _count_intervals(times: np.ndarray, shortest: float, longest: float) -> int:
    count = 0
    for first in range(len(times)):
        for second in range(first + 1, len(times)):
            if times[second] - times[first] >= longest:
                break
            count += times[second] - times[first] >= shortest
    return count


def fire_independently(first: np.ndarray, second: np.ndarray, rate_hz: float) -> bool:
    """Whether two groups break the refractory period with each other far more often than within themselves."""
    within = count_violations(first, rate_hz) + count_violations(second, rate_hz)
    across = count_violations(np.concatenate((first, second)), rate_hz) - within
    return bool(across - within > 2 * np.sqrt(across + within))


@exact_kernel
def deepest_valley(ordered: np.ndarray, low: float, high: float, width: float) -> tuple[float, float]:
    """The clearest dip in the density of ascending values between `low` and `high`, in windows of `width` or more.

    Returns twice the log-likelihood ratio against a density that is level there, and the place.
    """
    best, place, span = 0.0, 0.0, ordered[-1] - ordered[0]
    width = max(width, span * GRID / MOST_STEPS)
    while width < span / 2:
        starts = ordered[0] + width / GRID * np.arange(-GRID, int(span / width * GRID) + GRID + 2)
        below = np.searchsorted(ordered, starts)
        counts = below[GRID:] - below[:-GRID]
        later, earlier = counts.copy(), 0
        for at in range(len(counts) - 2, -1, -1):
            later[at] = max(later[at], later[at + 1])
        for at in range(GRID, len(counts) - GRID):
            earlier = max(earlier, counts[at - GRID])
            peak, dip = min(earlier, later[at + GRID]), counts[at]
            if dip < tuning.DEEP_VALLEY * peak and low < starts[at] + width / 2 < high:
                mean = (peak + dip) / 2
                evidence = 2 * (peak * np.log(peak / mean) + dip * np.log(max(dip, 1e-9) / mean))
                if evidence > best:
                    best, place = evidence, starts[at] + width / 2
        width *= 1.5
    return best, place
