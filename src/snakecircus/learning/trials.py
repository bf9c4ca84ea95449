"""Fits with only some of the templates, to see what those can explain."""

from typing import NamedTuple

import numpy as np

from snakecircus.matching.bank import Bank
from snakecircus.matching.pursuit import IMPOSSIBLE, Fit, pursue
from snakecircus.signal.subsample import INTERPOLATOR, LEAD, PHASES, TAPS


class Trial(NamedTuple):
    fit: Fit
    scores: np.ndarray  # (spikes,) each one's, before any was subtracted
    energy: float  # that they explain together
    objective: float  # the same, less the odds against the spikes and their amplitudes


def fit_with(allowed: np.ndarray, scores: np.ndarray, bank: Bank) -> Trial:
    """`allowed` marks templates. The scores stay as they are."""
    rest = scores.copy()
    fit = pursue(rest, bank._replace(costs=np.where(allowed, bank.costs, -IMPOSSIBLE)))
    taps = (fit.fine_times // PHASES - LEAD)[:, None] + np.arange(TAPS)
    whole, left = (
        (rows[fit.units[:, None], taps] * INTERPOLATOR[fit.fine_times % PHASES]).sum(axis=1) for rows in (scores, rest)
    )
    energy = float(fit.amplitudes @ (whole + left))
    odds = bank.costs[fit.units] + bank.amplitude_precision[fit.units] * (fit.amplitudes - 1) ** 2
    return Trial(fit, whole, energy, energy - float(odds.sum()))
