"""Gathers the events of a pass by unit or channel. They are most of the memory that learning needs."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from snakecircus.signal.compiled import kernel
from snakecircus.signal.rounding import as_int16

UNSORTED_BYTES = 4 << 20
STEPS_PER_SD = 8  # of stored features. Rounding adds 0.1% to the noise, and 4,095 times the noise still fits.


class Events(NamedTuple):
    """Spikes, or unexplained peaks, of several units or channels."""

    labels: np.ndarray
    spikes: np.ndarray  # of SPIKE
    features: np.ndarray  # (events, first channels, dimensions) from `compact`


def compact(features: np.ndarray) -> np.ndarray:
    """As int16, which converts many times faster than float16."""
    return as_int16(features, STEPS_PER_SD)


def expanded(stored: np.ndarray) -> np.ndarray:
    return np.multiply(stored, np.float32(1 / STEPS_PER_SD), dtype=np.float32)


def projected(stored: np.ndarray, line: np.ndarray) -> np.ndarray:
    """(events,) the products of compact features with a flat `line`, without expanding them."""
    return _products(np.ascontiguousarray(stored).reshape(len(stored), -1), (line / STEPS_PER_SD).astype(np.float32))


@kernel
def _products(rows: np.ndarray, line: np.ndarray) -> np.ndarray:
    products = np.empty(len(rows), np.float32)
    for row in range(len(rows)):
        product = np.float32(0)
        for at in range(len(line)):
            product += np.float32(rows[row, at]) * line[at]
        products[row] = product
    return products


def joined(parts: list[Events]) -> Events:
    return Events(*map(np.concatenate, zip(*parts, strict=True)))


class Pool:
    """Gathers events until each label has `most`, and never holds all of them twice."""

    def __init__(self, n_labels: int, most: int) -> None:
        self.counts, self.most = np.zeros(n_labels, int), most
        self._unsorted: list[Events] = []
        self._buffers = [[bytearray() for _ in Events._fields] for _ in range(n_labels)]  # these grow in place

    def add(self, events: Events) -> None:
        if sum(part.features.nbytes for part in self._unsorted) > UNSORTED_BYTES:
            self._sort()
        order = np.argsort(events.labels, kind="stable")
        labels = events.labels[order]
        kept = order[self.counts[labels] + np.arange(len(labels)) - np.searchsorted(labels, labels) < self.most]
        self._unsorted.append(_taken(events, kept))
        self.counts += np.bincount(labels, minlength=len(self.counts))

    def by_label(self) -> list[Events]:
        """Something must have been added, and nothing may be afterwards."""
        like = self._unsorted[0]
        self._sort()
        return [Events(*map(_as_array, buffers, like)) for buffers in self._buffers]

    def _sort(self) -> None:
        events, self._unsorted = joined(self._unsorted), []
        order = np.argsort(events.labels, kind="stable")
        bounds = np.searchsorted(events.labels[order], np.arange(len(self.counts) + 1)).tolist()
        for buffers, (low, high) in zip(self._buffers, pairwise(bounds), strict=True):
            if high > low:
                for buffer, column in zip(buffers, _taken(events, order[low:high]), strict=True):
                    buffer.extend(column.data)


def _as_array(buffer: bytearray, like: np.ndarray) -> np.ndarray:
    return np.frombuffer(buffer, like.dtype).reshape(-1, *like.shape[1:])


def _taken(events: Events, indices: np.ndarray) -> Events:
    return Events(*(column.take(indices, axis=0) for column in events))
