"""Finding threshold crossings in whitened traces."""

from typing import NamedTuple

import numpy as np

from snakecircus.signal.compiled import kernel
from snakecircus.signal.separable import rank_one
from snakecircus.signal.subsample import PHASES

SIGNS = {"negative": (-1,), "positive": (1,), "both": (-1, 1)}
SAME_PEAK_MS = 0.25  # peaks this close on neighbouring channels are one event
SCAN = 64


class Peaks(NamedTuple):
    fine_times: np.ndarray
    channels: np.ndarray
    heights: np.ndarray  # signed


class Detector(NamedTuple):
    """A peak is the largest value within some samples, on its own channel and on its neighbours."""

    taps: np.ndarray
    thresholds: np.ndarray  # (channels,)
    peaks: str
    neighbours: np.ndarray  # (channels, width), each channel first, padded with -1
    own_samples: int
    neighbour_samples: int
    between_samples: bool = True

    def find(self, traces: np.ndarray, padding: int) -> Peaks:
        """The peaks of (channels, samples) that are at least `padding` samples from its ends, by channel."""
        traces = filtered_in_time(traces, self.taps)
        reach = max(self.own_samples, 1), max(self.neighbour_samples, 1)
        signs = SIGNS[self.peaks]
        bounds = float(min(*signs, 0)), float(max(*signs, 0))
        found = _find_peaks(traces, self.thresholds, *bounds, self.neighbours, *reach, max(padding, *reach))
        channels, samples = np.divmod(found, traces.shape[1])
        before, heights, after = (traces[channels, samples + step] for step in (-1, 0, 1))
        offsets = (before - after) / (2 * (before - 2 * heights + after)) if self.between_samples else 0
        return Peaks(samples * PHASES + np.rint(np.clip(offsets, -0.5, 0.5) * PHASES).astype(int), channels, heights)


def filtered_in_time(traces: np.ndarray, taps: np.ndarray) -> np.ndarray:
    if len(taps) == 1:
        return traces
    each_alone = np.arange(len(traces))[:, None]
    return rank_one(each_alone, np.ones(each_alone.shape), taps).apply(traces)


@kernel
def _find_peaks(
    traces: np.ndarray,
    thresholds: np.ndarray,
    down: float,
    up: float,
    neighbours: np.ndarray,
    own_samples: int,
    neighbour_samples: int,
    padding: int,
) -> np.ndarray:
    """Flat indices of the peaks. A value's size is the larger of its products with `down` and `up`."""
    n_samples, downwards, upwards = traces.shape[1], np.float32(down), np.float32(up)
    found = []
    for channel in range(len(traces)):
        threshold = thresholds[channel]
        for start in range(padding, n_samples - padding, SCAN):
            block = traces[channel, start : min(start + SCAN, n_samples - padding)]
            crossed = False
            for index in range(len(block)):
                crossed |= (block[index] * downwards > threshold) | (block[index] * upwards > threshold)
            for sample in range(start, start + len(block) if crossed else start):
                size = max(traces[channel, sample] * downwards, traces[channel, sample] * upwards)
                largest = size > threshold
                for other in neighbours[channel]:
                    if other < 0 or not largest:
                        break
                    reach = own_samples if other == channel else neighbour_samples
                    for at in range(sample - reach, sample + reach + 1):
                        rival = max(traces[other, at] * downwards, traces[other, at] * upwards)
                        if rival > size or (rival == size and (other, at) < (channel, sample)):
                            largest = False
                            break
                if largest:
                    found.append(channel * n_samples + sample)
    return np.array(found, np.int64)
