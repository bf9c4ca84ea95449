import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from snakecircus.signal.snippets import cut_features, cut_snippets, feature_filters
from snakecircus.signal.subsample import PHASES


@given(st.integers(8, 50), st.integers(1, 20), st.integers(0, 999))
def test_features_are_the_snippets_in_the_basis(n_samples, n_dimensions, seed):
    rng = np.random.default_rng(seed)
    traces, components = (rng.normal(size=shape).astype(np.float32) for shape in ((5, 200), (n_dimensions, n_samples)))
    starts, channels = rng.integers(10 * PHASES, 100 * PHASES, 7), np.c_[rng.integers(5, size=(7, 3)), [-1] * 7]
    expected = cut_snippets(traces, starts, channels, n_samples) @ components.T
    assert cut_features(traces, starts, channels, feature_filters(components)) == pytest.approx(expected, abs=1e-4)
