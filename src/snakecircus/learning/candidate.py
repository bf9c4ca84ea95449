"""A unit while it is being learned, and how candidates become templates."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from snakecircus import tuning
from snakecircus.learning.pool import compact, expanded
from snakecircus.signal.detection import SIGNS
from snakecircus.signal.statistics import MAD_PER_SD, centre_and_spread, median
from snakecircus.signal.subsample import PHASES, delayed
from snakecircus.signal.whitened import Whitened
from snakecircus.store.templates import Templates

# What is known of each spike of a candidate. `rivals` are the templates that would explain it in this one's place, and
# `overlap` is the size of the other spikes around it, as a multiple of its own.
SPIKE = np.dtype(
    [
        ("fine_time", "i8"),
        ("amplitude", "f4"),
        ("displacement_um", "f4"),
        ("log_odds", "f4"),
        ("overlap", "f4"),
        ("rivals", "i4", 2),
    ]
)


@dataclass(frozen=True)
class CandidateUnit:
    channels: np.ndarray  # (width,) the peak channel first, padded with -1
    shapes: np.ndarray  # (1 + drift terms, width, samples): the waveform, then its drift terms
    precision: np.ndarray  # (shapes, shapes) the inverse covariance of their errors, at any one sample
    spikes: np.ndarray  # (spikes,) of SPIKE, timed from the start of the recording
    residuals: np.ndarray  # (spikes, first channels, dimensions) what the shapes leave of each, from `compact`
    rate_hz: float
    error: float = 0.0  # expected energy of the estimate's own noise, in a spike
    noise_variance: float = 1.0
    background: bool = False  # too faint to be a unit, and kept only so that a larger one does not take its spikes
    cuts: Callable[[], list[np.ndarray]] = list  # the ways in which its spikes might be split, once those are sought

    @cached_property
    def waveform(self) -> np.ndarray:
        """As it is on average over the candidate's own spikes."""
        return self.seen_with(self.precision[0] / self.precision[0, 0])

    @cached_property
    def energy(self) -> float:
        waveform = self.waveform
        return float(np.vdot(waveform, waveform))

    @cached_property
    def covariance(self) -> np.ndarray:
        return np.linalg.inv(self.precision)

    @cached_property
    def in_time(self) -> tuple[np.ndarray, np.ndarray]:
        """Its spikes' fine times in ascending order, and their places among its spikes."""
        order = np.argsort(self.spikes["fine_time"])
        return self.spikes["fine_time"][order], order

    @cached_property
    def fires_alone(self) -> bool:
        """Whether a fair number of its spikes overlap no other."""
        alone = np.count_nonzero(self.spikes["overlap"] < tuning.OVERLAPPED)
        return bool(alone >= max(tuning.FEWEST_SPIKES / 2, tuning.LEAST_ALONE_SHARE * len(self)))

    @cached_property
    def unbent(self) -> np.ndarray:
        """Marks the spikes that no other overlaps, or all if those are too few."""
        return (self.spikes["overlap"] < tuning.OVERLAPPED) | (not self.fires_alone)

    @cached_property
    def pauses(self) -> np.ndarray:
        """The fine time from the spike before to each spike."""
        (times, order), pauses = self.in_time, np.full(len(self), np.inf)
        pauses[order[1:]] = times[1:] - times[:-1]
        return pauses

    def telling(self, rate_hz: float) -> np.ndarray:
        """Marks the spikes that show the cell as it is: neither bent by another's overlap, nor shrunk in a burst."""
        both = self.unbent & (self.pauses > tuning.BURST_MS / 1000 * rate_hz * PHASES)
        return both if both.any() else self.unbent

    def seen_with(self, weights: np.ndarray) -> np.ndarray:
        return self.shapes[0] if len(weights) == 1 else mixed(weights, self.shapes)

    def error_with(self, weights: np.ndarray) -> float:
        """A generous bound on the error of `seen_with`. It grows away from the displacements of its spikes."""
        return self.error + 2 * tuning.DRIFT_VALUES * (weights @ self.covariance @ weights - 1 / self.precision[0, 0])

    def features(self, waveform: np.ndarray, components: np.ndarray) -> np.ndarray:
        """A waveform on this candidate's channels, in the space of its residuals."""
        return waveform[: self.residuals.shape[1]] @ components.T

    def __len__(self) -> int:
        return len(self.spikes)


