"""The space in which spikes are compared. Noise has a spread of 1 along every axis of it."""

import numpy as np

from snakecircus import tuning
from snakecircus.signal.statistics import median

MOST_INPUTS = 64


def principal_axes(points: np.ndarray, count: int, strengths: np.ndarray) -> np.ndarray:
    """(points, count) from (points, inputs), using only the inputs of the greatest `strengths`."""
    points = points[:, np.argsort(-strengths, kind="stable")[:MOST_INPUTS]]
    points = points - points.mean(axis=0)
    # Outliers, most of them collisions, would otherwise each claim an axis.
    lengths = np.linalg.norm(points, axis=1, keepdims=True).clip(1e-6)
    tamed = points * np.minimum(1, 1.5 * median(lengths[:, 0]) / lengths)
    return points @ np.linalg.eigh(tamed.T @ tamed)[1][:, ::-1][:, :count]


def spread_limits(energy: float) -> tuple[float, float]:
    """The least and the most by which one cell's spikes vary along an axis, noise included."""
    most = (1 + tuning.MOST_SPREAD**2 * energy) ** 0.5 if energy < tuning.CROWD_ENERGY else np.inf
    return (1 + tuning.LEAST_SHAPE_SPREAD**2 * energy) ** 0.5, most


def apart_in_drift(first_um: np.ndarray, second_um: np.ndarray) -> bool:
    """Whether two groups of spikes were mostly fired at different displacements, as one drifting cell's would be."""
    levels, places = np.unique(np.r_[first_um, second_um] // tuning.DRIFT_BIN_UM, return_inverse=True)
    first, second = (np.bincount(own, minlength=len(levels)) / len(own) for own in np.split(places, [len(first_um)]))
    return bool(np.minimum(first, second).sum() < tuning.MOST_SHARED_DRIFT)
