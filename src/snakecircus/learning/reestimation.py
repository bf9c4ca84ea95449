"""Templates estimated afresh from the spikes that a pass gave them."""

from dataclasses import replace

import numpy as np

from snakecircus import tuning
from snakecircus.learning.candidate import CandidateUnit, drift_prior, regress, rescaled
from snakecircus.learning.denoising import denoised
from snakecircus.learning.pool import Events
from snakecircus.signal.compiled import kernel
from snakecircus.signal.parallel import ordered_map
from snakecircus.signal.whitened import Whitened
from snakecircus.store.templates import Templates

UNITS_AT_ONCE = 16  # enough that threads seldom wait for each other


def spike_weights(spikes: np.ndarray) -> np.ndarray:
    return np.where(spikes["overlap"] < tuning.OVERLAPPED, 1, tuning.OVERLAPPED_WEIGHT).astype(np.float32)


class Regression:
    """The sums from which least squares gives each unit's shapes, given all other spikes."""

    def __init__(self, templates: Templates, whitened: Whitened) -> None:
        self._templates, self._whitened, n_shapes = templates, whitened, 1 + whitened.n_drift_terms
        self._sums = np.zeros((len(templates), n_shapes, *templates.waveforms.shape[1:]), np.float32)
        self._grams = np.zeros((len(templates), n_shapes, n_shapes))
        self._energies = (templates.waveforms**2).sum(axis=(1, 2)).tolist()

    def add(self, sums: np.ndarray, powers: np.ndarray, displacement_um: np.ndarray) -> None:
        """Of spikes at one displacement: their (units, width, samples) sums by amplitude, and squared amplitudes."""
        weights = self._whitened.drift_weights(displacement_um[self._templates.channels[:, 0]])
        _add_weighted(self._sums, weights, sums)
        self._grams += weights[:, :, None] * weights[:, None] * powers[:, None, None]

    def candidates(self, pools: list[Events], threads: int) -> list[CandidateUnit]:
        """One for each template, still without a rate. The pools' features become their residuals."""
        blocks = [slice(first, first + UNITS_AT_ONCE) for first in range(0, len(pools), UNITS_AT_ONCE)]
        priors = [drift_prior(self._sums.shape[1], energy) for energy in self._energies]
        grams = self._grams + np.reshape(priors, self._grams.shape)
        grams[:, 0, 0] += grams[:, 0, 0] == 0  # a unit without spikes
        # Weights that are all small make a mean no less sure.
        weights = [spike_weights(pool.spikes) for pool in pools]
        precisions = grams * np.reshape([own.sum() / (own @ own) if len(own) else 1 for own in weights], (-1, 1, 1))

        def solve(block: slice) -> tuple[np.ndarray, np.ndarray]:
            sums = self._sums[block]
            shapes = np.linalg.inv(grams[block]).astype(np.float32) @ sums.reshape(*sums.shape[:2], -1)
            present = self._templates.channels[block] >= 0
            return denoised(shapes.reshape(sums.shape), precisions[block] / tuning.RESIDUAL_VARIANCE, present)

        solved = (own for block in ordered_map(solve, blocks, threads) for own in zip(*block, strict=True))
        candidates = []
        for unit, ((shapes, error), (_, spikes, features)) in enumerate(zip(solved, pools, strict=True)):
            own = CandidateUnit(self._templates.channels[unit], shapes, precisions[unit], spikes, features, 0.0)
            if len(spikes):
                features[:] = regress(spikes, features, self._energies[unit], self._whitened)[2]
                own = rescaled(replace(own, error=float(error)))
            candidates.append(own)
        return candidates


@kernel
def _add_weighted(totals: np.ndarray, weights: np.ndarray, sums: np.ndarray) -> None:
    for unit in range(len(totals)):
        source = sums[unit].reshape(-1)
        for shape in range(totals.shape[1]):
            target, weight = totals[unit, shape].reshape(-1), weights[unit, shape]
            for at in range(len(source)):
                target[at] += weight * source[at]
