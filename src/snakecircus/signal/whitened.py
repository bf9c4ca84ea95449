"""The whitened traces, as every later stage reads them."""

from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from snakecircus import tuning
from snakecircus.signal.chunks import Chunk, cut
from snakecircus.signal.compiled import kernel
from snakecircus.signal.decimation import decimated
from snakecircus.signal.detection import SAME_PEAK_MS, Detector, filtered_in_time
from snakecircus.signal.drift_states import drift_states, nearest_state
from snakecircus.signal.noise_levels import NoiseMeter
from snakecircus.signal.parallel import shared_cache
from snakecircus.signal.separable import Separable, channel_major, rank_one
from snakecircus.signal.subsample import TAPS, nearest_sample
from snakecircus.store.basis import Basis
from snakecircus.store.filtered import Filtered, read_filtered
from snakecircus.store.motion import Motion
from snakecircus.store.records import read_record

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MOST_NEIGHBOURS = 64
N_FEATURE_CHANNELS = 24
WHITENERS_KEPT, CORRECTIONS_KEPT = 128, 64
RUN_CHUNKS, FEWEST_RUNS = 8, 32


def _passing_time(duration_s: float, n_terms: int) -> Motion:
    """A steady drift that gives templates so many terms."""
    share = np.linspace(0, 1, 256)
    return Motion(share * duration_s, np.zeros(1), (share[:, None] - 0.5) * n_terms * tuning.UM_PER_DRIFT_TERM, True)