def mixed(weights: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """(..., shapes) times (shapes, width, samples). np.tensordot would take longer to prepare than to multiply."""
    return (weights.astype(np.float32) @ shapes.reshape(len(shapes), -1)).reshape(weights.shape[:-1] + shapes.shape[1:])


def drift_prior(n_shapes: int, energy: float) -> np.ndarray:
    """(shapes, shapes) precision that holds a waveform still at the displacements where it has no spikes."""
    first = tuning.DRIFT_VALUES / (max(energy, 1) * tuning.DRIFT_SHARE)
    return np.diag([0.0, *(first / tuning.DRIFT_DECAY**term for term in range(n_shapes - 1))])


def regress(spikes: np.ndarray, features: np.ndarray, energy: float, whitened: Whitened) -> tuple[np.ndarray, ...]:
    """Fits compact features with shapes that follow drift. Returns those, their precision, and the compact rest."""
    weights = whitened.drift_weights(spikes["displacement_um"]) * spikes["amplitude"][:, None]
    precision = weights.T @ weights + drift_prior(weights.shape[1], energy)
    flat = expanded(features).reshape(len(spikes), -1)
    shapes = np.linalg.inv(precision).astype(np.float32) @ (weights.T @ flat)
    flat -= np.dot(weights, shapes)
    return shapes.reshape(-1, *features.shape[1:]), precision, compact(flat).reshape(features.shape)


def rescaled(candidate: CandidateUnit) -> CandidateUnit:
    """The same candidate, with a median amplitude of 1."""
    spikes, scale = candidate.spikes.copy(), median(candidate.spikes["amplitude"][candidate.unbent])
    spikes["amplitude"] /= scale
    shapes, precision = candidate.shapes * scale, candidate.precision / scale**2
    return replace(candidate, shapes=shapes, precision=precision, spikes=spikes, error=candidate.error * scale**2)


def on_own_spikes(whole: CandidateUnit, spikes: np.ndarray, residuals: np.ndarray, whitened: Whitened) -> CandidateUnit:
    """The candidate that some of another's spikes make.

    Its difference from the whole is not denoised: that would halve the distance between two small cells.
    """
    change, precision, residuals = regress(spikes, residuals, whole.energy, whitened)
    shapes = whole.shapes.copy()
    shapes[:, : change.shape[1]] += change @ whitened.basis.components
    rate_hz = whole.rate_hz * len(spikes) / len(whole)
    error = np.count_nonzero(change[0]) * tuning.RESIDUAL_VARIANCE / precision[0, 0]
    part = CandidateUnit(whole.channels, shapes, precision, spikes, residuals, rate_hz, error, whole.noise_variance)
    return rescaled(replace(part, background=whole.background))


def on_channels(values: np.ndarray, channels: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """(..., width, n) from `channels` to `wanted`, with zeros on the new ones."""
    same = (wanted[:, None] == channels) & (channels >= 0)
    return values.take(same.argmax(axis=1), axis=-2) * same.any(axis=1)[:, None].astype(values.dtype)


def points_the_right_way(waveform: np.ndarray, peaks: str) -> bool:
    """A spike of the other sign is detected too, by its rebound."""
    return np.abs(waveform).max() <= tuning.MOST_OPPOSITE_PEAK * max((sign * waveform).max() for sign in SIGNS[peaks])


def peak(waveform: np.ndarray, peaks: str) -> tuple[int, int]:
    """The row and the sample of the largest value that points the way of `peaks`, if the waveform does."""
    signs = SIGNS[peaks if points_the_right_way(waveform, peaks) else "both"]
    return divmod(int(np.max([sign * waveform for sign in signs], axis=0).argmax()), waveform.shape[1])


def centred(candidate: CandidateUnit, whitened: Whitened) -> tuple[np.ndarray, np.ndarray]:
    """A candidate's channels and shapes, with its peak at the peak sample.

    The peak's channel comes first, then the strongest, then the nearest.
    """
    basis = whitened.basis
    slot, sample = peak(candidate.waveform, basis.peaks)
    channels = basis.reach[candidate.channels[slot]]
    shapes = on_channels(candidate.shapes, candidate.channels, channels)
    order = np.append(0, 1 + np.argsort(-(shapes[:, 1:] ** 2).sum(axis=(0, 2)), kind="stable"))
    channels, shapes = channels[order], shapes[:, order]
    return channels, shapes if sample == basis.peak_sample else delayed(shapes, basis.peak_sample - sample)


def as_templates(
    candidates: list[CandidateUnit], whitened: Whitened, dispersion: tuple[float, float], noise_thr: float
) -> Templates:
    basis = whitened.basis
    channels = np.zeros((len(candidates), basis.reach.shape[1]), np.int32)
    shapes = np.zeros((len(candidates), 1 + whitened.n_drift_terms, channels.shape[1], basis.n_samples), np.float32)
    medians, deviations, spreads = np.ones((3, len(candidates)))
    for unit, candidate in enumerate(candidates):
        channels[unit], shapes[unit] = centred(candidate, whitened)
        amplitudes = candidate.spikes["amplitude"]
        spreads[unit] = centre_and_spread(amplitudes[candidate.unbent])[1]
        medians[unit], deviations[unit] = centre_and_spread(amplitudes[candidate.telling(whitened.rate_hz)])
    # The amplitudes were themselves drawn towards 1 by the prior, so they understate the spread.
    spreads = np.clip(1.25 * spreads, *tuning.SPREAD_LIMITS)
    deviations = deviations.clip(tuning.SPREAD_LIMITS[0]) * MAD_PER_SD
    floors = noise_thr * basis.peak_thresholds[channels[:, 0]] / np.abs(shapes[:, 0]).max(axis=(1, 2), initial=1e-9)
    limits = np.maximum(medians - dispersion[0] * deviations, floors), medians + dispersion[1] * deviations
    return Templates(
        channels=channels,
        waveforms=shapes[:, 0],
        drift_terms=shapes[:, 1:],
        peak_sample=basis.peak_sample,
        stride=basis.stride,
        amplitude_limits=np.column_stack(limits),
        amplitude_spreads=spreads,
        rates_hz=np.array([max(candidate.rate_hz, tuning.LEAST_RATE_HZ) for candidate in candidates]),
        noise_variances=np.array([candidate.noise_variance for candidate in candidates]),
    )
