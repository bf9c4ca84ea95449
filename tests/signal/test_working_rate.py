"""Decimation to the working rate."""

import numpy as np
import pytest

from snakecircus.probes.probe import Probe
from snakecircus.signal.decimation import decimated, working_stride
from snakecircus.simulation import grid
from snakecircus.store.filtered import Filtered


@pytest.fixture
def stored(tmp_path):
    def store(counts, dead=()):
        counts.astype("<i2").tofile(path := tmp_path / "a.filtered.dat")
        n_channels, dead = counts.shape[1], np.array(dead, np.int64).reshape(-1, 2)
        probe = Probe(np.arange(n_channels), grid(1, n_channels), np.zeros(n_channels, int), 60)
        return Filtered(path, 30_000, *counts.shape, 1.0, probe, np.ones(n_channels), dead, (), {})

    return store


def test_the_working_rate_is_never_below_14_khz():
    assert [working_stride(rate_hz) for rate_hz in (8000, 20_000, 27_999, 28_000, 30_000, 44_100)] == [1, 1, 1, 2, 2, 3]


@pytest.mark.parametrize(("stride", "n_channels"), [(2, 1), (2, 13), (2, 40), (2, 385), (3, 4)])
def test_slow_waves_keep_their_size_and_time_and_fast_ones_go(stored, stride, n_channels):
    phases = 2 * np.pi * np.arange(6001)[:, None] / stride
    slow, fast = (1000 * np.sin(cycles * phases + np.arange(n_channels)) for cycles in (0.2, 0.8))
    working = decimated(stored(np.rint(slow + fast)), stride)
    assert (working.rate_hz, working.n_samples) == (30_000 / stride, len(slow[::stride]))
    np.testing.assert_allclose(working.read(0, working.n_samples)[5:-5], slow[::stride][5:-5], atol=15)


@pytest.mark.parametrize("n_channels", [3, 40])
def test_a_sample_does_not_depend_on_where_reading_starts(stored, n_channels):
    working = decimated(stored(np.random.default_rng(0).integers(-32767, 32768, (5001, n_channels))), 2)
    pieces = [working.read(*ends) for ends in ((-30, 1), (1, 778), (778, 2530))]
    assert np.array_equal(np.concatenate(pieces), working.read(-30, 2530))


def test_a_working_sample_is_dead_if_the_recording_s_is(stored):
    working = decimated(stored(np.zeros((100, 1)), [(0, 3), (11, 12), (20, 21), (22, 30)]), 2)
    assert working.dead.tolist() == [[0, 2], [10, 15]]
