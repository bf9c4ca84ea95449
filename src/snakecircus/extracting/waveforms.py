"""Candidates from given spike times: first plain averages, then least squares with overlapping spikes subtracted."""

from dataclasses import replace

import numpy as np

from snakecircus.learning.candidate import SPIKE, CandidateUnit, as_templates, drift_prior, peak
from snakecircus.learning.denoising import denoised
from snakecircus.learning.estimation import snippets_at
from snakecircus.learning.fit_pass import SpikeQuota, fit_pass
from snakecircus.learning.sampling import draw_sample, full_sample_seconds
from snakecircus.matching.bank import Bank
from snakecircus.matching.pursuit import Fit, pursue
from snakecircus.settings.sections import Extracting
from snakecircus.signal.chunks import Chunk
from snakecircus.signal.statistics import evenly, n_components
from snakecircus.signal.subsample import PHASES, delayed, nearest_sample
from snakecircus.signal.whitened import N_FEATURE_CHANNELS, Whitened

FIRST_SPIKES = 100  # of each unit, for its plain average
TOLERANCE_MS = 0.4  # between a fitted spike and the given one that it stands for
REFITS = 2
BUSY_VARIANCE = 2.0  # of traces from which no spike has been subtracted


def estimate_candidates(
    trains: list[np.ndarray], whitened: Whitened, settings: Extracting, threads: int
) -> list[CandidateUnit]:
    """One candidate for each train of samples."""
    picked = [_spaced(train, whitened.filtered.samples(settings.safety_time)) for train in trains]
    firsts = [train[evenly(len(train), min(FIRST_SPIKES, settings.max_elts))] for train in picked]
    candidates, lags = zip(*_averages(firsts, whitened, threads), strict=True)
    given = [train + lag for train, lag in zip(picked, lags, strict=True)]
    refitted = _refitted(list(candidates), given, whitened, SpikeQuota(settings.max_elts, settings.nb_elts), threads)
    duration_s = whitened.filtered.n_samples / whitened.rate_hz
    return [
        replace(candidate, shapes=_truncated(candidate.shapes, settings.output_dim), rate_hz=len(train) / duration_s)
        for candidate, train in zip(refitted, trains, strict=True)
    ]


def _spaced(train: np.ndarray, gap: int) -> np.ndarray:
    return train[np.diff(train, prepend=train[0] - gap) >= gap]


def _averages(trains: list[np.ndarray], whitened: Whitened, threads: int) -> list[tuple[CandidateUnit, int]]:
    """Each unit's mean spike around its peak channel, and how many samples after the given times that peak is."""
    basis, n_channels = whitened.basis, len(whitened.neighbours)
    sums = np.zeros((len(trains), n_channels, basis.n_samples), np.float32)
    every_channel = np.broadcast_to(np.arange(n_channels), sums.shape[:2])
    for unit, _, snippet in snippets_at(whitened, [train * PHASES for train in trains], every_channel, threads):
        sums[unit] += snippet
    averages = []
    for total, train in zip(sums, trains, strict=True):
        channel, sample = peak(total, basis.peaks)
        channels, lag = basis.reach[channel], sample - basis.peak_sample
        mean, error = denoised(
            total[None, channels] / len(train), np.array([[len(train) / BUSY_VARIANCE]]), channels >= 0
        )
        shapes = np.zeros((1 + whitened.n_drift_terms, *mean.shape[1:]), np.float32)
        shapes[0] = delayed(mean[0], -lag)
        spikes = np.zeros(len(train), SPIKE)
        spikes["amplitude"] = 1
        precision = len(train) * np.eye(len(shapes)) + drift_prior(len(shapes), float((mean**2).sum()))
        residuals = np.zeros((len(train), len(channels[:N_FEATURE_CHANNELS]), len(basis.components)), np.int16)
        averages.append((CandidateUnit(channels, shapes, precision, spikes, residuals, 1.0, float(error)), lag))
    return averages


def _refitted(
    candidates: list[CandidateUnit], given: list[np.ndarray], whitened: Whitened, quota: SpikeQuota, threads: int
) -> list[CandidateUnit]:
    """Fits the candidates, which aligns their spikes between samples, and learns only from the given spikes."""
    tolerance = whitened.filtered.samples(TOLERANCE_MS)
    # The units' trains lie end to end, so that one search serves all.
    length = whitened.filtered.n_samples + 2 * whitened.padding
    keys = np.concatenate([unit * length + train for unit, train in enumerate(given)])

    def fit_given(chunk: Chunk, scores: np.ndarray, bank: Bank) -> Fit:
        fit = pursue(scores, bank)
        found = fit.units * length + chunk.first + nearest_sample(fit.fine_times)
        return fit.where(np.searchsorted(keys, found - tolerance) < np.searchsorted(keys, found + tolerance, "right"))

    sample = draw_sample(whitened, full_sample_seconds(whitened))
    for _ in range(REFITS):
        templates = as_templates(candidates, whitened, dispersion=(0, 0), noise_thr=0)
        seen = fit_pass(whitened, templates, sample, None, quota, threads, fit_given)
        # A rare unit may have too few spikes in the sample to improve on its average.
        candidates = [
            new if len(new) > len(old) / 2 else old for old, new in zip(candidates, seen.candidates, strict=True)
        ]
    return candidates


def _truncated(shapes: np.ndarray, output_dim: float) -> np.ndarray:
    """Keeps that many temporal components of the shapes; below 1, that share of their energy."""
    _, strengths, components = np.linalg.svd(shapes.reshape(-1, shapes.shape[2]), full_matrices=False)
    kept = components[: n_components(strengths**2, output_dim)]
    return shapes @ kept.T @ kept
