"""Mends cells that are fitted in pieces.

A template that misses part of its cell's spike leaves that part to another, and a cell without a template is fitted
as its neighbours together. Either way two templates fire at a fixed lag, and re-estimation alone never undoes that.
Two cells can be locked too, but they also fire apart, and have the same size either way.
"""

from dataclasses import replace
from itertools import compress

import numpy as np

from snakecircus import tuning
from snakecircus.learning.candidate import CandidateUnit
from snakecircus.learning.hidden import hidden_cells
from snakecircus.learning.lags import FixedLagPair, at_once, fixed_lags, part_of, whole_of
from snakecircus.signal.statistics import median
from snakecircus.signal.whitened import Whitened


def merge_fragments(
    candidates: list[CandidateUnit], seconds: float, whitened: Whitened, final: bool
) -> tuple[list[CandidateUnit], list[CandidateUnit]]:
    """Adds to each unit the pieces that nearly always fire with it, and drops those that are nothing else.

    Where only some of a unit's spikes have a piece, they may be another cell. Those wholes are returned apart.
    A minor piece may be a real unit that also fits leftovers, so unless this is `final` it gets another pass.
    """
    found = fixed_lags(candidates, candidates, seconds, whitened)
    pairs = [pair for pair in found if pair.is_common]
    locked = _locked_shares(pairs, candidates)
    mended, wholes = candidates.copy(), [] if final else hidden_cells(found, candidates, whitened)
    for pair in pairs:
        unit, piece = candidates[pair.unit], candidates[pair.piece]
        if len(pair.unit_spikes) > tuning.NEARLY_ALWAYS * len(unit):
            part = len(pair.unit_spikes) / len(unit) * part_of(pair, unit, piece)
            mended[pair.unit] = replace(unit, shapes=mended[pair.unit].shapes + part)
        elif at_once(pair, whitened) and (locked[pair.piece] > tuning.NEARLY_ALWAYS or _stand_in(pair, unit, piece)):
            wholes.append(whole_of(pair, unit, piece))
    shadows = locked > tuning.NEARLY_ALWAYS
    if final:
        shadows |= _leftover_shares(pairs, candidates) > tuning.MOSTLY
    return list(compress(mended, ~shadows)), wholes


def without_shadows(
    found: list[CandidateUnit], fitted: list[CandidateUnit], seconds: float, whitened: Whitened
) -> list[CandidateUnit]:
    """Drops new candidates that are only what larger units leave. Where few of a unit's spikes leave one, those may be
    another cell, and their whole takes its place."""
    pairs = [pair for pair in fixed_lags(fitted, found, seconds, whitened) if pair.is_common]
    shadows = _locked_shares(pairs, found) > tuning.MOSTLY
    rare = [
        pair
        for pair in pairs
        if len(pair.piece_spikes) > tuning.MOSTLY * len(found[pair.piece])
        and at_once(pair, whitened)
        and len(pair.unit_spikes) < tuning.MOSTLY * len(fitted[pair.unit])
    ]
    wholes = [] if found is fitted else [whole_of(pair, fitted[pair.unit], found[pair.piece]) for pair in rare]
    return [*compress(found, ~shadows), *wholes]


def _locked_shares(pairs: list[FixedLagPair], pieces: list[CandidateUnit], power: int = 0) -> np.ndarray:
    """(pieces,) the share of each one's spikes that come with a larger unit's, weighed by a `power` of amplitude."""
    locked = {pair.piece: np.zeros(len(pieces[pair.piece]), bool) for pair in pairs}
    for pair in pairs:
        locked[pair.piece][pair.piece_spikes] = True
    shares = np.zeros(len(pieces))
    for piece, marks in locked.items():
        shares[piece] = np.average(marks, weights=pieces[piece].spikes["amplitude"].astype(float) ** power)
    return shares


def _leftover_shares(pairs: list[FixedLagPair], candidates: list[CandidateUnit]) -> np.ndarray:
    """(candidates,) the share of each one's spikes that come with a far larger unit's."""
    minor = [
        pair for pair in pairs if candidates[pair.piece].energy < tuning.MINOR_ENERGY * candidates[pair.unit].energy
    ]
    # A rare cell's template may fit more leftovers than spikes of its own, but those are far smaller.
    return np.minimum(_locked_shares(minor, candidates), _locked_shares(minor, candidates, power=2))


def _stand_in(pair: FixedLagPair, unit: CandidateUnit, piece: CandidateUnit) -> bool:
    """Whether either has another size together than apart."""
    for own, spikes in ((unit, pair.unit_spikes), (piece, pair.piece_spikes)):
        together, apart = own.spikes["amplitude"][spikes], np.delete(own.spikes["amplitude"], spikes)
        if len(apart) and abs(median(together) / median(apart) - 1) > tuning.STAND_IN_CHANGE:
            return True
    return False
