"""Measures a unit's waveform in the filtered traces."""

from typing import NamedTuple

import numpy as np

from snakecircus.probes.probe import Probe
from snakecircus.signal.statistics import evenly
from snakecircus.store.filtered import Filtered
from snakecircus.store.snippets import snippets_on

SNIPPETS = 100
NEAREST_CHANNELS = 12  # what phy shows of a unit
IQR_PER_SD = 1.349


class Waveform(NamedTuple):
    channels: np.ndarray  # (width,) by falling peak-to-peak size
    median_uv: np.ndarray  # (width, samples)
    spread_uv: np.ndarray  # (width, samples)

    @property
    def peak_uv(self) -> float:
        return float(np.abs(self.median_uv[0]).max())

    def improved(self, first: "Waveform") -> "Waveform":
        """With a better measurement of its first channels."""
        rows = (np.concatenate([new, old[len(new) :]]) for new, old in zip(first, self, strict=True))
        return _by_size(*rows)


def _by_size(channels: np.ndarray, median_uv: np.ndarray, spread_uv: np.ndarray) -> Waveform:
    order = np.argsort(-np.ptp(median_uv, axis=1), kind="stable")
    return Waveform(channels[order], median_uv[order], spread_uv[order])


def channels_to_measure(template_channels: np.ndarray, probe: Probe) -> np.ndarray:
    own = template_channels[template_channels >= 0]
    return np.union1d(own, probe.near(own[0], most=NEAREST_CHANNELS))


def sampled(spikes: np.ndarray) -> np.ndarray:
    """Those whose snippets stand for a unit."""
    return spikes[evenly(len(spikes), SNIPPETS)]


def measure_waveform(filtered: Filtered, starts: np.ndarray, channels: np.ndarray, length: int) -> Waveform:
    return waveform_of(snippets_on(filtered, sampled(starts), channels, length), channels, filtered.uv_per_count)


def waveform_of(snippets: np.ndarray, channels: np.ndarray, uv_per_count: float) -> Waveform:
    """Quartiles over spikes, which other cells' overlapping spikes hardly move."""
    # A vectorised sort is several times quicker than np.percentile's selection.
    ranked = np.sort(np.moveaxis(snippets, 0, -1).astype(np.float32, order="C"))
    low, median, high = (_quantile(ranked, share) * np.float32(uv_per_count) for share in (0.25, 0.5, 0.75))
    return _by_size(channels, median, (high - low) / IQR_PER_SD)


def position_um(waveform: Waveform, probe: Probe) -> np.ndarray:
    return centre_um(np.ptp(waveform.median_uv, axis=1), waveform.channels, probe, share=0.5)


def centre_um(sizes: np.ndarray, channels: np.ndarray, probe: Probe, share: float) -> np.ndarray:
    """(..., 2) the centre of mass of what exceeds `share` of the largest of (..., channels). NaN without geometry."""
    weights = np.maximum(sizes - share * sizes.max(axis=-1, keepdims=True), 0).astype(float)
    weights[..., 0] += 1e-9
    centres = weights @ probe.positions_um[channels] / weights.sum(axis=-1, keepdims=True)
    return centres if probe.has_geometry else np.full_like(centres, np.nan)


def _quantile(ranked: np.ndarray, share: float) -> np.ndarray:
    place = share * (ranked.shape[-1] - 1)
    return (ranked[..., int(np.floor(place))] + ranked[..., int(np.ceil(place))]) / 2
