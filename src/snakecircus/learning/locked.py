"""Finds the sums of cells that fire locked to a stimulus, which their waveforms do not give away.

Several like cells together look like one larger cell. But their lags vary, so a template of the sum fits each event
only roughly, and the cells themselves fit it better.
"""

import numpy as np

from snakecircus import tuning
from snakecircus.learning.candidate import CandidateUnit
from snakecircus.learning.pool import expanded
from snakecircus.learning.trials import fit_with
from snakecircus.matching.bank import Bank
from snakecircus.matching.pursuit import edge_samples
from snakecircus.signal.chunks import Chunk
from snakecircus.signal.separable import Separable
from snakecircus.signal.statistics import evenly, median
from snakecircus.signal.subsample import PHASES
from snakecircus.signal.whitened import Whitened

SPIKES_TRIED = 9


def fits_roughly(candidate: CandidateUnit) -> bool:
    """Whether its spikes often have large company, and leave far more than noise."""
    if np.mean(candidate.spikes["overlap"] > tuning.COMPANY_SIZE) < tuning.COMPANY_SHARE:
        return False
    residuals = expanded(candidate.residuals[evenly(len(candidate), SPIKES_TRIED)])
    noise = tuning.RESIDUAL_VARIANCE * np.count_nonzero(residuals.any(axis=0))
    return median((residuals**2).sum(axis=(1, 2))) > float(noise) + tuning.ROUGH_ENERGY


def parts_fit_better(
    unit: int,
    candidate: CandidateUnit,
    parts: np.ndarray,
    filters: Separable,
    bank: Bank,
    whitened: Whitened,
    free_spikes: float = 0,
) -> bool:
    """Whether most of a few of its spikes, read from the traces, are better explained by the marked templates alone.

    The odds against so many `free_spikes` are not held against those.
    """
    samples = (candidate.spikes["fine_time"][evenly(len(candidate), SPIKES_TRIED)] // PHASES).tolist()
    whole, wins, needed = parts | (np.arange(len(parts)) == unit), 0, int(tuning.MOSTLY * len(samples)) + 1
    for tried, sample in enumerate(samples):
        if wins == needed or wins + len(samples) - tried < needed:
            break
        piece = Chunk(sample, sample + 1, edge_samples(bank) + whitened.basis.n_samples)
        scores = filters.apply(whitened.read_uncorrected(piece))
        without, with_it = (fit_with(allowed, scores, bank).objective for allowed in (parts, whole))
        wins += bool(without >= with_it - free_spikes * bank.costs[unit] - 1e-3)
    return wins == needed
