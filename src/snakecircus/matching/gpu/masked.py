"""A spike that two others mask, as in `matching.masked`."""

from functools import partial

from snakecircus import tuning
from snakecircus.matching.gpu.arrays import Array, best_of_each, marked, ragged
from snakecircus.matching.gpu.scores import Explanations
from snakecircus.matching.gpu.windows import Windows
from snakecircus.matching.masked import MASKED_STEPS
from snakecircus.matching.spikes import IMPOSSIBLE
from snakecircus.signal.subsample import PHASES, TAPS


def with_masked(windows: Windows, pairs: Array, rows: Array, times: Array) -> Explanations | None:
    """For those of the given two spikes that may mask a third, all three."""
    bank, xp = windows.bank, windows.bank.xp
    if not len(pairs):
        return None
    owners, units = windows.owners[rows[:, 0]], windows.units[rows]
    twos, thirds = ragged(xp, windows.first_rows[owners], windows.row_stops[owners])
    others, partners = windows.units[thirds], units[:, 1][twos]
    partner_pairs, is_new = bank.pair_of(partners, others), (others != partners) & (others != units[:, 0][twos])
    tried = marked(xp, is_new & (partner_pairs >= 0) & (partner_pairs < bank.rival_stops[partners]))
    if not len(tried):
        return None
    twos, thirds = twos[tried], thirds[tried]
    own_pairs = (bank.bounds[units[:, 0]] - rows[:, 0])[twos] + thirds
    all_pairs = xp.stack([pairs[twos], own_pairs, partner_pairs[tried]], axis=1)
    gains, samples = _gains(windows, all_pairs, rows[twos], times[twos], thirds)
    best = best_of_each(xp, twos, gains, len(pairs))
    best = best[marked(xp, (best >= 0) & (gains[best] > 0))]
    if not len(best):
        return None
    rows = xp.concatenate([rows[twos[best]], thirds[best][:, None]], axis=1)
    times = xp.concatenate([times[twos[best]], samples[best][:, None] * PHASES], axis=1)
    return windows.polished(partial(_all_three, windows, all_pairs[best], rows), times, MASKED_STEPS)


def _gains(windows: Windows, pairs: Array, rows: Array, times: Array, thirds: Array) -> tuple[Array, Array]:
    """The most that a spike in each of the rows `thirds` adds to its two, and at which sample."""
    bank, xp = windows.bank, windows.bank.xp
    amplitudes, norms = windows.together(pairs[:, 0], rows, times).amplitudes, windows.terms(rows, times).norms
    cross = bank.overlap(pairs[:, 0], times[:, 0], times[:, 1])[:, None]
    one, two = (
        bank.effect(pairs[:, 1 + at], times[:, at], TAPS + bank.shift(times[:, at]), windows.length) for at in (0, 1)
    )
    share, precisions = cross / norms[:, :1], windows.precisions[thirds][:, None]
    own, energies = two - share * one, bank.norms[:, :1][windows.units[thirds]]
    masked = one * one / norms[:, :1] + own * own / (norms[:, 1:] - share * cross)
    pulls = windows.searched[thirds] - amplitudes[:, :1] * one - amplitudes[:, 1:] * two + precisions
    free_norms = energies + precisions - masked
    possible = (pulls > tuning.LEAST_AMPLITUDE * free_norms) & (masked > tuning.MASKED_SHARE * energies)
    added = xp.where(possible, pulls * pulls / free_norms, 0)
    return xp.max(added, axis=1) - precisions[:, 0] - windows.costs[thirds] / 2, TAPS + xp.argmax(added, axis=1)


def _all_three(windows: Windows, pairs: Array, rows: Array, times: Array) -> Explanations:
    """Spikes a, b and c with the amplitudes that are best jointly. The pairs are ab, ac and bc."""
    xp, (pulls, norms, prices), three = windows.bank.xp, windows.terms(rows, times), windows.bank.steps[:3]
    firsts, seconds = xp.take(times, three // 2, axis=-1), xp.take(times, (three + 3) // 2, axis=-1)
    crosses = windows.bank.overlap(pairs, firsts, seconds)
    (pull_a, pull_b, pull_c), (aa, bb, cc), (ab, ac, bc) = (
        [one[..., at] for at in range(3)] for one in (pulls, norms, crosses)
    )
    share_b, share_c = ab / aa, ac / aa
    bb, bc, own_pull = bb - share_b * ab, bc - share_b * ac, pull_b - share_b * pull_a
    c = (pull_c - share_c * pull_a - bc * own_pull / bb) / (cc - share_c * ac - bc * bc / bb)
    b = (own_pull - bc * c) / bb
    amplitudes = xp.stack([(pull_a - ab * b - ac * c) / aa, b, c], axis=-1)
    each = amplitudes * pulls - prices
    objectives = xp.where(
        xp.min(amplitudes, axis=-1) >= tuning.LEAST_AMPLITUDE, each[..., 0] + each[..., 1] + each[..., 2], IMPOSSIBLE
    )
    return Explanations(objectives, rows, times, amplitudes)
