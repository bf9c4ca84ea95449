"""Small statistics that several stages share."""

import numpy as np

MAD_PER_SD = 0.6745


def median(values: np.ndarray) -> float:
    """Several times quicker than np.median, for few values and for many."""
    ordered = np.sort(values)
    return (float(ordered[(len(values) - 1) // 2]) + float(ordered[len(values) // 2])) / 2


def centre_and_spread(values: np.ndarray) -> tuple[float, float]:
    """The median, and the standard deviation from the MAD."""
    middle = median(values)
    return middle, median(np.abs(values - middle)) / MAD_PER_SD


def evenly(count: int, most: int) -> np.ndarray:
    """At most `most` indices below `count`, evenly spaced."""
    taken = min(count, most)
    return (2 * np.arange(taken) + 1) * count // (2 * max(taken, 1))


def n_components(variances: np.ndarray, output_dim: float) -> int:
    """How many of the descending `variances` to keep. An `output_dim` below 1 is the share of their sum."""
    return int(
        output_dim if output_dim >= 1 else np.searchsorted(np.cumsum(variances), output_dim * variances.sum()) + 1
    )
