"""Finds the rare cells that two busier templates fit together, and that therefore leave nothing to detect."""

from dataclasses import replace

from snakecircus import tuning
from snakecircus.learning.candidate import CandidateUnit, on_own_spikes
from snakecircus.learning.lags import FixedLagPair, at_once, whole_of
from snakecircus.signal.statistics import median
from snakecircus.signal.whitened import Whitened


def hidden_cells(pairs: list[FixedLagPair], candidates: list[CandidateUnit], whitened: Whitened) -> list[CandidateUnit]:
    """A candidate for each two that mostly fire apart, but fire at once far more often than by chance."""
    cells = []
    for pair in pairs:
        if not pair.is_common and at_once(pair, whitened) and _both_matter(pair, candidates):
            whole = whole_of(pair, candidates[pair.unit], candidates[pair.piece])
            cell = on_own_spikes(whole, whole.spikes, whole.residuals, whitened)
            # Two cells that do fire together leave next to nothing over, and their sum would explain nothing better.
            left_over = ((cell.waveform - whole.waveform) ** 2).sum() - cell.error
            if left_over > max(tuning.LEAST_LOG_ODDS, tuning.HIDDEN_LEFTOVER * cell.energy):
                cells.append(replace(cell, error=cell.error + whole.error))
    return cells


def _both_matter(pair: FixedLagPair, candidates: list[CandidateUnit]) -> bool:
    smaller, larger = sorted(
        candidates[own].energy * median(candidates[own].spikes["amplitude"][spikes]) ** 2
        for own, spikes in ((pair.unit, pair.unit_spikes), (pair.piece, pair.piece_spikes))
    )
    return smaller > tuning.MINOR_ENERGY * larger
