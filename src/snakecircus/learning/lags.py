"""Finds the templates that fire at a fixed lag to each other, and the waveform that two such make together."""

from math import ceil
from typing import NamedTuple

import numpy as np

from snakecircus import tuning
from snakecircus.learning.candidate import CandidateUnit, on_channels, rescaled
from snakecircus.signal.compiled import kernel
from snakecircus.signal.statistics import median
from snakecircus.signal.subsample import PHASES, delayed
from snakecircus.signal.whitened import Whitened


class FixedLagPair(NamedTuple):
    """Spikes of `piece` that follow spikes of `unit`, which is the larger, by `lag` samples."""

    unit: int
    piece: int
    lag: float
    unit_spikes: np.ndarray
    piece_spikes: np.ndarray
    is_common: bool  # whether those are a fair share of the rarer one's


def at_once(pair: FixedLagPair, whitened: Whitened) -> bool:
    return abs(pair.lag) < 2 * tuning.AT_ONCE_MS / 1000 * whitened.rate_hz


def part_of(pair: FixedLagPair, unit: CandidateUnit, piece: CandidateUnit) -> np.ndarray:
    """The piece's shapes as they add to a spike of the unit that has amplitude 1."""
    size = piece.spikes["amplitude"][pair.piece_spikes].mean() / unit.spikes["amplitude"][pair.unit_spikes].mean()
    return size * delayed(on_channels(piece.shapes, piece.channels, unit.channels), pair.lag)


def whole_of(pair: FixedLagPair, unit: CandidateUnit, piece: CandidateUnit) -> CandidateUnit:
    spikes, share = unit.spikes[pair.unit_spikes], len(pair.unit_spikes) / len(unit)
    spikes["overlap"] = 0
    shapes, residuals = unit.shapes + part_of(pair, unit, piece), unit.residuals[pair.unit_spikes]
    # Its error is that of its parts, which many more spikes went into.
    precision = share * unit.precision
    return rescaled(
        CandidateUnit(
            unit.channels, shapes, precision, spikes, residuals, share * unit.rate_hz, unit.error + piece.error
        )
    )


def fixed_lags(
    units: list[CandidateUnit], pieces: list[CandidateUnit], seconds: float, whitened: Whitened
) -> list[FixedLagPair]:
    """Every unit and smaller piece within its reach that fire at one lag far more often than by chance."""
    reach = whitened.basis.n_samples * PHASES
    width = ceil(2 * max(tuning.FIXED_LAG_MS * whitened.rate_hz / 1000, 1) * PHASES)
    if not units or not pieces:
        return []
    homes, energies = np.array([own.channels[0] for own in pieces]), np.array([own.energy for own in pieces])
    trains, pairs = [own.in_time for own in pieces], []
    all_times, counts = np.concatenate([times for times, _ in trains]), np.array([len(own) for own in pieces])
    stretches = np.column_stack([np.cumsum(counts) - counts, np.cumsum(counts)])
    for unit, candidate in enumerate(units):
        own, own_places = candidate.in_time
        near = np.flatnonzero((homes[:, None] == candidate.channels).any(axis=1) & (energies < candidate.energy))
        together, least_lags = _commonest_lags(own, all_times, stretches[near], reach, width)
        chance = len(own) * counts[near] * width / PHASES / whitened.rate_hz / seconds
        locked = together >= np.maximum(tuning.FEWEST_LOCKED, tuning.LEAST_LOCKED_EXCESS * chance)
        common = together >= tuning.LEAST_LOCKED_SHARE * counts[near].clip(max=len(own))
        locked &= common | (together >= tuning.FEWEST_HIDDEN)
        for piece, least_lag, is_common in zip(near[locked].tolist(), least_lags[locked], common[locked], strict=True):
            times, places = trains[piece]
            firsts = np.searchsorted(times, own + least_lag)
            ours = np.flatnonzero(firsts < np.searchsorted(times, own + least_lag + width))
            lag = median(times[firsts[ours]] - own[ours]) / PHASES
            pairs.append(FixedLagPair(unit, piece, lag, own_places[ours], places[firsts[ours]], bool(is_common)))
    return pairs


@kernel
def _commonest_lags(own: np.ndarray, times: np.ndarray, stretches: np.ndarray, reach: int, width: int) -> np.ndarray:
    """For each train, which is a stretch of `times`: the most pairs with `own` whose lags differ by less than `width`,
    and the least of those lags. Only lags within `reach` count."""
    found, counts = np.zeros((2, len(stretches)), np.int64), np.zeros(2 * reach + width, np.int32)
    for train in range(len(stretches)):
        start, stop = stretches[train]
        lags = []
        for time in own:
            while start < stop and times[start] < time - reach:
                start += 1
            for other in range(start, stop):
                if times[other] >= time + reach:
                    break
                lags.append(times[other] - time)
                counts[lags[-1] + reach] += 1
        for lag in lags:
            together = 0
            for at in range(lag + reach, lag + reach + width):
                together += counts[at]
            if together > found[0, train] or (together == found[0, train] and lag < found[1, train]):
                found[0, train], found[1, train] = together, lag
        for lag in lags:
            counts[lag + reach] = 0
    return found
