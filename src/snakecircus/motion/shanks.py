"""Shanks bend and slide on their own, so each gets its own estimate wherever its spikes allow one."""

import numpy as np

from snakecircus import tuning
from snakecircus.motion.estimate import estimate
from snakecircus.motion.peaks import Peaks
from snakecircus.store.motion import Motion


def estimate_by_shank(peaks: Peaks, shanks: np.ndarray) -> Motion | None:
    """`shanks` are the numbers that the peaks' indices stand for. A shank that shows too little moves as all do."""
    common = estimate(peaks)
    if common is None or len(shanks) == 1:
        return common
    own = [estimate(peaks.subset(peaks.shanks == index)) for index in range(len(shanks))]
    chosen = [_better(motion, common) for motion in own]
    if all(motion is common for motion in chosen):
        return common
    times_s = max((motion.times_s for motion in chosen), key=len)
    columns = [
        np.interp(times_s, motion.times_s, column) * motion.corrected
        for motion in chosen
        for column in motion.displacement_um.T
    ]
    depths_um = np.concatenate([motion.depths_um for motion in chosen])
    nodes = np.repeat(shanks, [len(motion.depths_um) for motion in chosen])
    return Motion(times_s, depths_um, np.column_stack(columns), any(motion.corrected for motion in chosen), nodes)


def _better(own: Motion | None, common: Motion) -> Motion:
    """A shank's own motion if it is clearly seen, or clearly absent. Otherwise that of all shanks, which is surer."""
    if own is None:
        return common
    if own.corrected:
        return own
    is_still = np.ptp(own.displacement_um) < tuning.SMALLEST_DRIFT_UM
    return own if is_still and common.corrected else common
