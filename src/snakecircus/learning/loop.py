"""The learning loop. Each pass fits a larger sample, then prunes, mends, splits, adds and joins templates."""

import logging
from dataclasses import dataclass

import numpy as np

from snakecircus.learning import discovery, fragments, pruning
from snakecircus.learning.candidate import CandidateUnit, as_templates
from snakecircus.learning.fit_pass import FitPass, SpikeQuota, fit_pass
from snakecircus.learning.joining import join_duplicates
from snakecircus.learning.mixtures import without_mixtures
from snakecircus.learning.schedule import Schedule
from snakecircus.learning.splitting import split, with_cuts
from snakecircus.settings.sections import Clustering
from snakecircus.signal.parallel import release_memory
from snakecircus.signal.whitened import Whitened

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Learned:
    candidates: list[CandidateUnit]
    first_clusters: list[discovery.ChannelClusters]
    detections_hz: np.ndarray  # (channels,)


def learn(whitened: Whitened, settings: Clustering, threads: int) -> Learned:
    detector = whitened.detector(settings.safety_time, settings.safety_space)
    quota, schedule = SpikeQuota(settings.max_elts, settings.nb_elts), Schedule(whitened, settings.nb_repeats)

    def fit(candidates: list[CandidateUnit], searching: bool) -> FitPass:
        templates = as_templates(candidates, whitened, settings.dispersion, settings.noise_thr)
        candidates.clear()  # their spikes would double the memory
        release_memory()
        return fit_pass(whitened, templates, schedule.sample(), detector if searching else None, quota, threads)

    if not schedule.sample():
        return Learned([], [], np.zeros(len(whitened.neighbours)))
    seen = fit([], searching=True)
    first_clusters = discovery.cluster_channels(seen.unexplained, seen.seconds, whitened, settings)
    detections_hz = seen.crossings / seen.seconds
    candidates = _joined(
        [candidate for own in first_clusters for candidate in own.candidates.values()], whitened, settings
    )
    candidates = fragments.without_shadows(candidates, candidates, seen.seconds, whitened)
    del seen
    while not schedule.done:
        n_before = len(candidates)
        candidates, n_new, mended_share = _revised(
            fit(candidates, schedule.growing), schedule.growing, whitened, settings, threads
        )
        log.info(
            "A pass over %.0f s turned %d templates into %d, %d of them new. Sums and pieces had %.1f%% of the signal.",
            *(schedule.seconds, n_before, len(candidates), n_new, 100 * mended_share),
        )
        schedule.advance(len(candidates), n_new, mended_share)
    return Learned(candidates, first_clusters, detections_hz)


def _revised(
    seen: FitPass, growing: bool, whitened: Whitened, settings: Clustering, threads: int
) -> tuple[list[CandidateUnit], int, float]:
    """The next candidates, how many of them are new, and the share of the signal that sums and fragments held."""
    needed = with_cuts(pruning.needed(seen.candidates), whitened, settings, not growing, threads)
    fitted = _without_mixtures(needed, whitened, settings)
    candidates, variants = fragments.merge_fragments(fitted, seen.seconds, whitened, final=not growing)
    if not growing:  # no later pass would see a sum that mending has made
        candidates = _without_mixtures(candidates, whitened, settings)
    # Weighed by energy, since tissue always sheds a few faint pieces that change nothing.
    before, after = (sum(own.rate_hz * own.energy for own in each) for each in (needed, candidates))
    candidates = _joined(candidates, whitened, settings)
    n_proven = len(candidates)
    whole, parts = split(candidates, whitened, settings, not growing, threads)
    candidates = whole + parts
    if growing:
        clusters = discovery.cluster_channels(seen.unexplained, seen.seconds, whitened, settings)
        found = [new for own in clusters for new in own.candidates.values()]
        found = fragments.without_shadows(found, fitted, seen.seconds, whitened)
        candidates = _joined(whole + parts + variants + found, whitened, settings, n_judged=len(whole))
    return candidates, max(len(candidates) - n_proven, 0), abs(1 - after / before) if before else 0.0


def _without_mixtures(candidates: list[CandidateUnit], whitened: Whitened, settings: Clustering) -> list[CandidateUnit]:
    return without_mixtures(candidates, settings.cc_mixtures, whitened) if settings.remove_mixture else candidates


def _joined(
    candidates: list[CandidateUnit], whitened: Whitened, settings: Clustering, n_judged: int = 0
) -> list[CandidateUnit]:
    return join_duplicates(candidates, whitened, settings.sim_same_elec, settings.cc_merge, n_judged)
