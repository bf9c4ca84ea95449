import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from snakecircus.filtering.damage import find_damage


@given(st.integers(0, 969), st.integers(29, 31), st.integers(0, 4))
def test_a_stuck_millisecond_is_found_wherever_it_starts(start, length, channel):
    traces = np.random.default_rng(0).normal(size=(1000, 5)).astype(np.float32)
    traces[start : start + length, channel] = 7
    damage = {own: periods.tolist() for own, periods in find_damage(traces, 30000, False).items()}
    assert damage == ({channel: [[start, start + length]]} if length >= 30 else {})
