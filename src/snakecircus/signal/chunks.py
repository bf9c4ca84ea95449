"""Cutting a recording into chunks, with their padding and dead time."""

from dataclasses import dataclass

import numpy as np

GOLDEN_RATIO = (5**0.5 - 1) / 2  # any first few of its multiples spread evenly between whole numbers


@dataclass(frozen=True)
class Chunk:
    """Owns the samples from `start` to `stop`, and is read with `padding` more on each side."""

    start: int
    stop: int
    padding: int

    @property
    def first(self) -> int:
        return self.start - self.padding

    @property
    def last(self) -> int:
        return self.stop + self.padding

    def owns(self, samples: np.ndarray, dead: np.ndarray) -> np.ndarray:
        """Marks the events that this chunk reports: those inside it and outside dead time."""
        return (samples >= self.start) & (samples < self.stop) & ~inside(samples, dead)


def cut(n_samples: int, size: int, padding: int) -> list[Chunk]:
    """Chunks that cover the recording. The grid depends on `size` alone, so every job sees the same chunks."""
    return [Chunk(start, min(start + size, n_samples), padding) for start in range(0, n_samples, size)]


def alive(chunks: list[Chunk], dead: np.ndarray) -> list[Chunk]:
    """The chunks that are not wholly dead."""
    starts, stops = np.array([(chunk.start, chunk.stop) for chunk in chunks], np.int64).reshape(-1, 2).T
    edges_before = np.searchsorted(dead.ravel(), [starts, stops - 1], "right")
    live = np.flatnonzero((edges_before[0] % 2 == 0) | (edges_before[0] != edges_before[1]))
    return [chunks[index] for index in live]


def spread(chunks: list[Chunk], dead: np.ndarray, most: int) -> list[Chunk]:
    """At most `most` chunks that are not wholly dead, ordered so that any first few span the whole recording."""
    live = alive(chunks, dead)
    places = np.argsort(np.argsort(np.arange(len(live)) * GOLDEN_RATIO % 1))
    return [live[place] for place in places[:most]]


def inside(samples: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Marks the samples in any of `periods`: sorted, disjoint rows of (start, stop), stop excluded."""
    return np.searchsorted(periods.ravel(), samples, "right") % 2 == 1


def union(periods: np.ndarray) -> np.ndarray:
    """Rows of (start, stop) in any order, as sorted and disjoint ones."""
    periods = np.asarray(periods, np.int64).reshape(-1, 2)
    periods = periods[periods[:, 0] < periods[:, 1]]
    if not len(periods):
        return periods
    periods = periods[np.argsort(periods[:, 0])]
    reach = np.maximum.accumulate(periods[:, 1])
    opens = np.r_[True, periods[1:, 0] > reach[:-1]]
    return np.column_stack([periods[opens, 0], reach[np.r_[opens[1:], True]]])
