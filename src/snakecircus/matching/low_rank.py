"""Templates as a few products of a spatial and a temporal shape, which makes their scores cheap."""

from typing import NamedTuple

import numpy as np

from snakecircus import tuning
from snakecircus.signal.separable import Separable


class Factored(NamedTuple):
    """Waveforms as spatial[unit] @ temporal[unit]. Drift and noise change only the first, which is quick to do."""

    channels: np.ndarray  # (units, width) padded at the end with -1
    spatial: np.ndarray  # (units, shapes, width, components): of the waveform, then of its drift terms
    temporal: np.ndarray  # (units, components, samples) orthonormal

    def seen_with(self, weights: np.ndarray) -> "Factored":
        """With a single shape, from (units, shapes) weights."""
        return self._replace(spatial=(self.spatial * weights[:, :, None, None]).sum(axis=1, keepdims=True))

    def mixed(self, mix: Separable, reach: np.ndarray) -> "Factored":
        """After a mix of channels, on the channels of `reach`. It must have a single shape."""
        if mix.channels.shape[1] == 1:
            return self._replace(spatial=self.spatial * mix.spatial[self.channels][:, None])
        whole = np.zeros((len(mix.channels) + 1,) * 2, np.float32)  # the last row and column take the padding
        whole[np.arange(len(mix.channels))[:, None], mix.channels] = mix.spatial
        whole[:, -1] = 0
        return Factored(reach, whole[reach[:, :, None], self.channels[:, None]][:, None] @ self.spatial, self.temporal)


def factored(channels: np.ndarray, shapes: np.ndarray) -> Factored:
    """From (units, shapes, width, samples), on the channels that each unit uses."""
    if not np.isfinite(shapes).all():
        raise FloatingPointError("a template is not a number")
    used = np.asarray(shapes.any(axis=(1, 3)))
    used[:, 0] |= ~used.any(axis=1)
    order = np.argsort(~used, axis=1, kind="stable")[:, : used.sum(axis=1).max()]
    channels = np.take_along_axis(np.where(used, channels, -1), order, axis=1).astype(np.int32)
    places = np.arange(shapes[..., 0].size, step=shapes.shape[2]).reshape(len(shapes), -1, 1) + order[:, None]
    shapes = shapes.reshape(-1, shapes.shape[3]).take(places, axis=0).astype(np.float32, copy=False)
    rows = shapes.reshape(len(shapes), -1, shapes.shape[3])
    # The rows' span, by subspace iteration: a full decomposition takes ten times as long.
    grams, n_samples = (rows.mT @ rows).astype(float), shapes.shape[3]
    basis = np.random.default_rng(0).standard_normal((n_samples, min(tuning.MOST_COMPONENTS + 2, n_samples)))
    for _ in range(2):
        basis = np.linalg.qr(grams @ basis)[0]
    basis = basis.astype(np.float32)
    return Factored(channels, shapes @ basis[:, None], basis.mT)


def low_rank_filters(waveforms: Factored, peak_sample: int) -> Separable:
    """Each waveform as the few products of a spatial and a temporal shape that matter."""
    spatial = waveforms.spatial[:, 0]
    energies, turns = np.linalg.eigh(spatial.mT @ spatial)
    energies, turns = energies[:, ::-1][:, : tuning.MOST_COMPONENTS], turns[:, :, ::-1][:, :, : tuning.MOST_COMPONENTS]
    least = tuning.NEGLIGIBLE_ENERGY + (tuning.NEGLIGIBLE_SHARE * energies.sum(axis=1, keepdims=True)).clip(
        max=tuning.MOST_LOST_ENERGY
    )
    kept = energies > least
    kept[:, 0] = True
    sizes = np.sqrt(energies[kept].clip(1e-12))[:, None]
    temporal = (turns.mT @ waveforms.temporal)[kept] * sizes
    temporal = _trimmed(temporal, np.broadcast_to(least, kept.shape)[kept][:, None] / 4)
    bounds = np.r_[0, np.cumsum(kept.sum(axis=1))]
    return Separable(waveforms.channels, bounds, (spatial @ turns).mT[kept] / sizes, temporal, peak_sample)


def _trimmed(components: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """(components, samples) with as many samples zeroed at either end as hold less than `energies`."""
    squares = components**2
    least = np.minimum(energies, squares.sum(axis=1, keepdims=True) / 4)
    return components * ((squares.cumsum(axis=1) >= least) & (squares[:, ::-1].cumsum(axis=1)[:, ::-1] >= least))
