"""Cuts spikes out of the filtered file."""

import os
from collections.abc import Iterator

import numpy as np

from snakecircus.store.filtered import Filtered

BLOCK_BYTES = 4 << 20
SKIP_BYTES = 256 << 10  # a shorter gap between spikes is quicker to read through than to skip


def read_snippets(filtered: Filtered, starts: np.ndarray, channels: np.ndarray, length: int) -> np.ndarray:
    """(spikes, width, length) in counts, from ascending `starts` and each spike's `channels` (spikes, width)."""
    snippets, columns = np.empty((*channels.shape, length), np.int16), filtered.probe.columns[channels]
    for run in _runs(starts, bytes_per_sample=2 * filtered.n_columns):
        first, last = int(starts[run.start]), int(starts[run.stop - 1])
        block = filtered.read_columns(first, last + length)
        # What sliding_window_view gives, without the checks that would double the cost of a lone spike.
        shape, strides = (last - first + 1, filtered.n_columns, length), (*block.strides, block.strides[0])
        windows = np.ndarray(shape, block.dtype, block, strides=strides)
        snippets[run] = windows[starts[run, None] - first, columns[run]]
    return snippets


def snippets_on(filtered: Filtered, starts: np.ndarray, channels: np.ndarray, length: int) -> np.ndarray:
    """As `read_snippets`, but quicker for spikes that lie far apart and share their `channels` (width,)."""
    snippets, columns = np.empty((len(starts), length, len(channels)), np.int16), filtered.probe.columns[channels]
    block = np.empty((length, filtered.n_columns), np.int16)
    with open(filtered.path, "rb", buffering=0) as file:
        for start, snippet in zip(starts.tolist(), snippets, strict=True):
            whole = start >= 0 and os.preadv(file.fileno(), [block.data], start * block.strides[0]) == block.nbytes
            (block if whole else filtered.read_columns(start, start + length)).take(columns, 1, snippet, "clip")
    return snippets.mT


def _runs(starts: np.ndarray, bytes_per_sample: int) -> Iterator[slice]:
    """The spikes to read together."""
    offsets = starts * bytes_per_sample
    breaks = (np.diff(offsets) > SKIP_BYTES) | (np.diff(offsets // BLOCK_BYTES) > 0)
    edges = [0, *(np.flatnonzero(breaks) + 1), len(starts)] if len(starts) else []
    return map(slice, edges[:-1], edges[1:])
