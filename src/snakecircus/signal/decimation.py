"""The filtered traces at the working rate, at which templates are learned and fitted."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from snakecircus import tuning
from snakecircus.signal.chunks import union
from snakecircus.signal.compiled import kernel
from snakecircus.signal.compiled.lanes import LANES, load, multiply_add, splat, store
from snakecircus.store.filtered import Filtered

HALF_TAPS = 4  # on each side, in working samples
TILE_VALUES = 2048  # at a time, so that they stay in the nearest cache


def working_stride(rate_hz: float) -> int:
    """How many of the recording's samples make one working sample."""
    return max(int(rate_hz // tuning.SLOWEST_WORKING_HZ), 1)


def decimated(filtered: Filtered, stride: int) -> Filtered:
    """The same traces, whose sample i is the recording's sample i * stride."""
    if stride == 1:
        return filtered
    slower: dict[str, Any] = {
        "rate_hz": filtered.rate_hz / stride,
        "n_samples": -(-filtered.n_samples // stride),
        "dead": union(-(-filtered.dead // stride)),
    }
    offsets = np.arange(HALF_TAPS * stride) / stride
    taps = np.sinc(offsets) * np.i0(4 * np.sqrt(1 - (offsets / HALF_TAPS) ** 2))
    taps = (taps / (2 * taps.sum() - taps[0])).astype(np.float32)
    return _Decimated(**vars(filtered) | slower, source=filtered, stride=stride, taps=taps)


@dataclass(frozen=True, kw_only=True)
class _Decimated(Filtered):
    source: Filtered
    stride: int
    taps: np.ndarray  # one half of a symmetric low-pass filter, from its middle

    def read_columns(self, start: int, stop: int) -> np.ndarray:
        block = self.source.read_columns((start - HALF_TAPS) * self.stride, (stop + HALF_TAPS) * self.stride)
        out = np.empty((stop - start, self.n_columns), np.int16)
        _decimate(block, self.taps, self.stride, out)
        return out


@kernel
def _decimate(block: np.ndarray, taps: np.ndarray, stride: int, out: np.ndarray) -> None:
    width, counts, rounded = block.shape[1], block.reshape(-1), out.reshape(-1)
    rows = max(TILE_VALUES // width, 4 * HALF_TAPS)
    # Lanes run beyond a row's end. What they store there, the next row overwrites.
    tile = np.zeros((rows + 2 * HALF_TAPS) * stride * width + LANES, np.float32)
    sums = np.zeros(rows * width + LANES, np.float32)
    for first in range(0, len(out), rows):
        count = min(rows, len(out) - first)
        source = counts[first * stride * width : (first + count + 2 * HALF_TAPS) * stride * width]
        for index in range(len(source)):
            tile[index] = source[index]
        for row in range(count):
            for column in range(0, width, LANES):
                at = (row + HALF_TAPS) * stride * width + column
                total = splat(taps[0]) * load(tile, at)
                for phase in range(1, stride):  # the taps at whole working samples are zero
                    for whole in range(HALF_TAPS):
                        tap = whole * stride + phase
                        pair = load(tile, at - tap * width) + load(tile, at + tap * width)
                        total = multiply_add(splat(taps[tap]), pair, total)
                store(sums, row * width + column, total)
        target = rounded[first * width : (first + count) * width]
        for index in range(len(target)):
            target[index] = np.int32(np.rint(min(max(sums[index], np.float32(-32767)), np.float32(32767))))
