from unittest.mock import patch

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from snakecircus.learning import pool
from snakecircus.learning.candidate import SPIKE


@given(st.lists(st.lists(st.integers(0, 3), max_size=9), min_size=1, max_size=8), st.integers(1, 9), st.integers(0, 99))
def test_each_label_gets_its_first_events_in_order(chunks, most, unsorted_bytes):
    gathered, labels, first = pool.Pool(5, most), np.concatenate(chunks), 0
    with patch.object(pool, "UNSORTED_BYTES", unsorted_bytes):
        for chunk in chunks:
            spikes = np.zeros(len(chunk), SPIKE)
            spikes["fine_time"] = first + np.arange(len(chunk))
            features = pool.compact(spikes["fine_time"][:, None, None] + np.zeros((2, 3)))
            gathered.add(pool.Events(np.array(chunk, int), spikes, features))
            first += len(chunk)
    for label, events in zip(range(5), gathered.by_label(), strict=True):
        expected = np.flatnonzero(labels == label)
        assert gathered.counts[label] == len(expected)
        features = pool.expanded(events.features)[:, 1, 2]
        assert events.spikes["fine_time"].tolist() == features.tolist() == expected[:most].tolist()


def test_stored_features_are_close_and_huge_ones_keep_their_sign():
    stored = pool.expanded(pool.compact(np.float32([0.3, -1365.7, 1e9, -1e9])))
    assert np.abs(stored - [0.3, -1365.7, 4095.9, -4095.9]).max() < 0.07
