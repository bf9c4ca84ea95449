from types import SimpleNamespace

import numpy as np
import pytest

from snakecircus.learning.candidate import SPIKE, CandidateUnit
from snakecircus.learning.fragments import merge_fragments
from snakecircus.learning.pool import compact
from snakecircus.learning.sameness import are_one_cell
from snakecircus.signal.subsample import PHASES

WHITENED = SimpleNamespace(
    basis=SimpleNamespace(n_samples=30, components=np.eye(30, dtype=np.float32)[9:12]),
    rate_hz=10_000,
    follows_time=False,
    drift_weights=lambda displacements_um: np.ones((len(displacements_um), 1), np.float32),
)
SAMPLES = 1000 * np.arange(1, 301)


def candidate(size, samples, amplitudes=1):
    """`size` is the trough on the first of two channels, or on both."""
    shapes, spikes = np.zeros((1, 2, 30), np.float32), np.zeros(len(samples), SPIKE)
    shapes[0, : np.size(size), 10] = -np.array(size)
    spikes["fine_time"], spikes["amplitude"] = samples * PHASES, amplitudes
    residuals = np.zeros((len(samples), 2, 3), np.int16)
    return CandidateUnit(np.arange(2), shapes, np.array([[len(samples)]]), spikes, residuals, 1.0)


def sizes_after_mending(candidates, final):
    return [round(float(-each.waveform.sum())) for each in merge_fragments(candidates, 30, WHITENED, final)[0]]


@pytest.mark.parametrize("final", [False, True])
def test_a_piece_that_always_fires_with_a_unit_is_added_to_it(final):
    assert sizes_after_mending([candidate(30, SAMPLES), candidate(12, SAMPLES + 5)], final) == [42]


@pytest.mark.parametrize("final", [False, True])
def test_a_large_unit_survives_neighbours_that_fit_its_leftovers(final):
    neighbours = [candidate(12, np.r_[SAMPLES[third::3] + 5, SAMPLES[:40] + 200 * (third + 1)]) for third in range(3)]
    assert sizes_after_mending([candidate(30, SAMPLES), *neighbours], final)[0] == 30


@pytest.mark.parametrize("leftover_amplitude, sizes", [(0.4, [90, 20]), (1, [90])])
def test_a_rare_cell_is_kept_if_the_leftovers_that_it_also_fits_are_small(leftover_amplitude, sizes):
    samples, amplitudes = np.r_[SAMPLES[:60] + 5, SAMPLES[:40] + 300], np.repeat([leftover_amplitude, 1], [60, 40])
    assert sizes_after_mending([candidate(90, SAMPLES), candidate(20, samples, amplitudes)], final=True) == sizes


@pytest.mark.parametrize(
    "size, lag, count, left_over, is_cell",
    [(8, 0, 20, 5, True), (2, 0, 20, 5, False), (8, 10, 20, 5, False), (8, 0, 8, 5, False), (8, 0, 20, 1, False)],
    ids=["a cell", "a leftover", "a synapse", "too few", "synchrony"],
)
def test_what_two_busy_units_seldom_fit_together_is_tried_as_a_cell(size, lag, count, left_over, is_cell):
    first, second = candidate(12, SAMPLES), candidate((0, size), np.r_[SAMPLES[:count] + lag, SAMPLES + 300])
    first.residuals[:count, 0, 2] = compact(np.array([left_over]))
    kept, new = merge_fragments([first, second], 30, WHITENED, final=False)
    assert (len(kept), [len(own) for own in new]) == (2, [count] * is_cell)
    for own in new:
        assert own.waveform[:, 10:12] == pytest.approx(np.array([[-12, 5], [-8, 0]]), abs=0.05)


@pytest.mark.parametrize("amplitude, is_one_cell", [(0.3, False), (0.9, True)], ids=["strays", "on its way"])
def test_only_spikes_of_full_size_bridge_the_gap_between_two_units(amplitude, is_one_cell):
    rng, sizes, units = np.random.default_rng(0), np.array([[24, 12], [12, 24]]), []
    for side, own in enumerate(sizes):
        units.append(candidate(own, SAMPLES + 500 * side, np.repeat([amplitude, 1], [60, 240])))
        residuals = rng.normal(0, 1, units[-1].residuals.shape)
        residuals[:60, :, 1] += amplitude * (own - sizes.mean(axis=0))
        units[-1].residuals[:] = compact(residuals)
    assert are_one_cell(*units, 0, WHITENED, least_distance=3, cc_merge=0.99) == is_one_cell
