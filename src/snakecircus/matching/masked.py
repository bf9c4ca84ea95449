"""A spike that two others mask by growing. It shows only when all three amplitudes are free."""

import numpy as np

from snakecircus import tuning
from snakecircus.matching.bank import Bank
from snakecircus.matching.explaining import Window, place_of
from snakecircus.matching.spikes import IMPOSSIBLE, NONE, Spike, delayed, overlap, score_at, shift_of, taps_of, together
from snakecircus.signal.compiled import inner
from snakecircus.signal.compiled.lanes import LANES, largest, load, maximum, splat, store, where_above
from snakecircus.signal.subsample import PHASES, TAPS

MASKED_STEPS = (8, 4, 2)  # in phases, by which the three are moved

Times = tuple[int, int, int]
Three = tuple[float, Spike, Spike, Spike]  # with their objective


@inner
def with_masked(bank: Bank, spike: Spike, partner: Spike, window: Window) -> Three:
    """The best of the two together with a third."""
    none = (IMPOSSIBLE, NONE, NONE, NONE)
    if spike[2] + partner[2] <= 2:  # they have not grown
        return none
    pair = window.pairs[partner[0]]
    partner_pair, sample = _best_third(bank, spike, partner, window)
    if partner_pair < 0:
        return none
    pairs = (pair, window.pairs[bank.others[partner_pair]], partner_pair)
    best = _all_three(window.scores, bank, spike[0], pairs, (spike[1], partner[1], sample * PHASES))
    for step in MASKED_STEPS:
        for moves in ((0, 0, step), (0, 0, -step), (0, step, 0), (0, -step, 0), (step, 0, 0), (-step, 0, 0)):
            times = (best[1][1] + moves[0], best[2][1] + moves[1], best[3][1] + moves[2])
            if min(times) >= TAPS * PHASES and max(times) < (TAPS + len(window.work)) * PHASES:
                trial = _all_three(window.scores, bank, spike[0], pairs, times)
                if trial[0] > best[0]:
                    best = trial
    return best


@inner
def _best_third(bank: Bank, spike: Spike, partner: Spike, window: Window) -> tuple[int, int]:
    """The partner's pair with the rival of both that adds most, and that one's sample."""
    (unit, time, _), (other, other_time, _) = spike, partner
    scores, work, pair = window.scores, window.work, window.pairs[other]
    _, first, second = together(scores, bank, pair, unit, time, other_time)
    # The partner counts only with the part of it that the spike lacks.
    norm, cross = _terms(scores, bank, unit, time)[1], overlap(bank, pair, time, other_time)
    own_norm = _terms(scores, bank, other, other_time)[1] - cross * cross / norm
    share, softness, other_softness = splat(cross / norm), splat(1 / norm), splat(1 / own_norm)
    taps, other_taps, n_lags = taps_of(time, 1.0), taps_of(other_time, 1.0), bank.overlaps.shape[1]
    best, best_pair, best_sample = 0.0, -1, 0
    for partner_pair in range(bank.bounds[other] + 1, bank.rival_stops[other]):
        third = bank.others[partner_pair]
        energy, precision = bank.norms[third, 0], bank.amplitude_precision[third]
        if third == unit or not 0 <= window.pairs[third] < bank.rival_stops[unit]:
            continue
        lags = window.pairs[third] * n_lags + shift_of(bank, time) + TAPS
        other_lags, highest = partner_pair * n_lags + shift_of(bank, other_time) + TAPS, splat(0)
        for at in range(0, len(work), LANES):
            one, two = delayed(bank.overlaps, lags + at, taps), delayed(bank.overlaps, other_lags + at, other_taps)
            left = load(scores, third * scores.shape[1] + TAPS + at) - splat(first[2]) * one - splat(second[2]) * two
            own = two - share * one
            masked = one * one * softness + own * own * other_softness
            pull, free_norm = left + splat(precision), splat(energy + precision) - masked
            added = where_above(pull, splat(tuning.LEAST_AMPLITUDE) * free_norm, pull * pull / free_norm)
            added = where_above(masked, splat(tuning.MASKED_SHARE * energy), added)
            store(work, at, added)
            highest = maximum(highest, added)
        gain = largest(highest) - precision - bank.costs[third] / 2  # half the cost, as for a second spike
        if gain > best:
            best, best_pair, best_sample = gain, partner_pair, TAPS + place_of(work, largest(highest))
    return best_pair, best_sample


@inner
def _terms(scores: np.ndarray, bank: Bank, unit: int, time: int) -> tuple[float, float, float]:
    """A spike's score, squared norm and cost, each with the precision of its amplitude added."""
    precision = bank.amplitude_precision[unit]
    norm = bank.norms[unit, time % PHASES]
    return score_at(scores, unit, time) + precision, norm + precision, bank.costs[unit] + precision


@inner
def _all_three(scores: np.ndarray, bank: Bank, unit: int, pairs: tuple[int, int, int], times: Times) -> Three:
    """Spikes a, b and c with the amplitudes that are best jointly. The pairs are ab, ac and bc."""
    second, third = bank.others[pairs[0]], bank.others[pairs[1]]
    pull_a, aa, price_a = _terms(scores, bank, unit, times[0])
    pull_b, bb, price_b = _terms(scores, bank, second, times[1])
    pull_c, cc, price_c = _terms(scores, bank, third, times[2])
    ab, ac = overlap(bank, pairs[0], times[0], times[1]), overlap(bank, pairs[1], times[0], times[2])
    bc = overlap(bank, pairs[2], times[1], times[2]) - ab * ac / aa
    bb, own_pull = bb - ab * ab / aa, pull_b - ab * pull_a / aa
    cc -= ac * ac / aa + bc * bc / bb
    c = (pull_c - ac * pull_a / aa - bc * own_pull / bb) / cc
    b = (own_pull - bc * c) / bb
    a = (pull_a - ab * b - ac * c) / aa
    objective = a * pull_a + b * pull_b + c * pull_c - price_a - price_b - price_c
    possible = min(a, b, c) >= tuning.LEAST_AMPLITUDE
    return objective if possible else IMPOSSIBLE, (unit, times[0], a), (second, times[1], b), (third, times[2], c)
