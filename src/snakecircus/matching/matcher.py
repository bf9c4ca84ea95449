"""The templates as they look in each chunk, and what is left of the traces when their spikes are taken out."""

import numpy as np

from snakecircus.matching.bank import Bank, build_bank
from snakecircus.matching.low_rank import Factored, factored, low_rank_filters
from snakecircus.matching.pursuit import Fit
from snakecircus.signal.chunks import Chunk
from snakecircus.signal.compiled import kernel
from snakecircus.signal.parallel import shared_cache
from snakecircus.signal.separable import Separable
from snakecircus.signal.subsample import INTERPOLATOR, LEAD, PHASES, TAPS
from snakecircus.signal.whitened import Whitened
from snakecircus.store.templates import Templates

LOUDNESSES_KEPT = 64


class Banks:
    """Gives a chunk's filters and bank: for where the tissue was, and with the odds that its noise calls for."""

    def __init__(self, whitened: Whitened, templates: Templates, threads: int = 1) -> None:
        self.whitened, self.templates = whitened, templates
        if len(templates):
            shapes = np.concatenate([templates.waveforms[:, None], templates.drift_terms], axis=1)
            self._shapes = factored(templates.channels, shapes)
            energies = (self._shapes.spatial[:, 0] ** 2).sum(axis=2, dtype=float)
            self._shares = energies / energies.sum(axis=1, keepdims=True).clip(1e-12)
        # Each thread works through one state at a time, and its next must not push out another thread's.
        self.in_state = shared_cache(self._built_for, threads + 1)
        self.loudness = shared_cache(self._loudness, LOUDNESSES_KEPT)

    def __call__(self, chunk: Chunk) -> tuple[Separable, Bank]:
        state = self.whitened.state(chunk)
        if correction := self.whitened.correction(chunk):
            return self._built(self._waveforms(state).mixed(correction, self.templates.channels))
        filters, bank = self.in_state(state)
        return filters, bank.with_noise(self.loudness(chunk))

    def _loudness(self, chunk: Chunk) -> np.ndarray:
        """(units,) the variance of the chunk's noise along each template, as a multiple of the usual."""
        return (self.whitened.noise_variances(chunk)[self._shapes.channels] * self._shares).sum(axis=1).clip(1)

    def _waveforms(self, state: int) -> Factored:
        displacements_um = self.whitened.state_um(state)[self.templates.channels[:, 0]]
        return self._shapes.seen_with(self.whitened.drift_weights(displacements_um))

    def _built_for(self, state: int) -> tuple[Separable, Bank]:
        return self._built(self._waveforms(state))

    def _built(self, waveforms: Factored) -> tuple[Separable, Bank]:
        own = self.templates
        filters = low_rank_filters(waveforms, own.peak_sample)
        return filters, build_bank(
            filters, own.amplitude_spreads, own.rates_hz, own.noise_variances, self.whitened.rate_hz
        )


def subtract_spikes(traces: np.ndarray, filters: Separable, fit: Fit) -> None:
    """Leaves the residual in `traces`."""
    _subtract_spikes(traces, *filters, fit.units, fit.fine_times, fit.amplitudes)


@kernel
def _subtract_spikes(
    traces: np.ndarray,
    channels: np.ndarray,
    bounds: np.ndarray,
    spatial: np.ndarray,
    temporal: np.ndarray,
    centre: int,
    units: np.ndarray,
    fine_times: np.ndarray,
    amplitudes: np.ndarray,
) -> None:
    n_samples = temporal.shape[1]
    shape = np.zeros(-(-(n_samples + TAPS) // TAPS) * TAPS, np.float32)
    for spike in range(len(units)):
        unit, first = units[spike], fine_times[spike] // PHASES - centre - LEAD
        for component in range(bounds[unit], bounds[unit + 1]):
            shape[:] = 0
            for tap in range(TAPS):
                weight, later = (
                    np.float32(amplitudes[spike]) * INTERPOLATOR[fine_times[spike] % PHASES, tap],
                    shape[tap:],
                )
                for t in range(n_samples):
                    later[t] += weight * temporal[component, t]
            for slot in range(channels.shape[1]):
                if channels[unit, slot] < 0:
                    break
                weight, row = spatial[component, slot], traces[channels[unit, slot], first : first + len(shape)]
                for t in range(len(row)):
                    row[t] -= weight * shape[t]
