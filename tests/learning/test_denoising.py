import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from snakecircus.learning.denoising import denoised

N_SPIKES = 25


def noisy_means(n_units, n_shapes, width, rng):
    true = rng.normal(size=(n_units, n_shapes, width, 1)) * np.sin(np.arange(30) / 3)
    return true, (true + rng.normal(size=true.shape) / N_SPIKES**0.5).astype(np.float32)


def test_most_of_the_noise_goes_and_the_error_says_how_much_is_left():
    true, means = noisy_means(50, 1, 20, np.random.default_rng(0))
    clean, errors = denoised(means, np.full((50, 1, 1), N_SPIKES), np.ones((50, 20), bool))
    left = ((clean - true) ** 2).sum(axis=(1, 2, 3)).mean()
    assert left < 0.15 * 20 * 30 / N_SPIKES
    assert errors.mean() == pytest.approx(left, rel=0.3)


@given(st.integers(1, 3), st.integers(1, 40), st.integers(0, 999))
def test_many_units_at_once_give_what_each_gives_alone(n_shapes, width, seed):
    rng = np.random.default_rng(seed)
    means, present = noisy_means(3, n_shapes, width, rng)[1], np.arange(width) < rng.integers(1, width + 1, (3, 1))
    precisions = np.eye(n_shapes) * rng.uniform(5, N_SPIKES, (3, 1, 1))
    together, errors = denoised(means, precisions, present)
    for unit, channels in enumerate(present):
        alone, error = denoised(means[unit][:, channels], precisions[unit], channels[channels])
        assert together[unit][:, channels] == pytest.approx(alone, abs=1e-3)
        assert errors[unit] == pytest.approx(error)
        assert not together[unit][:, ~channels].any()
