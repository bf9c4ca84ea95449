"""Template matching on the CPU: rounds of greedy choice, after each of which the spikes are explained afresh."""

import numpy as np

from snakecircus import tuning
from snakecircus.matching.bank import Bank
from snakecircus.matching.greedy import add_greedily, find_peaks, score_floors
from snakecircus.matching.missed_noise import noise_in, thinned
from snakecircus.matching.revisiting import revisit_changed
from snakecircus.matching.spikes import IMPOSSIBLE, Fit
from snakecircus.signal.subsample import TAPS

__all__ = ["IMPOSSIBLE", "Fit", "edge_samples", "pursue"]


def edge_samples(bank: Bank) -> int:
    """How near to either end of the scores no spike is sought."""
    return bank.overlaps.shape[1] // 2 + TAPS


def pursue(scores: np.ndarray, bank: Bank) -> Fit:
    """Explains (units, samples) scores, and leaves the residual's scores in their place."""
    capacity = scores.size // bank.search_samples // 8 + 64
    found = Fit(
        np.full(capacity, -1),
        np.empty(capacity, np.int64),
        np.empty(capacity),
        np.empty(capacity),
        np.empty((capacity, 2), np.int64),
    )
    edge, count, settled, changed = edge_samples(bank), 0, 0, np.zeros(capacity, bool)
    some_scores = scores[:, thinned(scores.shape[1], edge)]  # a view, which follows the residual
    noise = noise_in(some_scores, bank)
    for _ in range(tuning.CAUTIOUS_PASSES):
        if not noise.missed.any():
            break
        cautious = bank.with_noise(noise.variances)
        count = _take_greedily(scores, cautious, score_floors(cautious), found, count)
        noise = noise_in(some_scores, bank)
    bank = bank.with_noise(loudness := noise.loudness)
    floors = score_floors(bank)
    for _ in range(tuning.ROUNDS):
        count = _take_greedily(scores, bank, floors, found, count)
        changed[settled:count] = True
        if not changed[:count].any():
            break
        order = np.argsort(found.fine_times[:count], kind="stable")
        count = settled = revisit_changed(scores, bank, found, order, changed, edge)
    order = np.argsort(found.fine_times[:count], kind="stable")
    fit = found.where(order[found.amplitudes[order] > 0])
    return fit._replace(log_odds=fit.log_odds / loudness[fit.units])


def _take_greedily(scores: np.ndarray, bank: Bank, floors: np.ndarray, found: Fit, count: int) -> int:
    """Adds to the first `count` spikes of `found`, and returns their new number."""
    edge = edge_samples(bank)
    objectives, places = find_peaks(scores, bank, floors, edge)
    order = np.argsort(-objectives)
    return add_greedily(scores, bank, floors, found, count, edge, objectives[order], places[order])
