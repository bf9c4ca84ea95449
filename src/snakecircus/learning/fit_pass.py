"""One pass over a sample: fit the templates, re-estimate them, and collect the events that they leave unexplained."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from snakecircus import tuning
from snakecircus.learning.candidate import SPIKE, CandidateUnit
from snakecircus.learning.collisions import Collisions
from snakecircus.learning.pool import Events, Pool, compact, joined
from snakecircus.learning.reestimation import Regression, spike_weights
from snakecircus.matching.bank import Bank
from snakecircus.matching.matcher import Banks, subtract_spikes
from snakecircus.matching.pursuit import Fit, pursue
from snakecircus.signal.chunks import Chunk
from snakecircus.signal.compiled import kernel
from snakecircus.signal.detection import Detector
from snakecircus.signal.parallel import ordered_map
from snakecircus.signal.separable import Separable
from snakecircus.signal.snippets import cut_features, feature_filters, sum_snippets
from snakecircus.signal.subsample import PHASES
from snakecircus.signal.whitened import N_FEATURE_CHANNELS, Whitened
from snakecircus.store.templates import Templates

# From a chunk, its scores and the bank to its spikes, timed from the chunk's first sample.
Fitter = Callable[[Chunk, np.ndarray, Bank], Fit]

NO_FIT = Fit(np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros(0), np.zeros((0, 2), int))
VARIANCE_SAMPLES = 256  # of each unit's scores in a chunk


class SpikeQuota(NamedTuple):
    """A pass keeps up to `most` events of a unit or channel, and ends early once `share` of all that quota is taken."""

    most: int
    share: float

    def is_filled(self, counts: np.ndarray) -> bool:
        return len(counts) > 0 and bool(np.minimum(counts, self.most).mean() >= self.share * self.most)

    def chunks_to_fill(self, rates_hz: np.ndarray, chunks: list[Chunk], rate_hz: float) -> int:
        seconds = np.cumsum([chunk.stop - chunk.start for chunk in chunks]) / rate_hz
        return bisect_left(seconds.tolist(), True, key=lambda so_far: self.is_filled(rates_hz * so_far))


@dataclass(frozen=True)
class FitPass:
    candidates: list[CandidateUnit]  # one for each template, re-estimated
    unexplained: list[Events]  # one for each channel; a peak's height stands in its amplitude
    crossings: np.ndarray  # (channels,) how many peaks there were, gathered or not
    seconds: float


class _Seen(NamedTuple):
    """What one run of chunks adds."""

    fitted: Events
    unexplained: Events
    sums: np.ndarray  # (units, width, samples) each unit's spikes with all others subtracted, weighted by amplitude
    powers: np.ndarray  # (units,) the sum of squared amplitudes
    buried: np.ndarray  # (units,) how many spikes were left out for lying under a far larger one
    variances: list[np.ndarray]  # (units,) of the residual along each template, for each chunk


class _Visitor:
    """Fits a run of chunks and cuts its events out of the residual."""

    def __init__(self, banks: Banks, detector: Detector | None, fitter: Fitter) -> None:
        whitened, templates = banks.whitened, banks.templates
        self.whitened, self.templates, self.detector, self.fitter = whitened, templates, detector, fitter
        self._lead = whitened.basis.peak_sample * PHASES
        self._unit_channels = templates.channels[:, :N_FEATURE_CHANNELS]
        # The first templates must cover whole spikes, or their neighbours' would fit the rest in the next pass.
        self._peak_channels = whitened.basis.reach[:, : N_FEATURE_CHANNELS if len(templates) else None]
        self._banks, self._feature_filters = banks, feature_filters(whitened.basis.components)
        self._collisions = Collisions(templates, len(whitened.neighbours), whitened.rate_hz)

    def __call__(self, run: list[Chunk]) -> _Seen:
        templates, fitted, unexplained, sums = self.templates, [], [], np.zeros_like(self.templates.waveforms)
        variances: list[np.ndarray] = []
        buried = np.zeros(len(templates), int)
        for chunk in run:
            traces, fit = self.whitened.read(chunk), NO_FIT
            if len(templates):
                fit = self._fit(chunk, traces, variances, buried)
            fitted.append(self._spikes(chunk, traces, fit, sums))
            unexplained.append(self._search(chunk, traces, fit))
        events = joined(fitted)
        powers = np.bincount(
            events.labels, spike_weights(events.spikes) * events.spikes["amplitude"] ** 2, len(templates)
        ).astype(np.float32)
        if len(templates):
            filters = self._banks.in_state(self.whitened.state(run[0]))[0]
            _add_waveforms(sums, filters, templates.channels, powers)
        return _Seen(events, joined(unexplained), sums, powers, buried, variances)

    def _fit(self, chunk: Chunk, traces: np.ndarray, variances: list[np.ndarray], buried: np.ndarray) -> Fit:
        """Leaves the residual in `traces`, and adds to `variances` and `buried`."""
        (filters, bank), loudness = self._banks(chunk), self._banks.loudness(chunk)
        scores = filters.apply(traces)
        fit = self.fitter(chunk, scores, bank)
        step = max((chunk.stop - chunk.start) // VARIANCE_SAMPLES, 1)
        squares = scores[:, chunk.padding : -chunk.padding : step] ** 2
        variances.append(squares.mean(axis=1) / bank.norms[:, 0].clip(1e-9) / loudness)
        under = self._collisions.are_buried(fit)
        buried += np.bincount(fit.units[under], minlength=len(buried))
        fit = fit.where(~under)
        subtract_spikes(traces, filters, fit)
        return fit._replace(log_odds=fit.log_odds / loudness[fit.units])

    def _spikes(self, chunk: Chunk, residual: np.ndarray, fit: Fit, sums: np.ndarray) -> Events:
        """Also adds their residuals to `sums`."""
        own = fit.where(owned := self.whitened.owned(chunk, fit.fine_times))
        channels, amplitudes = self.templates.channels[own.units], own.amplitudes.astype(np.float32)
        events = self._events(chunk, residual, own.units, own.fine_times, self._unit_channels)
        events.spikes["amplitude"], events.spikes["log_odds"], events.spikes["rivals"] = own[2:]
        events.spikes["overlap"] = self._collisions.overlaps(fit)[owned]
        sum_snippets(
            residual, own.fine_times - self._lead, channels, spike_weights(events.spikes) * amplitudes, own.units, sums
        )
        return events

    def _search(self, chunk: Chunk, residual: np.ndarray, fit: Fit) -> Events:
        if not self.detector:
            return self._events(chunk, residual, NO_FIT.units, NO_FIT.fine_times, self._peak_channels)
        thresholds = self.detector.thresholds * np.sqrt(self.whitened.noise_variances(chunk), dtype=np.float32)
        times, channels, heights = self.detector._replace(thresholds=thresholds).find(residual, chunk.padding // 2)
        own = self.whitened.owned(chunk, times) & ~self._collisions.lie_under(fit, times, channels, np.abs(heights))
        events = self._events(chunk, residual, channels[own], times[own], self._peak_channels)
        events.spikes["amplitude"] = heights[own]
        return events

    def _events(
        self, chunk: Chunk, traces: np.ndarray, labels: np.ndarray, times: np.ndarray, table: np.ndarray
    ) -> Events:
        spikes, channels = np.zeros(len(labels), SPIKE), table[labels]
        spikes["fine_time"] = chunk.first * PHASES + times
        spikes["displacement_um"] = self.whitened.displacement_um(chunk)[channels[:, 0]]
        features = cut_features(traces, times - self._lead, channels, self._feature_filters)
        return Events(labels, spikes, compact(features))


@kernel
def _add_waveforms(sums: np.ndarray, filters: Separable, channels: np.ndarray, weights: np.ndarray) -> None:
    """Adds the low-rank waveforms that the filters subtract to (units, width, samples), which lie on `channels`."""
    for unit in range(len(sums)):
        for slot in range(channels.shape[1]):
            for own in range(filters.channels.shape[1] if channels[unit, slot] >= 0 else 0):
                if filters.channels[unit, own] == channels[unit, slot]:
                    for component in range(filters.bounds[unit], filters.bounds[unit + 1]):
                        weight = weights[unit] * filters.spatial[component, own]
                        for sample in range(sums.shape[2]):
                            sums[unit, slot, sample] += weight * filters.temporal[component, sample]


def fit_pass(
    whitened: Whitened,
    templates: Templates,
    chunks: list[Chunk],
    detector: Detector | None,
    quota: SpikeQuota,
    threads: int,
    fitter: Fitter = lambda chunk, scores, bank: pursue(scores, bank),
) -> FitPass:
    """Without a `detector`, the residual is not searched."""
    n_units, variances, seconds = len(templates), [], 0.0
    regression = Regression(templates, whitened)
    fitted, unexplained = Pool(n_units, quota.most), Pool(len(whitened.neighbours), quota.most)
    # Runs go in order of drift, so those that should fill the quota come first, from all over the recording.
    enough = quota.chunks_to_fill(templates.rates_hz, chunks, whitened.rate_hz)
    runs, buried = whitened.runs(chunks[:enough]) + whitened.runs(chunks[enough:]), np.zeros(n_units, int)
    visits = ordered_map(_Visitor(Banks(whitened, templates, threads), detector, fitter), runs, threads, "learning")
    for seen, run in zip(visits, runs, strict=True):
        regression.add(seen.sums, seen.powers, whitened.displacement_um(run[0]))
        fitted.add(seen.fitted)
        unexplained.add(seen.unexplained)
        variances += seen.variances
        buried += seen.buried
        seconds += sum(chunk.stop - chunk.start for chunk in run) / whitened.rate_hz
        if quota.is_filled((fitted if n_units else unexplained).counts):
            break
    del visits  # and with them the banks
    noise_variances = np.median(variances or [np.ones(0)], axis=0).clip(0.5)
    only_leftovers = (buried > tuning.MOST_BURIED * fitted.counts).tolist()
    candidates = [
        replace(
            own,
            rate_hz=fitted.counts[unit] / seconds,
            noise_variance=noise_variances[unit],
            background=only_leftovers[unit],
        )
        for unit, own in enumerate(regression.candidates(fitted.by_label(), threads))
    ]
    return FitPass(candidates, unexplained.by_label(), unexplained.counts, seconds)
