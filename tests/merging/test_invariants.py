import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom

from snakecircus.merging.evidence import Windows, binomial_tail, weigh
from snakecircus.merging.grouping import Group
from snakecircus.merging.joining import join_trains
from snakecircus.signal.chunks import inside, union
from snakecircus.store.result import Train
from snakecircus.store.snippets import read_snippets, snippets_on
from snakecircus.units.correlograms import correlogram, count_lags
from snakecircus.units.likeness import compare_neighbours
from snakecircus.units.quality import live_time

trains = st.lists(st.integers(0, 400), unique=True, min_size=1).map(lambda times: np.sort(times) + 2**33)


@given(trains, trains, st.integers(0, 50))
def test_lags_are_counted_as_by_brute_force(first, second, reach):
    lags = (second[:, None] - first).ravel()
    assert count_lags(first, second, reach).tolist() == [np.sum(lags == lag) for lag in range(-reach, reach + 1)]


def test_a_flat_correlogram_stays_flat_when_bins_are_no_whole_samples():
    assert np.allclose(correlogram(np.array([500]), np.arange(1000), np.arange(-9, 10) * 24.414), 24.414)


@given(st.integers(0, 5000), st.integers(0, 5000), st.floats(0.01, 0.99))
def test_the_binomial_tail_is_scipys(most, trials, chance):
    assert binomial_tail(most, trials, chance) == pytest.approx(binom.cdf(most, trials, chance), rel=1e-6, abs=1e-200)


def test_independent_cells_show_a_sign_no_more_often_than_its_chance(firing):
    windows = Windows.at(20000, 1, 60 * 20000)
    found = [weigh(firing(10, 60), firing(4, 60), 1, 0.6, windows) for _ in range(1000)]
    assert sum(bool(each.sign) and each.chance <= 0.01 for each in found) <= 10


@given(trains, trains, st.integers(-20, 20))
def test_joining_keeps_all_amplitude_and_leaves_no_double(first, second, shift):
    members = [Train(samples, np.ones(len(samples), "f4"), np.ones(len(samples), "f4")) for samples in (first, second)]
    joined = join_trains(Group({0: 0, 1: shift}, first), members, np.array([2.0, 1.0]), 8, correct_lag=True)
    assert np.all(np.diff(joined.samples) > 8)
    assert np.isin(joined.samples, np.r_[first, second + shift]).all()
    assert joined.amplitudes.sum() == len(first) + len(second) / 2


@given(st.integers(0, 100))
def test_likeness_is_that_of_the_dense_waveforms(seed):
    rng = np.random.default_rng(seed)
    channels, waveforms = np.array([[2, 0, 3, -1], [0, 4, 2, 1]]), rng.normal(size=(2, 4, 30))
    waveforms[channels < 0] = 0
    dense = np.zeros((2, 6, 30))
    dense[[[0], [1]], channels] = waveforms
    products = sum(np.correlate(second, first, "full") for first, second in zip(*dense, strict=True))[19:40]
    found = compare_neighbours(channels, waveforms)[0, 1]
    assert found.correlation == pytest.approx(products.max() / np.linalg.norm(dense[0]) / np.linalg.norm(dense[1]))
    assert found.lag == products.argmax() - 10


@given(st.lists(st.tuples(st.integers(0, 60), st.integers(0, 60))))
def test_live_time_counts_the_samples_outside_dead_time(periods):
    dead, samples = union(periods), np.arange(70)
    assert live_time(samples, dead).tolist() == np.r_[0, np.cumsum(~inside(samples, dead))][:-1].tolist()


def test_snippets_are_the_files_samples_near_and_far_apart_and_at_the_ends(fitted):
    filtered = fitted([], seconds=15, traces=True, columns=[0, 2, 5, 9]).filtered
    starts = np.array([-5, 0, 3, 40_000, 209_700, 209_720, 299_990])
    channels = np.random.default_rng(0).integers(4, size=(len(starts), 3))
    expected = [filtered.read(start, start + 30).T[own] for start, own in zip(starts, channels, strict=True)]
    assert np.array_equal(read_snippets(filtered, starts, channels, 30), expected)
    expected = [filtered.read(start, start + 30).T[channels[0]] for start in starts]
    assert np.array_equal(snippets_on(filtered, starts, channels[0], 30), expected)
