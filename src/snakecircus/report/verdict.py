"""What to tell someone who has a minute."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from snakecircus.store.files import read_stamp
from snakecircus.store.filtered import Filtered, description_path
from snakecircus.store.jobs import JobRecord
from snakecircus.store.motion import Motion
from snakecircus.store.units import Unit

SHORT_S = 10


@dataclass(frozen=True)
class Verdict:
    level: str  # good, doubtful or bad
    headline: str
    detail: str = ""


def judge(units: list[Unit], filtered: Filtered) -> Verdict:
    if not units:
        return Verdict("bad", "No units were found.", _why_empty(filtered))
    good = sum(unit.label == "good" for unit in units)
    headline = f"Found {counted(len(units), 'unit')}, of which {good or 'none'} {'look' if good > 1 else 'looks'} good."
    doubts = Counter(
        re.sub(r"unit \d+", "another unit", why) for unit in units for why in unit.reason.split(", ") if why
    )
    listed = ", ".join(f"{reason} ({counted(count, 'unit')})" for reason, count in doubts.most_common())
    detail = f"Why the others are in doubt: {listed}." if listed else ""
    return Verdict("good" if 3 * good >= len(units) else "doubtful", headline, detail)


def key_figures(units: list[Unit], filtered: Filtered, motion: Motion) -> dict[str, float | None]:
    """Drift is None where it was not measured."""
    labels, outside_s = Counter(unit.label for unit in units), _outside_range_s(filtered)
    return {
        **{label: labels[label] for label in ("good", "mua", "noise")},
        "spikes": sum(unit.n_spikes for unit in units),
        "seconds": filtered.n_samples / filtered.rate_hz - outside_s,
        "dead_seconds": round(_dead_s(filtered) - outside_s, 3),
        "channels": filtered.probe.n_channels,
        "left_out": len(filtered.left_out),
        "noise_uv": float(np.median(filtered.noise_counts)) * filtered.uv_per_count,
        "drift_um": float(np.ptp(motion.displacement_um, axis=0).max()) if len(motion.times_s) > 1 else None,
        "corrected": motion.corrected,
    }


def sorting_jobs(jobs: list[JobRecord]) -> list[JobRecord]:
    """Once filtering has run, a preview has nothing to add, and may speak of settings that were mended since."""
    is_filtered = any(job.stage == "filtering" for job in jobs)
    return [job for job in jobs if not (is_filtered and job.stage == "preview")]


def distinct_warnings(jobs: list[JobRecord]) -> list[dict[str, str]]:
    """Each once, under the first stage that gave it: shards and later stages repeat them."""
    stages: dict[str, str] = {}
    for job in jobs:
        for text in job.warnings:
            stages.setdefault(text, job.stage)
    return [{"stage": stage, "text": text} for text, stage in stages.items()]


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _dead_s(filtered: Filtered) -> float:
    return float(np.diff(filtered.dead).sum()) / filtered.rate_hz


def _outside_range_s(filtered: Filtered) -> float:
    """What lies before data.start_s or after data.stop_s is stored as dead time, but was not lost."""
    data = read_stamp(description_path(filtered.path)).get("settings", {}).get("data", {})
    whole_s, stop_s = filtered.n_samples / filtered.rate_hz, data.get("stop_s", "auto")
    return data.get("start_s", 0) + (0 if stop_s == "auto" else max(whole_s - stop_s, 0))


def _why_empty(filtered: Filtered) -> str:
    live_s = filtered.n_samples / filtered.rate_hz - _dead_s(filtered)
    if live_s < SHORT_S:
        return (
            f"There are only {live_s:.2g} s of usable signal, too little to learn a cell's waveform from. "
            "If you expected more, check data.sampling_rate, data.nb_channels and triggers.dead_file."
        )
    return (
        "Run the target preview and look at the traces. If they are garbled, check data.data_dtype and "
        "data.nb_channels. If you set detection.peaks, check that spikes point that way. If they are small, lower "
        "detection.spike_thresh and detection.matched_thresh."
    )
