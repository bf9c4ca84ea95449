"""`<name>.templates.hdf5`: what fitting looks for."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Templates:
    """Sparse waveforms in the whitened traces, in standard deviations of the noise, at amplitude 1."""

    channels: np.ndarray  # (templates, width) the peak channel first, padded with -1
    waveforms: np.ndarray  # (templates, width, samples) float32, zero on the padding
    drift_terms: np.ndarray  # (templates, terms, width, samples) how waveforms change with drift or time, if they do
    peak_sample: int
    amplitude_limits: np.ndarray  # (templates, 2)
    amplitude_spreads: np.ndarray  # (templates,) standard deviation
    rates_hz: np.ndarray  # (templates,) expected firing rate
    noise_variances: np.ndarray  # (templates,) of the background along the template; 1 for white noise
    n_hidden: int = 0  # the last ones are fitted so that no other takes their spikes, but those are not reported
    stride: int = 1  # a sample of the waveforms is this many of the recording's

    @property
    def window(self) -> tuple[int, int]:
        """In the recording's samples: how long before a spike's time its waveform starts, and how long it lasts."""
        return self.peak_sample * self.stride, self.waveforms.shape[2] * self.stride

    def __len__(self) -> int:
        return len(self.channels)
