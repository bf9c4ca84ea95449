"""Noise that distant channels share: muscle, the mains, a noisy reference. It is found and regressed out.

Each source reaches each channel with a gain of its own. A delay that differs by channel adds the source's derivative,
which is simply one more source.
"""

from typing import NamedTuple

import numpy as np

from snakecircus import tuning
from snakecircus.probes.probe import Probe
from snakecircus.signal.compiled import kernel

COMPLETION_STEPS = 30  # of the factor analysis; a strong source settles in a few
CHANCE_MARGIN = 3.0  # noise that neighbours share, in space and in time, makes chance stronger than the law says
LEAST_FAR_SHARE = 0.15  # of all channels, that each must be far from for its gain to be known
# A sample's sources are refined until no channel changes by about this much, which only large spikes delay.
MOST_REWEIGHTINGS, SETTLED_SD = 8, 0.1


class SharedSources(NamedTuple):
    gains: np.ndarray  # (sources, channels) float32, orthonormal, in units of each channel's `noise`
    noise: np.ndarray  # (channels,) float32

    def remove(self, traces: np.ndarray) -> None:
        """From contiguous float32 (samples, channels), in place."""
        _remove(traces, self.gains, self.noise, np.float32(tuning.OUTLIER_SD))


def is_wide(probe: Probe) -> bool:
    """Whether shared noise can be told from spikes by its reach."""
    return bool((~_within(probe, tuning.FAR_UM)).mean(axis=1).min() >= LEAST_FAR_SHARE)


def find_sources(sample: np.ndarray, noise: np.ndarray, probe: Probe) -> SharedSources | None:
    """Factor analysis of filtered (samples, channels), which trusts only the covariances of distant channels."""
    noise = noise.astype(np.float32)
    sample = sample / noise
    covariance, near = sample.T @ sample / len(sample), _within(probe, tuning.FAR_UM)
    near_pairs, core = np.nonzero(near), _within(probe, tuning.SPIKE_CORE_UM)
    # Among many channels and few samples, chance alone makes a source this strong (Marchenko and Pastur's law).
    by_chance = (1 + np.sqrt(len(noise) / len(sample))) ** 2 - 1
    least_variance = max(tuning.LEAST_SOURCE_VARIANCE, CHANCE_MARGIN * by_chance)
    factors = np.zeros((0, len(noise)), np.float32)
    while len(factors) < tuning.MOST_SOURCES:
        start = np.random.default_rng(len(factors)).normal(1, 1, len(noise)).astype(np.float32)
        more = _completed(covariance, near_pairs, np.vstack([factors, start / len(noise)]))
        variances = more[-1] ** 2
        # Once a large cell is the strongest thing left, weaker sources are likely to be cells with axons.
        local = (core @ variances).max() > tuning.MOST_LOCAL_SHARE * variances.sum()
        opposed = min(variances[more[-1] > 0].sum(), variances[more[-1] < 0].sum())
        is_difference = len(more) == 1 and opposed > tuning.MOST_OPPOSED_SHARE * variances.sum()
        if variances.sum() < least_variance or local or is_difference:
            break
        factors = more
    return SharedSources(factors / np.linalg.norm(factors, axis=1, keepdims=True), noise) if len(factors) else None


def _completed(covariance: np.ndarray, unknown: tuple[np.ndarray, ...], factors: np.ndarray) -> np.ndarray:
    """(sources, channels), strongest first, whose products match the covariance. Overwrites its `unknown` entries."""
    directions = factors.T
    for _ in range(COMPLETION_STEPS):
        covariance[unknown] = (factors[:, unknown[0]] * factors[:, unknown[1]]).sum(axis=0)
        directions = np.linalg.qr(covariance @ directions)[0]
        variances, turn = np.linalg.eigh(directions.T @ covariance @ directions)
        directions = directions @ turn[:, ::-1]
        factors = (directions * np.sqrt(variances[::-1].clip(0))).T
    return np.ascontiguousarray(factors, np.float32)


def _within(probe: Probe, radius_um: float) -> np.ndarray:
    """(channels, channels) marks the pairs on one shank that are that close."""
    x_um, y_um = probe.positions_um.astype(np.float32).T
    close = (x_um[:, None] - x_um) ** 2 + (y_um[:, None] - y_um) ** 2 <= radius_um**2
    return close & (probe.shanks[:, None] == probe.shanks)


@kernel
def _remove(traces: np.ndarray, gains: np.ndarray, noise: np.ndarray, outlier_sd: np.float32) -> None:
    """Least squares, reweighted until the channels that hold a spike no longer count.

    A plain mean would copy each large spike, upside down, onto every other channel. Each sample starts from the one
    before, which keeps the estimate off the spikes even where they cover half of the channels.
    """
    n_sources, n_channels = gains.shape
    scales, rest = np.float32(1) / noise, np.zeros(n_channels, np.float32)
    sizes, strictness = np.zeros(n_sources, np.float32), np.float32(1 / outlier_sd**2)
    for sample in range(len(traces)):
        row = traces[sample]
        for channel in range(n_channels):
            rest[channel] = row[channel] * scales[channel]
        for source in range(n_sources):
            own, size = gains[source], sizes[source]
            for channel in range(n_channels):
                rest[channel] -= size * own[channel]
        for step in range(MOST_REWEIGHTINGS):
            largest = np.float32(0)
            for source in range(n_sources):
                own, pull, total = gains[source], np.float32(0), np.float32(1e-12)
                for channel in range(n_channels):
                    weight = own[channel] / (np.float32(1) + strictness * rest[channel] * rest[channel])
                    pull += weight * rest[channel]
                    total += weight * own[channel]
                change = pull / total
                for channel in range(n_channels):
                    rest[channel] -= change * own[channel]
                sizes[source] += change
                largest = max(largest, abs(change))
            if step and largest * largest < SETTLED_SD**2 * n_channels:
                break
        for channel in range(n_channels):
            row[channel] = rest[channel] * noise[channel]
