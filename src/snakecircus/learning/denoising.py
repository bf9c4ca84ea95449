"""Takes the noise out of estimated waveforms."""

import numpy as np

from snakecircus import tuning


def denoised(shapes: np.ndarray, precision: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Keeps the components and `present` channels that stand out of the noise. Also returns the error that is left.

    Takes (..., shapes, width, samples), (..., shapes, shapes) and (..., width), so one unit or many. Singular values
    shrink as Gavish and Donoho (2017) show to be best for the squared error.
    """
    *units, n_shapes, _, n_samples = shapes.shape
    root, sureness = np.linalg.cholesky(precision).mT.astype(np.float32), precision[..., 0, :1]
    scaled = root @ (shapes * present[..., None, :, None]).reshape(*units, n_shapes, -1)
    rows, n_rows = scaled.reshape(*units, -1, n_samples), n_shapes * present.sum(axis=-1, keepdims=True)
    energies, directions = np.linalg.eigh(rows.mT @ rows)
    kept = energies > (n_rows**0.5 + n_samples**0.5) ** 2
    kept[..., -1] = True
    beyond_noise = ((energies - n_rows - n_samples) ** 2 - 4 * n_rows * n_samples).clip(1e-9)
    gains = (kept * (np.sqrt(beyond_noise) / energies.clip(1e-9)).clip(max=1)).astype(np.float32)
    scaled = (rows @ (directions * gains[..., None, :] @ directions.mT)).reshape(shapes.shape)

    strength, rank = np.vecdot(scaled, scaled).sum(axis=-2), kept.sum(axis=-1, keepdims=True)
    least = rank * (n_shapes + 1) + tuning.FAINT_ENERGY * sureness
    least = least + np.minimum(tuning.FAINT_SHARE * strength.sum(axis=-1, keepdims=True), sureness)
    clear = present & (strength >= np.minimum(least, strength.max(axis=-1, keepdims=True)))
    clean = np.linalg.inv(root) @ (scaled * clear[..., None, :, None]).reshape(*units, n_shapes, -1)
    error = rank * (n_shapes * clear.sum(axis=-1, keepdims=True) + n_samples) / sureness
    return clean.reshape(shapes.shape).astype(shapes.dtype, copy=False), error[..., 0]
