"""A recording, whatever its format: segments of samples laid end to end."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from snakecircus.probes.probe import Probe
from snakecircus.store.filtered import Part


class Source(NamedTuple):
    """What tells whether two segments can follow each other. Empty where the file does not say."""

    file: str = ""
    probe_serial: str = ""
    clock: str = ""  # names the count of samples that `first_sample` belongs to
    first_sample: int = 0


@dataclass(frozen=True)
class Segment:
    """Samples recorded without a pause, as a format's reader describes them. None means that the file does not say."""

    n_samples: int
    n_columns: int
    dtype: np.dtype
    read: Callable[[int, int], np.ndarray]  # (samples, columns) as stored; called from several threads
    rate_hz: float | None = None
    gain: float | np.ndarray | None = None  # µV per count, for all columns or for each
    zero: float | np.ndarray | None = None  # the count that stands for 0 V
    probe: Probe | None = None
    auxiliary: tuple[int, ...] = ()  # columns that are no electrodes: sync, accelerometers, analogue inputs
    unused: tuple[int, ...] = ()  # electrodes that the file rules out, such as a reference site
    delays_samples: np.ndarray | None = None  # (columns,) by how much of a sample each is sampled late
    source: Source = field(default_factory=Source)

    def cut(self, first: int, last: int) -> "Segment":
        return replace(self, n_samples=last - first, read=lambda start, stop: self.read(first + start, first + stop))

    def split(self, pauses: list[int]) -> list["Segment"]:
        """`pauses` are the samples at which recording went on after a pause."""
        return [self.cut(first, last) for first, last in pairwise([0, *pauses, self.n_samples])]


@dataclass(frozen=True)
class Recording:
    """`read(start, stop) * gain` is in µV. Each segment has its rate, gain and zero filled in."""

    segments: tuple[Segment, ...]
    parts: tuple[Part, ...]  # what spike times are given back for; each holds one or more whole segments
    file_format: str
    rate_hz: float
    gain: float
    delays_samples: np.ndarray | None = None  # (columns,) by how much of a sample each is sampled late
    span: tuple[int, int] | None = None  # the samples to sort, if not all: the first, and the one after the last

    @cached_property
    def edges(self) -> np.ndarray:
        """The first sample of each segment, then the recording's length."""
        return np.cumsum([0, *(segment.n_samples for segment in self.segments)], dtype=np.int64)

    @property
    def n_samples(self) -> int:
        return int(self.edges[-1])

    @property
    def n_columns(self) -> int:
        return self.segments[0].n_columns

    @property
    def dtype(self) -> np.dtype:
        return self.segments[0].dtype

    @property
    def probe(self) -> Probe | None:
        return self.segments[0].probe

    @property
    def auxiliary(self) -> tuple[int, ...]:
        return self.segments[0].auxiliary

    @property
    def unused(self) -> tuple[int, ...]:
        return tuple(sorted({column for segment in self.segments for column in segment.unused}))

    def samples(self, milliseconds: float) -> int:
        return round(milliseconds * self.rate_hz / 1000)

    def read(self, start: int, stop: int, columns: np.ndarray | None = None) -> np.ndarray:
        """A new float32 array (samples, columns) in counts from 0 V. `columns` are ascending; all by default."""
        if not 0 <= start <= stop <= self.n_samples:
            raise IndexError(f"Samples {start} to {stop} are not all among the recording's {self.n_samples}.")
        traces = np.empty((stop - start, self.n_columns if columns is None else len(columns)), np.float32)
        stretches = [(slice(None), slice(None))] if columns is None else column_stretches(columns)
        for index in range(np.searchsorted(self.edges, start, "right") - 1, np.searchsorted(self.edges, stop)):
            segment, first = self.segments[index], int(self.edges[index])
            low, high = max(start, first), min(stop, first + segment.n_samples)
            if low < high:
                stored = segment.read(int(low) - first, int(high) - first)
                zero = np.broadcast_to(np.asarray(segment.zero), self.n_columns)
                scale = np.broadcast_to(np.asarray(segment.gain) / self.gain, self.n_columns)
                for own, channels in stretches:
                    _convert(stored[:, own], zero[own], scale[own], traces[low - start : high - start, channels])
        return traces


def column_stretches(columns: np.ndarray) -> list[tuple[slice, slice]]:
    """Each run of consecutive columns, and its place among `columns`. Slices copy several times faster than indices."""
    edges = [0, *(1 + np.flatnonzero(np.diff(columns) != 1)).tolist(), len(columns)]
    return [(slice(columns[low], columns[high - 1] + 1), slice(low, high)) for low, high in pairwise(edges)]


def _convert(stored: np.ndarray, zero: np.ndarray, scale: np.ndarray, out: np.ndarray) -> None:
    with np.errstate(over="ignore", invalid="ignore"):  # what does not fit becomes infinite, which is damage
        if zero.any():
            np.subtract(stored, zero.astype(np.promote_types(stored.dtype, np.float32)), out=out, casting="same_kind")
        else:
            out[:] = stored
        if (scale != 1).any():
            out *= scale.astype(np.float32)
