"""Values as 16-bit integers, in which traces and features are stored."""

import numpy as np

from snakecircus.signal.compiled import kernel


def as_int16(values: np.ndarray, scale: float) -> np.ndarray:
    """`values` times `scale`, rounded and clipped."""
    stored = np.empty(values.shape, np.int16)
    _round(np.ascontiguousarray(values, np.float32).reshape(-1), np.float32(scale), stored.reshape(-1))
    return stored


@kernel
def _round(source: np.ndarray, scale: np.float32, target: np.ndarray) -> None:
    for index in range(len(source)):
        target[index] = np.int32(np.rint(min(max(source[index] * scale, np.float32(-32767)), np.float32(32767))))
