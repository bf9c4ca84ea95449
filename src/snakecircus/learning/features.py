"""The space in which spikes are compared. Noise has a spread of 1 along every axis of it."""

import numpy as np

from snakecircus import tuning
from snakecircus.signal.compiled import exact_kernel

MOST_INPUTS = 64


@exact_kernel
def principal_axes(points: np.ndarray, count: int, strengths: np.ndarray) -> np.ndarray:
    """(points, count) from (points, inputs), using only the inputs of the greatest `strengths`."""
    inputs = np.argsort(-strengths, kind="mergesort")[:MOST_INPUTS]
    centred, means = np.empty((len(points), len(inputs)), np.float32), np.zeros(len(inputs), np.float32)
    for row in range(len(points)):
        for column in range(len(inputs)):
            centred[row, column] = points[row, inputs[column]]
            means[column] += centred[row, column] * np.float32(1 / len(points))
    lengths, tamed = np.empty(len(points)), np.empty_like(centred)
    for row in range(len(points)):
        squares = np.float32(1e-12)
        for column in range(len(inputs)):
            centred[row, column] -= means[column]
            squares += centred[row, column] * centred[row, column]
        lengths[row] = np.sqrt(squares)
    # Outliers, most of them collisions, would otherwise each claim an axis.
    longest = 1.5 * np.sort(lengths)[len(points) // 2]
    for row in range(len(points)):
        scale = np.float32(min(1, longest / lengths[row]))
        for column in range(len(inputs)):
            tamed[row, column] = scale * centred[row, column]
    return centred @ np.linalg.eigh(tamed.T @ tamed)[1][:, ::-1][:, :count].copy()


def spread_limits(energy: float) -> tuple[float, float]:
    """The least and the most by which one cell's spikes vary along an axis, noise included."""
    most = (1 + tuning.MOST_SPREAD**2 * energy) ** 0.5 if energy < tuning.CROWD_ENERGY else np.inf
    return (1 + tuning.LEAST_SHAPE_SPREAD**2 * energy) ** 0.5, most


def apart_in_drift(first_um: np.ndarray, second_um: np.ndarray) -> bool:
    """Whether two groups of spikes were mostly fired at different displacements, as one drifting cell's would be."""
    levels, places = np.unique(np.r_[first_um, second_um] // tuning.DRIFT_BIN_UM, return_inverse=True)
    first, second = (np.bincount(own, minlength=len(levels)) / len(own) for own in np.split(places, [len(first_um)]))
    return bool(np.minimum(first, second).sum() < tuning.MOST_SHARED_DRIFT)
