"""Chooses the units to add, and writes the copy of the traces that holds them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from snakecircus import tuning
from snakecircus.benchmarking.imitating import MS_AFTER, MS_BEFORE, Imitation, imitate, widened
from snakecircus.benchmarking.moving import move_by_nearness, rigid_move
from snakecircus.benchmarking.scoring import SNR_EDGES
from snakecircus.signal.chunks import GOLDEN_RATIO, Chunk, cut, inside
from snakecircus.signal.rounding import as_int16
from snakecircus.store.filtered import Filtered
from snakecircus.store.motion import Motion
from snakecircus.units.quality import REFRACTORY_MS

SIZE_EXPONENT = 1.5  # cells above a size grow fewer with this power of it, if a spike falls with the square of distance
# Near the limit of sorting only the easiest cells become good units, so small donors would flatter the result.
DONOR_RATIO, DONOR_RATIO_SPREAD = 2.5, 0.4  # a donor's size over its imitation's, and the spread of its logarithm
DONORS_TRIED = 8
FEWEST_RATES = 8  # units whose rates stand for the recording's
SHORTFALL_WEIGHT = 3.0  # against a donor with too few spikes, since they can only be thinned
DELAYS_MS = (30, 50)  # beyond what any stage compares, and within a population burst or a step of drift
WIDENING = 0.12  # at most, either way, so that on few channels it is no twin of its donor
BLOCK_VALUES = 1 << 22


class Donor(NamedTuple):
    unit: int
    channel: int
    snr: float
    samples: np.ndarray


class Addition(NamedTuple):
    donor: int
    snr: float
    samples: np.ndarray  # in the recording
    spikes: Imitation


def draw_snr(number: int, largest: float, rng: np.random.Generator) -> float:
    """Successive numbers take turns among the bands that the recording reaches. Small cells prevail within each."""
    lows = [low for low in SNR_EDGES if low < largest] or [SNR_EDGES[0]]
    highs = [*lows[1:], max(largest, lows[-1])]
    low, high = lows[number % len(lows)], highs[number % len(lows)]
    return rng.uniform(high**-SIZE_EXPONENT, low**-SIZE_EXPONENT) ** (-1 / SIZE_EXPONENT)


def draw_count(number: int, donors: list[Donor]) -> int:
    """How many spikes an addition should have: as many as one of the larger cells, which are found however rare."""
    larger = sorted(donors, key=lambda donor: -donor.snr)[: max(len(donors) // 2, FEWEST_RATES)]
    counts = sorted(len(donor.samples) for donor in larger)
    return counts[int((number + 0.5) * GOLDEN_RATIO % 1 * len(counts))]


def thinned(samples: np.ndarray, count: int, burst_samples: int, rng: np.random.Generator) -> np.ndarray:
    """Marks about `count` of the spikes, or all. Bursts stay whole."""
    bursts = np.cumsum(np.diff(samples, prepend=samples[0]) > burst_samples)
    return rng.permutation(bursts[-1] + 1)[bursts] < count / len(samples) * (bursts[-1] + 1)


def make_addition(
    filtered: Filtered, motion: Motion, donors: list[Donor], stretch: Chunk, number: int, earlier: list[Addition]
) -> Addition:
    """The same `number` gives the same unit. The `earlier` additions are those to the same copy."""
    rng, probe = np.random.default_rng(number), filtered.probe
    snrs, used = np.array([donor.snr for donor in donors]), [each.donor for each in earlier]
    snr, count = draw_snr(number, snrs.max(), rng), draw_count(number, donors)
    suitability = rng.gumbel(size=len(donors)) - 0.5 * (np.log(snrs / snr / DONOR_RATIO) / DONOR_RATIO_SPREAD) ** 2
    suitability += SHORTFALL_WEIGHT * np.log([min(len(donor.samples) / count, 1) for donor in donors])
    order = np.argsort([used.count(donor.unit) for donor in donors] - suitability)
    for donor in (donors[index] for index in [*order[:DONORS_TRIED], order[0]]):
        real = imitate(filtered, motion, donor.samples, donor.channel)
        # Two imitations of one cell at one place would be twins, which no tissue holds.
        taken = [each.spikes.channels[0] for each in earlier if each.donor == donor.unit]
        move = rigid_move(probe, real.channels, (real.shapes[0] ** 2).sum(axis=1), motion.corrected, taken, rng)
        if move is not None or not probe.has_geometry:
            break
    if move is None:
        move = move_by_nearness(probe, real.channels, taken, rng)

    scale = snr / donor.snr * filtered.noise_counts[move[0]] / filtered.noise_counts[donor.channel]
    shapes = scale * widened(real.shapes, math.exp(rng.uniform(-WIDENING, WIDENING)), filtered.samples(MS_BEFORE))
    delay_ms = rng.choice([-1, 1]) * (rng.uniform(*DELAYS_MS) + used.count(donor.unit) * DELAYS_MS[1])
    samples = donor.samples + filtered.samples(delay_ms)
    kept = (samples >= stretch.start) & (samples < stretch.stop) & ~inside(samples, filtered.dead)
    kept &= np.diff(samples, prepend=-np.inf) > filtered.samples(REFRACTORY_MS)
    kept &= thinned(samples, count, filtered.samples(tuning.BURST_MS), rng)
    return Addition(
        donor.unit, snr, samples[kept], Imitation(move[move >= 0], shapes[:, move >= 0], real.weights[kept])
    )


def hybrid_blocks(filtered: Filtered, stretch: Chunk, additions: list[Addition]) -> Iterator[np.ndarray]:
    """The stretch of the filtered file with the additions in it, as (samples, columns) blocks in order."""
    before, length = filtered.samples(MS_BEFORE), filtered.samples(MS_BEFORE + MS_AFTER)
    for piece in cut(stretch.stop - stretch.start, max(BLOCK_VALUES // filtered.n_columns, length), 0):
        start, stop = stretch.start + piece.start, stretch.start + piece.stop
        block = filtered.read_columns(start - length, stop + length).astype(np.float32)
        for _, _, samples, (channels, shapes, weights) in additions:
            own = slice(*np.searchsorted(samples - before, [start - length, stop]))
            spikes, columns = np.tensordot(weights[own], shapes.mT, 1), filtered.probe.columns[channels]
            for first, spike in zip(samples[own] - before - start + length, spikes, strict=True):
                block[first : first + length, columns] += spike
        block = block[length:-length]
        block[inside(np.arange(start, stop), filtered.dead)] = 0
        yield as_int16(block, 1)
