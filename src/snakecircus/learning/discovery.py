"""New units from the events that no template explains, channel by channel."""

from typing import NamedTuple

import numpy as np

from snakecircus import tuning
from snakecircus.learning import density
from snakecircus.learning.candidate import CandidateUnit, drift_prior
from snakecircus.learning.denoising import denoised
from snakecircus.learning.features import principal_axes
from snakecircus.learning.pool import Events, compact, expanded
from snakecircus.settings.sections import Clustering
from snakecircus.signal.whitened import N_FEATURE_CHANNELS, Whitened

MEAN_DEVIATION_PER_SD, MEDIAN_INEFFICIENCY = 0.8, 1.57  # for Gaussian noise
MOST_CLUSTERED = 1500  # events a channel; the cost is quadratic


class ChannelClusters(NamedTuple):
    channel: int
    points: np.ndarray  # (events, axes)
    decision: density.Decision
    labels: np.ndarray
    n_centres: int  # that stood out, whether or not `max_clusters` let them all be used
    candidates: dict[int, CandidateUnit]  # by label, for the clusters that may be cells


def cluster_channels(
    unexplained: list[Events], seconds: float, whitened: Whitened, settings: Clustering
) -> list[ChannelClusters]:
    """One after another. The steps are so short that threads lose more in handing over the GIL than they gain."""
    return [
        _cluster_channel(channel, events, seconds, whitened, settings)
        for channel, events in enumerate(unexplained)
        if _may_hold_a_unit(events, whitened.basis.thresholds[channel])
    ]


def _may_hold_a_unit(events: Events, threshold: float) -> bool:
    """Crossings by noise alone seldom get far beyond the threshold."""
    clear = np.abs(events.spikes["amplitude"]) > tuning.CLEAR_CROSSING * threshold
    return len(clear) >= tuning.FEWEST_SPIKES and clear.sum() >= tuning.FEWEST_SPIKES / 2


def _cluster_channel(
    channel: int, events: Events, seconds: float, whitened: Whitened, settings: Clustering
) -> ChannelClusters:
    picked = _picked(np.abs(events.spikes["amplitude"]), settings.smart_search)
    spikes, features = events.spikes[picked], expanded(events.features[picked])
    flat = np.ascontiguousarray(features[:, :N_FEATURE_CHANNELS]).reshape(len(features), -1)
    points = principal_axes(flat, tuning.CLUSTERING_AXES, (flat**2).mean(axis=0))
    decision = density.decision_graph(points)
    centres = density.centres(decision)
    labels = density.assign(decision, centres if settings.smart_select else centres[: settings.max_clusters])
    candidates = {}
    for label in range(labels.max() + 1):
        members = np.flatnonzero(labels == label)
        if len(members) >= max(tuning.FEWEST_SPIKES, settings.nclus_min * len(labels)):
            rate_hz = len(members) / seconds * len(events.spikes) / len(picked)
            # Points far out in the cluster's halo are mostly collisions and strays of other cells.
            core = members[decision.sparseness[members] <= 2 * np.percentile(decision.sparseness[members], 20)]
            candidate = _candidate(channel, spikes[core], features[core], rate_hz, whitened)
            if (
                len(candidate) >= tuning.FEWEST_SPIKES - 2
                and candidate.energy > tuning.LEAST_ENERGY + candidate.error / 2
            ):
                candidates[label] = candidate
    return ChannelClusters(channel, points, decision, labels, len(centres), candidates)


def _picked(heights: np.ndarray, evenly: bool) -> np.ndarray:
    """At most MOST_CLUSTERED events. `evenly` rejects those of common heights first, so that rare heights survive."""
    if not evenly:
        return np.arange(len(heights))[:MOST_CLUSTERED]
    bins = np.floor(np.log(heights.clip(1e-3)) / np.log(1.25)).astype(int)
    order = np.argsort(bins, kind="stable")
    places_in_bin = np.arange(len(bins)) - np.searchsorted(bins[order], bins[order])
    return np.sort(order[np.argsort(places_in_bin, kind="stable")[:MOST_CLUSTERED]])


def _candidate(
    channel: int, spikes: np.ndarray, features: np.ndarray, rate_hz: float, whitened: Whitened
) -> CandidateUnit:
    """A first waveform: the median of the features, which collisions do not move."""
    channels, components = whitened.basis.reach[channel], whitened.basis.components
    typical = np.median(features, axis=0)
    energy, present = max(float(np.vdot(typical, typical)), 1e-9), channels[: len(typical)] >= 0
    spikes = spikes.copy()
    spikes["amplitude"] = (np.tensordot(features, typical) / energy).clip(tuning.LEAST_AMPLITUDE)
    residuals = features - spikes["amplitude"][:, None, None] * typical
    spread = max(float(np.abs(residuals[:, present]).mean()) / MEAN_DEVIATION_PER_SD, 1)
    typical, error = denoised(typical[None], np.array([[len(spikes) / MEDIAN_INEFFICIENCY / spread**2]]), present)
    shapes = np.zeros((1 + whitened.n_drift_terms, len(channels), components.shape[1]), np.float32)
    shapes[0, : len(present)] = typical[0] @ components
    weights = whitened.drift_weights(spikes["displacement_um"])
    precision = weights.T @ weights + drift_prior(len(shapes), energy)
    return CandidateUnit(
        channels, shapes, precision, spikes, compact(residuals[:, :N_FEATURE_CHANNELS]), rate_hz, float(error)
    )
