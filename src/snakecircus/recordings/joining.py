"""Whether segments can be laid end to end as one recording."""

import math
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from snakecircus.errors import InputError
from snakecircus.recordings.recording import Segment

# A header may give the calibrated value of what people type as a round number.
SAME_WITHIN = 1e-3


def check_alike(path: Path, segments: list[Segment], first_path: Path, first: Segment) -> None:
    for segment in segments:
        this, that = segment.source.file or path, first.source.file or first_path
        same_rate = math.isclose(segment.rate_hz or 0, first.rate_hz or 0, rel_tol=SAME_WITHIN)
        if segment.n_columns != first.n_columns or not same_rate:
            raise InputError(
                f"{this} has {segment.n_columns} channels at {segment.rate_hz:g} Hz, but {that} starts with "
                f"{first.n_columns} at {first.rate_hz:g} Hz. They cannot be sorted as one recording."
            )
        serials = segment.source.probe_serial, first.source.probe_serial
        if all(serials) and serials[0] != serials[1]:
            raise InputError(
                f"{this} and {that} come from different probes (serial numbers {' and '.join(serials)}). "
                "List them as separate recordings."
            )
        if segment.probe and first.probe and not np.array_equal(segment.probe.positions_um, first.probe.positions_um):
            raise InputError(f"{this} and {that} were recorded from different sites. Sort them separately.")
        if (segment.delays_samples is None) != (first.delays_samples is None):
            raise InputError(
                f"Of {this} and {that}, only one has its channels aligned for their sampling delays. "
                "Give both as they were recorded, or both processed."
            )


def find_overlap(segments: Sequence[Segment]) -> str:
    """A sentence about two segments that hold the same stretch of time, if any do."""
    timed = [segment for segment in segments if segment.source.clock]
    for early, late in pairwise(sorted(timed, key=lambda one: (one.source.clock, one.source.first_sample))):
        shared = early.source.first_sample + early.n_samples - late.source.first_sample
        if early.source.clock == late.source.clock and shared > 0:
            return f"{early.source.file} and {late.source.file} overlap by {min(shared, late.n_samples):,} samples."
    return ""
