"""Follows the noise through the recording, channel by channel."""

import logging

import numpy as np

from snakecircus import tuning
from snakecircus.signal.chunks import Chunk, cut, inside
from snakecircus.signal.noise_levels import NoiseMeter
from snakecircus.signal.parallel import ordered_map
from snakecircus.signal.separable import Separable, channel_major
from snakecircus.store.filtered import Filtered

log = logging.getLogger(__name__)


def follow_noise(traces: Filtered, matched: Separable, threads: int) -> tuple[int, np.ndarray, np.ndarray]:
    """The length of a period, each channel's noise in each, and which are disturbed. `matched` gives a noise of 1."""
    size, meter = traces.samples(tuning.NOISE_PERIOD_S * 1000), NoiseMeter(traces.probe, traces.rate_hz)
    periods = cut(traces.n_samples, size, matched.temporal.shape[1])

    def measure(period: Chunk) -> tuple[np.ndarray, float]:
        samples = np.arange(period.start, period.stop, meter.step)
        samples = samples[~inside(samples, traces.dead)]
        if not len(samples):
            return np.zeros(traces.probe.n_channels), 0.0
        block = matched.apply(channel_major(traces.read(period.first, period.last)))
        return meter.variances(block.take(samples - period.first, axis=1))

    levels, loudest = np.zeros((len(periods), traces.probe.n_channels), np.float16), np.zeros(len(periods))
    for period, (variances, largest) in enumerate(ordered_map(measure, periods, threads, "noise")):
        levels[period], loudest[period] = np.sqrt(variances).clip(max=np.finfo(np.float16).max), largest
    live = loudest > 0
    if live.any():
        for own in levels.T:
            own[live] = own[live] / max(float(np.quantile(own[live].astype(float), tuning.USUAL_QUANTILE)), 1.0)
        loudest /= max(np.quantile(loudest[live], tuning.USUAL_QUANTILE), 1.0)
    levels[~live] = 1
    disturbed = loudest > tuning.DISTURBED_VARIANCE
    log.info("The noise is raised in %.1f%% of the recording, which is whitened anew.", 100 * disturbed.mean())
    return size, levels, disturbed
