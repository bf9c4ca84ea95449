"""Mends cells that are fitted in pieces.

A template that misses part of its cell's spike leaves that part to another, and a cell without a template is fitted
as its neighbours together. Either way two templates fire at a fixed lag, and re-estimation alone never undoes that.
Two cells can be locked too, but they also fire apart, and have the same size either way.
"""

from collections import defaultdict
from dataclasses import replace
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


def merge_fragments(
    candidates: list[CandidateUnit], seconds: float, whitened: Whitened, final: bool
) -> tuple[list[CandidateUnit], list[CandidateUnit]]:
    """Adds to each unit the pieces that nearly always fire with it, and drops those that are nothing else.

    Where only some of a unit's spikes have a piece, they may be another cell. Those wholes are returned apart.
    A minor piece may be a real unit that also fits leftovers, so unless this is `final` it gets another pass.
    """
    pairs = _fixed_lags(candidates, candidates, seconds, whitened)
    locked = _locked_shares(pairs, candidates)
    shapes, wholes = [own.shapes for own in candidates], []
    for pair in pairs:
        unit, piece = candidates[pair.unit], candidates[pair.piece]
        if len(pair.unit_spikes) > tuning.NEARLY_ALWAYS * len(unit):
            shapes[pair.unit] = shapes[pair.unit] + len(pair.unit_spikes) / len(unit) * _part(pair, unit, piece)
        elif _at_once(pair, whitened) and (locked[pair.piece] > tuning.NEARLY_ALWAYS or _stand_in(pair, unit, piece)):
            wholes.append(_whole(pair, unit, piece))
    minor = [
        pair for pair in pairs if candidates[pair.piece].energy < tuning.MINOR_ENERGY * candidates[pair.unit].energy
    ]
    shadows = (locked > tuning.NEARLY_ALWAYS) | (final & (_locked_shares(minor, candidates) > tuning.MOSTLY))
    return [replace(candidates[unit], shapes=shapes[unit]) for unit in np.flatnonzero(~shadows)], wholes


def without_shadows(
    found: list[CandidateUnit], fitted: list[CandidateUnit], seconds: float, whitened: Whitened
) -> list[CandidateUnit]:
    """Drops new candidates that are only what larger units leave. Where few of a unit's spikes leave one, those may be
    another cell, and their whole takes its place."""
    pairs = _fixed_lags(fitted, found, seconds, whitened)
    shadows = _locked_shares(pairs, found) > tuning.MOSTLY
    rare = [
        pair
        for pair in pairs
        if len(pair.piece_spikes) > tuning.MOSTLY * len(found[pair.piece])
        and _at_once(pair, whitened)
        and len(pair.unit_spikes) < tuning.MOSTLY * len(fitted[pair.unit])
    ]
    wholes = [] if found is fitted else [_whole(pair, fitted[pair.unit], found[pair.piece]) for pair in rare]
    return [own for own, is_shadow in zip(found, shadows, strict=True) if not is_shadow] + wholes


def _locked_shares(pairs: list[FixedLagPair], pieces: list[CandidateUnit]) -> np.ndarray:
    """(pieces,) the share of each one's spikes that come with a larger unit's."""
    locked: dict[int, set[int]] = defaultdict(set)
    for pair in pairs:
        locked[pair.piece].update(pair.piece_spikes.tolist())
    return np.array([len(locked[piece]) / len(own) for piece, own in enumerate(pieces)])


def _at_once(pair: FixedLagPair, whitened: Whitened) -> bool:
    return abs(pair.lag) < 2 * tuning.AT_ONCE_MS / 1000 * whitened.rate_hz


def _stand_in(pair: FixedLagPair, unit: CandidateUnit, piece: CandidateUnit) -> bool:
    """Whether either has another size together than apart."""
    for own, spikes in ((unit, pair.unit_spikes), (piece, pair.piece_spikes)):
        together, apart = own.spikes["amplitude"][spikes], np.delete(own.spikes["amplitude"], spikes)
        if len(apart) and abs(median(together) / median(apart) - 1) > tuning.STAND_IN_CHANGE:
            return True
    return False


def _part(pair: FixedLagPair, unit: CandidateUnit, piece: CandidateUnit) -> np.ndarray:
    """The piece's shapes as they add to a spike of the unit that has amplitude 1."""
    size = piece.spikes["amplitude"][pair.piece_spikes].mean() / unit.spikes["amplitude"][pair.unit_spikes].mean()
    return size * delayed(on_channels(piece.shapes, piece.channels, unit.channels), pair.lag)


def _whole(pair: FixedLagPair, unit: CandidateUnit, piece: CandidateUnit) -> CandidateUnit:
    spikes, share = unit.spikes[pair.unit_spikes], len(pair.unit_spikes) / len(unit)
    spikes["overlap"] = 0
    shapes, residuals = unit.shapes + _part(pair, unit, piece), unit.residuals[pair.unit_spikes]
    # Its error is that of its parts, which many more spikes went into.
    precision = share * unit.precision
    return rescaled(
        CandidateUnit(
            unit.channels, shapes, precision, spikes, residuals, share * unit.rate_hz, unit.error + piece.error
        )
    )


def _fixed_lags(
    units: list[CandidateUnit], pieces: list[CandidateUnit], seconds: float, whitened: Whitened
) -> list[FixedLagPair]:
    """Every unit and smaller piece within its reach that fire at one lag far more often than by chance."""
    reach = whitened.basis.n_samples * PHASES
    width = ceil(2 * max(tuning.FIXED_LAG_MS * whitened.rate_hz / 1000, 1) * PHASES)
    if not units or not pieces:
        return []
    homes, energies = np.array([own.channels[0] for own in pieces]), np.array([own.energy for own in pieces])
    trains, pairs = [*map(_in_time, pieces)], []
    all_times, counts = np.concatenate([times for times, _ in trains]), np.array([len(own) for own in pieces])
    stretches = np.column_stack([np.cumsum(counts) - counts, np.cumsum(counts)])
    for unit, candidate in enumerate(units):
        own, own_places = trains[unit] if units is pieces else _in_time(candidate)
        near = np.flatnonzero((homes[:, None] == candidate.channels).any(axis=1) & (energies < candidate.energy))
        together, least_lags = _commonest_lags(own, all_times, stretches[near], reach, width)
        chance = len(own) * counts[near] * width / PHASES / whitened.rate_hz / seconds
        locked = together >= np.maximum(tuning.FEWEST_LOCKED, tuning.LEAST_LOCKED_EXCESS * chance)
        locked &= together >= tuning.LEAST_LOCKED_SHARE * counts[near].clip(max=len(own))
        for piece, least_lag in zip(near[locked].tolist(), least_lags[locked], strict=True):
            times, places = trains[piece]
            firsts = np.searchsorted(times, own + least_lag)
            ours = np.flatnonzero(firsts < np.searchsorted(times, own + least_lag + width))
            lag = median(times[firsts[ours]] - own[ours]) / PHASES
            pairs.append(FixedLagPair(unit, piece, lag, own_places[ours], places[firsts[ours]]))
    return pairs


def _in_time(candidate: CandidateUnit) -> tuple[np.ndarray, np.ndarray]:
    """Its spikes' times in ascending order, and their places in the candidate."""
    order = np.argsort(candidate.spikes["fine_time"])
    return candidate.spikes["fine_time"][order], order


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