class Whitened:
    """Reads chunks whitened, and knows where the tissue was during each and how loud the noise.

    Its samples are working samples, each `stride` of the recording's.
    """

    def __init__(self, filtered: Filtered, basis: Basis, motion: Motion) -> None:
        self.recorded, self.basis, self.stride = filtered, basis, basis.stride
        self.filtered = decimated(filtered, basis.stride)
        self.rate_hz = self.filtered.rate_hz
        self.neighbours = filtered.probe.neighbourhoods(basis.radius_um, MOST_NEIGHBOURS)
        # Room for three overlapping spikes in a row, so that neighbouring chunks agree at their border.
        self.padding = 4 * basis.n_samples + 4 * TAPS
        duration_s = filtered.n_samples / filtered.rate_hz
        # Where no drift can be followed, time takes the displacement's place, and only the templates change with it.
        self.follows_time = not motion.corrected and basis.slow_terms > 0
        if self.follows_time:
            motion = _passing_time(duration_s, basis.slow_terms)
        self.motion, self._farthest_um = motion, float(np.abs(motion.displacement_um).max()) * motion.corrected
        n_terms = int(np.ceil(2 * self._farthest_um / tuning.UM_PER_DRIFT_TERM))
        self.n_drift_terms = min(n_terms, tuning.MOST_DRIFT_TERMS)
        self._states_um = np.zeros((1, len(motion.depths_um)))
        if self.n_drift_terms:
            self._states_um = drift_states(motion.displacement_um, duration_s)
        self._meter = NoiseMeter(filtered.probe, self.rate_hz)
        self._state_of: dict[Chunk, int] = {}
        self._whitener_at = shared_cache(self._whitener, WHITENERS_KEPT)
        self._correction_of = shared_cache(self._correction, CORRECTIONS_KEPT)

    @classmethod
    def open(cls, filtered: Path, basis: Path, motion: Path) -> "Whitened":
        return cls(read_filtered(filtered), read_record(basis, Basis), read_record(motion, Motion))

    def chunks(self, seconds: float) -> list[Chunk]:
        size = max(round(seconds * self.rate_hz), 10 * self.basis.n_samples)
        return cut(self.filtered.n_samples, size, self.padding)

    def runs(self, chunks: list[Chunk]) -> list[list[Chunk]]:
        """The chunks in short runs of one drift state each: a thread's share of work."""
        groups = [list(group) for _, group in groupby(sorted(chunks, key=self.state), self.state)]
        size = int(np.clip(len(chunks) // FEWEST_RUNS, 1, RUN_CHUNKS))
        return [group[at : at + size] for group in groups for at in range(0, len(group), size)]

    def read(self, chunk: Chunk) -> np.ndarray:
        """(channels, samples) from the chunk's first sample, with its `correction` if it has one."""
        correction, traces = self.correction(chunk), self.read_uncorrected(chunk)
        return correction.apply(traces) if correction else traces

    def read_uncorrected(self, chunk: Chunk) -> np.ndarray:
        return self.whitener(chunk).apply(channel_major(self.filtered.read(chunk.first, chunk.last)))

    def whitener(self, chunk: Chunk) -> Separable:
        """From the filtered traces to whitened ones, moved back to where the tissue is at home."""
        return self._whitener_at(self.state(chunk))

    def _whitener(self, state: int) -> Separable:
        neighbours, weights, displacement = self.basis.neighbours, self.basis.spatial, self.state_um(state)
        if displacement.any() and not self.follows_time:
            from snakecircus.signal.registration import registered

            neighbours, weights = registered(neighbours, weights, self._derivative, displacement)
        return rank_one(neighbours, weights, self.basis.temporal)

    @cached_property
    def _derivative(self) -> "csr_array":
        from snakecircus.signal.registration import vertical_derivative  # scipy loads only where there is drift

        return vertical_derivative(self.filtered.probe)

    def is_disturbed(self, chunk: Chunk) -> bool:
        return bool(self.basis.disturbed[self._periods(chunk)].any())

    def correction(self, chunk: Chunk) -> Separable | None:
        """For a disturbed chunk, the mix of channels that makes its noise white again."""
        return self._correction_of(chunk) if self.is_disturbed(chunk) else None

    def _correction(self, chunk: Chunk) -> Separable:
        matched = filtered_in_time(self.read_uncorrected(chunk), self.basis.detector)
        own = slice(chunk.padding, chunk.stop - chunk.first, self._meter.step)
        return rank_one(*self._meter.correction(matched[:, own]), np.ones(1))

    def noise_variances(self, chunk: Chunk) -> np.ndarray:
        """(channels,) of what `read` gives, as a multiple of the usual, and at least 1."""
        if not self.basis.period_samples or self.is_disturbed(chunk):
            return np.ones(len(self.neighbours))
        return (self.basis.noise_levels[self._periods(chunk)].astype(float) ** 2).mean(axis=0).clip(1)

    def _periods(self, chunk: Chunk) -> slice:
        size = self.basis.period_samples // self.stride or 1
        return slice(chunk.start // size, (chunk.stop - 1) // size + 1)

    def owned(self, chunk: Chunk, fine_times: np.ndarray) -> np.ndarray:
        """Marks the events, timed from the chunk's first sample, that it reports."""
        return chunk.owns(chunk.first + nearest_sample(fine_times), self.filtered.dead)

    def detector(self, safety_ms: float, safety_space: bool = True) -> Detector:
        basis = self.basis
        own = self.filtered.samples(max(safety_ms, SAME_PEAK_MS))
        others = own if safety_space else self.filtered.samples(SAME_PEAK_MS)
        return Detector(basis.detector, basis.thresholds, basis.peaks, self.neighbours, own, others, basis.alignment)

    def state(self, chunk: Chunk) -> int:
        """Which of the drift states the chunk is in."""
        if len(self._states_um) > 1 and chunk not in self._state_of:
            exact_um = self.motion.at_nodes((chunk.start + chunk.stop) / 2 / self.rate_hz)
            self._state_of[chunk] = int(nearest_state(self._states_um, exact_um))
        return self._state_of.get(chunk, 0)

    def state_um(self, state: int) -> np.ndarray:
        """(channels,) zeros unless motion is corrected."""
        return self.motion.on_channels(self._states_um[state], self.filtered.probe)

    def displacement_um(self, chunk: Chunk) -> np.ndarray:
        return self.state_um(self.state(chunk))

    def drift_weights(self, displacement_um: np.ndarray) -> np.ndarray:
        """(displacements, 1 + terms): how much of a waveform, and of each of its drift terms, is seen at each."""
        if not self.n_drift_terms:
            return np.ones((*displacement_um.shape, 1), np.float32)
        return _legendre(displacement_um.astype(float) / self._farthest_um, self.n_drift_terms)


@kernel
def _legendre(values: np.ndarray, degree: int) -> np.ndarray:
    """(values, 1 + degree) the Legendre polynomials of values that are clipped to their range."""
    terms = np.empty((len(values), 1 + degree), np.float32)
    for row in range(len(values)):
        value, last, term = min(max(values[row], -1.0), 1.0), 0.0, 1.0
        for order in range(1 + degree):
            terms[row, order] = term
            last, term = term, ((2 * order + 1) * value * term - order * last) / (order + 1)
    return terms
