"""Drops the templates whose spikes the others, or the noise, would explain nearly as well."""

from dataclasses import replace

import numpy as np

from snakecircus import tuning
from snakecircus.learning.candidate import CandidateUnit
from snakecircus.signal.statistics import median


def needed(candidates: list[CandidateUnit]) -> list[CandidateUnit]:
    """`candidates` are in the order of the templates that were fitted, by which their spikes name their rivals."""
    candidates, counts = candidates.copy(), np.array([len(candidate) for candidate in candidates])
    kept, energies = counts >= tuning.FEWEST_SPIKES - 2, np.array([candidate.energy for candidate in candidates])
    kept &= energies > tuning.LEAST_ENERGY
    for unit in sorted(np.flatnonzero(kept), key=lambda unit: candidates[unit].spikes["log_odds"].sum()):
        candidate = candidates[unit]
        rivals = candidate.spikes["rivals"]
        # Two copies of one cell each look needless, but only while the other is there.
        relied_on = ((rivals >= 0) & ~kept[rivals]).any(axis=1).mean() >= tuning.RELIED_ON_SHARE
        # Part of the odds come from the template having learned the noise of these very spikes.
        log_odds = median(candidate.spikes["log_odds"]) - candidate.error / 2
        if relied_on or log_odds >= tuning.LEAST_LOG_ODDS * candidate.noise_variance:
            continue
        heirs, inherited = np.unique(rivals[rivals >= 0], return_counts=True)
        harmed = (energies[heirs] > tuning.LARGER_ENERGY * energies[unit]) & (
            inherited > tuning.CONTAMINATION * counts[heirs]
        )
        kept[unit] = (harmed & kept[heirs] & (inherited >= tuning.FEWEST_SPIKES / 2)).any()
        candidates[unit] = replace(candidate, background=True)
    return [candidate for candidate, keep in zip(candidates, kept, strict=True) if keep]
