"""How alike neighbouring waveforms are."""

from typing import NamedTuple

import numpy as np

Pair = tuple[int, int]  # the lower number first


class Likeness(NamedTuple):
    correlation: float  # normalised, at the best lag
    lag: int  # samples by which the second waveform comes later than the first


def compare_neighbours(channels: np.ndarray, waveforms: np.ndarray, stride: int = 1) -> dict[Pair, Likeness]:
    """Compares the pairs of which one reaches the other's peak channel.

    channels: (units, width), the peak channel first, padded with -1. waveforms: (units, width, samples), each sample
    `stride` of those in which the lags are counted.
    """
    reach = waveforms.shape[2] // 3
    lags, size = np.arange(-reach * stride, reach * stride + 1), waveforms.shape[2] + reach
    spectra = np.fft.rfft(waveforms, size)
    norms = np.maximum(sizes(waveforms), 1e-12)
    found: dict[Pair, Likeness] = {}
    for first, others in _neighbours(channels).items():
        shared = (channels[others, :, None] == channels[first]) & (channels[first] >= 0)
        facing = spectra[first].conj()[shared.argmax(axis=2)] * shared.any(axis=2)[:, :, None]
        products = np.fft.irfft((facing * spectra[others]).sum(axis=1), size * stride)[:, lags] * stride
        correlations = (products.max(axis=1) / (norms[first] * norms[others])).clip(max=1).tolist()
        best_lags = lags[products.argmax(axis=1)].tolist()
        found |= {
            (first, second): Likeness(*best) for second, *best in zip(others, correlations, best_lags, strict=True)
        }
    return found


def sizes(waveforms: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ucs,ucs->u", waveforms, waveforms))


def _neighbours(channels: np.ndarray) -> dict[int, list[int]]:
    """For each unit, its neighbours with a higher number."""
    peaking: dict[int, list[int]] = {}
    for unit, row in enumerate(channels.tolist()):
        peaking.setdefault(row[0], []).append(unit)
    neighbours: dict[int, set[int]] = {}
    for unit, row in enumerate(channels.tolist()):
        for other in (other for channel in row for other in peaking.get(channel, ()) if other != unit):
            neighbours.setdefault(min(unit, other), set()).add(max(unit, other))
    return {unit: sorted(others) for unit, others in sorted(neighbours.items())}
