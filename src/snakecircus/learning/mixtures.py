"""Finds templates that are the sum of several others, learned from cells that fire together, by chance or by design."""

from itertools import compress

import numpy as np

from snakecircus import tuning
from snakecircus.learning.candidate import CandidateUnit
from snakecircus.learning.locked import fits_roughly, parts_fit_better
from snakecircus.learning.trials import fit_with
from snakecircus.matching.bank import Bank, build_bank
from snakecircus.matching.low_rank import factored, low_rank_filters
from snakecircus.matching.pursuit import edge_samples
from snakecircus.signal.separable import BLOCK
from snakecircus.signal.subsample import PHASES
from snakecircus.signal.whitened import Whitened


def without_mixtures(candidates: list[CandidateUnit], cc_mixtures: float, whitened: Whitened) -> list[CandidateUnit]:
    """Drops the candidates that others, at their usual sizes, add up to with that correlation, or fit better."""
    if len(candidates) < 3 or cc_mixtures >= 1:
        return candidates
    rate_hz = whitened.rate_hz
    rates_hz, energies = np.array([(own.rate_hz, own.energy) for own in candidates]).T
    channels, shapes = np.array([own.channels for own in candidates]), np.array([own.waveform for own in candidates])
    filters = low_rank_filters(factored(channels, shapes[:, None]), 0)
    bank = build_bank(
        filters, np.full(len(candidates), tuning.PART_SPREAD), rates_hz.clip(1), np.ones(len(candidates)), rate_hz
    )

    kept = np.ones(len(candidates), bool)
    for unit in np.argsort(energies, kind="stable").tolist():
        if fits_roughly(candidates[unit]):
            near = np.isin(np.arange(len(kept)), bank.others[bank.bounds[unit] : bank.bounds[unit + 1]])
            parts = near & kept & (energies < energies[unit])
            kept[unit] = not parts_fit_better(unit, candidates[unit], parts, filters, bank, whitened)
    for unit in np.argsort(-energies, kind="stable").tolist():
        if not kept[unit]:
            continue
        # A whole cell is the sum of its own fragments too, but those do not fire apart.
        parts = kept & (rates_hz > tuning.LEAST_PART_RATE * rates_hz[unit])
        parts[unit] = False
        clean_energy = bank.norms[unit, 0] - candidates[unit].error
        by_one, by_all = _explained_by(bank, unit, parts, candidates[unit].fires_alone, rates_hz, rate_hz)
        # A cell that resembles another is nearly that one plus anything. A true part explains most of what is left.
        kept[unit] = by_all <= max(cc_mixtures**2 * clean_energy, (by_one + clean_energy) / 2, 0)
        # On few channels, enough small cells come close to any large one. Only its spikes can tell.
        if not kept[unit] and candidates[unit].fires_alone:
            kept[unit] = not parts_fit_better(unit, candidates[unit], parts, filters, bank, whitened, tuning.FREE_PARTS)
    return list(compress(candidates, kept))


def _explained_by(
    bank: Bank, unit: int, parts: np.ndarray, fires_alone: bool, rates_hz: np.ndarray, rate_hz: float
) -> tuple[float, float]:
    """The energy of `unit` that the best of the marked templates explains, and that all do if they are a true sum."""
    pairs = np.arange(bank.bounds[unit], bank.bounds[unit + 1])
    pairs = pairs[parts[bank.others[pairs]]]
    others, n_lags = bank.others[pairs], bank.overlaps.shape[1]
    by_one = float((bank.overlaps[pairs].max(axis=1, initial=0) ** 2 / bank.norms[others, 0]).max(initial=0))
    least, most = tuning.LARGEST_PART
    if by_one < least * bank.norms[unit, 0]:
        return by_one, 0.0
    first = edge_samples(bank)
    scores = np.zeros((len(parts), -(-(n_lags + 2 * first) // BLOCK) * BLOCK), np.float32)
    scores[others, first : first + n_lags] = bank.overlaps[pairs]
    fit, whole, by_all, _ = fit_with(parts, scores, bank)
    if len(fit.units) < 2 or fit.amplitudes.max() > tuning.LARGEST_PART_AMPLITUDE:
        return by_one, 0.0
    energies = fit.amplitudes**2 * bank.norms[fit.units, 0]
    main = np.argsort(-energies)[:2]
    by_chance = rates_hz[unit] < rates_hz[fit.units[main]].prod() * tuning.CHANCE_WINDOW_MS / 1000
    if by_chance or not fires_alone:
        return by_one, by_all
    # A cell between two others looks like some of each. In a true sum they have their full sizes, or come at other
    # times.
    at_once = np.ptp(fit.fine_times[main]) < tuning.AT_ONCE_MS / 1000 * rate_hz * PHASES
    too_small = fit.amplitudes[main].min() < tuning.LEAST_PART_AMPLITUDES[int(at_once)]
    # Where cells look alike, any waveform is nearly two smaller ones on top of each other.
    largest, shared = energies[main[0]], (fit.amplitudes * whole)[main[0]]
    likeness = (shared - largest) / np.sqrt(largest * max(bank.norms[unit, 0] - 2 * shared + largest, 1e-9))
    is_cell = too_small or likeness > tuning.MOST_PART_LIKENESS or by_one > most * bank.norms[unit, 0]
    return by_one, 0.0 if is_cell else by_all
