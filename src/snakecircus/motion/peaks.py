"""Clear peaks of either sign, and where on the probe they come from."""

from dataclasses import dataclass

import numpy as np

from snakecircus import tuning
from snakecircus.probes.probe import Probe
from snakecircus.signal.chunks import Chunk, cut, spread
from snakecircus.signal.compiled import kernel
from snakecircus.signal.parallel import ordered_map
from snakecircus.store.filtered import Filtered

# These three bound the memory, whatever the duration and the number of channels.
MOST_PEAKS = 1_500_000
MOST_PERIODS = 7200
BLOCK_VALUES = 1_000_000


@dataclass(frozen=True)
class Peaks:
    """In order of period."""

    periods: np.ndarray  # which period of the recording (a second, in all but the longest) holds each peak
    times_s: np.ndarray
    shanks: np.ndarray
    across_um: np.ndarray
    depths_um: np.ndarray
    sizes: np.ndarray  # signed, in standard deviations of the noise

    def __len__(self) -> int:
        return len(self.periods)

    def subset(self, keep: np.ndarray | slice) -> "Peaks":
        return Peaks(*(values[keep] for values in vars(self).values()))

    @staticmethod
    def joined(parts: list["Peaks"]) -> "Peaks":
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return Peaks(*map(np.concatenate, columns)) if parts else Peaks(*np.zeros((6, 0)))


def find_peaks(filtered: Filtered, threads: int) -> Peaks:
    """A bounded sample of the peaks of every period."""
    probe = filtered.probe
    neighbours = probe.neighbourhoods(tuning.FOOTPRINT_UM, tuning.FOOTPRINT_CHANNELS)
    shank_indices = np.unique(probe.shanks, return_inverse=True)[1].astype(np.int16)
    inner_um = _inner_depths_um(probe)
    thresholds = np.clip(tuning.MOTION_THRESHOLD_SD * filtered.noise_counts, 1, 32767).astype(np.int16)
    exclusion, snippet = max(filtered.samples(tuning.EXCLUSION_MS), 1), filtered.samples(tuning.FOOTPRINT_MS)
    noise = float(np.median(filtered.noise_counts)) or 1.0
    period_size = max(filtered.samples(1000), -(-filtered.n_samples // MOST_PERIODS))
    periods = cut(filtered.n_samples, period_size, exclusion)
    quota = MOST_PEAKS // max(len(periods), 1)

    def in_block(block: Chunk) -> Peaks:
        traces = filtered.read(block.first, block.last)
        samples, channels = _extremes(traces, thresholds, neighbours, exclusion)
        owned = block.owns(samples + block.first, filtered.dead)
        samples, channels = samples[owned], channels[owned]
        footprints = _footprints(traces, samples, neighbours[channels], snippet)
        across_um, depths_um = _locate(footprints, probe.positions_um[neighbours[channels]]).T
        sizes = np.sign(traces[samples, channels]) * np.linalg.norm(footprints, axis=1) / noise
        samples = samples + block.first
        in_periods, times_s = (samples // period_size).astype(np.int16), (samples / filtered.rate_hz).astype(np.float32)
        measures = np.array([across_um, depths_um, sizes], np.float32)
        peaks = Peaks(in_periods, times_s, shank_indices[channels], *measures)
        return peaks.subset((depths_um > inner_um[channels, 0]) & (depths_um < inner_um[channels, 1]))

    def in_period(period: Chunk) -> Peaks:
        size = max(BLOCK_VALUES // filtered.n_columns, 20 * exclusion)
        starts = range(period.start, period.stop, size)
        blocks = [Chunk(start, min(start + size, period.stop), exclusion) for start in starts]
        found: list[Peaks] = []
        for block in spread(blocks, filtered.dead, len(blocks)):
            found.append(in_block(block))
            if sum(map(len, found)) >= quota:
                break
        return Peaks.joined(found).subset(slice(quota))

    return Peaks.joined(list(ordered_map(in_period, periods, threads, "motion")))


def _inner_depths_um(probe: Probe) -> np.ndarray:
    """(channels, 2): each channel's shank less its ends, where cells that move on beyond it seem to stand still."""
    limits = np.empty((probe.n_channels, 2))
    for shank in np.unique(probe.shanks):
        depths_um = probe.positions_um[probe.shanks == shank, 1]
        end_um = min(tuning.END_UM, np.ptp(depths_um) / 6)
        limits[probe.shanks == shank] = depths_um.min() + end_um, depths_um.max() - end_um
    return limits


def _locate(footprints: np.ndarray, positions_um: np.ndarray) -> np.ndarray:
    """(peaks, 2) centres of (peaks, channels) footprints on channels at (peaks, channels, 2).

    A footprint's skirt does not count. The neighbourhood cuts it off, which would pull the centre towards the peak
    channel and so hide motion.
    """
    weights = np.maximum(footprints - tuning.SKIRT * footprints.max(axis=1, keepdims=True), 0)
    return np.einsum("pc,pcd->pd", weights, positions_um) / weights.sum(axis=1, keepdims=True)


@kernel
def _extremes(
    traces: np.ndarray, thresholds: np.ndarray, neighbours: np.ndarray, exclusion: int
) -> tuple[np.ndarray, np.ndarray]:
    """The samples and channels that pass the threshold and outdo all around them. Of equals, the first wins."""
    n_samples, n_channels = traces.shape
    found = np.empty((2, (n_samples // exclusion + 1) * n_channels), np.int64)
    count = 0
    for sample in range(exclusion, n_samples - exclusion):
        row = traces[sample]
        crossed = False
        for channel in range(n_channels):
            crossed |= (row[channel] > thresholds[channel]) | (row[channel] < -thresholds[channel])
        if not crossed:
            continue
        for channel in range(n_channels):
            size = abs(np.int32(row[channel]))
            if size <= thresholds[channel]:
                continue
            beaten = False
            for step in range(2 * exclusion + 1):
                lag = (step + 1) // 2 * (1 if step % 2 else -1)  # the nearest first, as it is likeliest to win
                for other in neighbours[channel]:
                    if other >= 0:
                        earlier = lag < 0 or (lag == 0 and other < channel)
                        beaten |= bool(abs(np.int32(traces[sample + lag, other])) + earlier > size)
                if beaten:
                    break
            if not beaten:
                found[0, count], found[1, count] = sample, channel
                count += 1
    return found[0, :count], found[1, :count]


def _footprints(traces: np.ndarray, samples: np.ndarray, channels: np.ndarray, snippet: int) -> np.ndarray:
    """(peaks, channels): how much of the first channel's waveform each channel holds. Less noisy than its peak."""
    around = samples[:, None] + np.arange(-snippet, snippet + 1)
    waveforms = traces.take(around[:, :, None] * traces.shape[1] + channels[:, None]).astype(np.float32)
    shapes = waveforms[:, :, 0] / np.linalg.norm(waveforms[:, :, 0], axis=1, keepdims=True)
    return np.einsum("ps,psc->pc", shapes, waveforms) * (channels >= 0)
