"""The units that were added to a copy of the recording, and `<name>.benchmark.json`, which says how they were found."""

import hashlib
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from snakecircus.store.files import Provenance, read_json, write_json
from snakecircus.store.layout import Layout


@dataclass(frozen=True)
class AddedUnits:
    samples: np.ndarray  # (spikes,) from the start of the copy, ascending within each unit
    owners: np.ndarray  # (spikes,) the added unit of each
    donors: np.ndarray  # (added,) the unit of the real sorting that each imitates
    channels: np.ndarray  # (added,) the recording's column on which each is largest
    snrs: np.ndarray  # (added,) its peak over that channel's noise
    start_s: float  # where in the recording the copy starts


@dataclass(frozen=True)
class ScoredUnit:
    """What became of one added unit, in the found unit that agrees best with it."""

    copy: int
    donor: int
    channel: int
    snr: float
    n_spikes: int
    rate_hz: float
    accuracy: float  # hits / (hits + misses + false spikes)
    recall: float
    precision: float
    label: str  # empty if no unit holds a fifth of its spikes


@dataclass(frozen=True)
class Band:
    low: float
    high: float | None  # None for the last
    units: int
    accurate: int  # units with an accuracy of at least 0.8
    accuracy: float | None  # their mean; None without units
    standard_error: float | None  # of that mean; None with fewer than two


@dataclass(frozen=True)
class Benchmark:
    copies: int
    start_s: float
    seconds: float
    overall: Band
    by_snr: list[Band]
    by_rate_hz: list[Band]
    units: list[ScoredUnit]
    sorting: str  # a digest of the units.tsv that it belongs to


def write_benchmark(path: Path, benchmark: Benchmark, settings: Provenance) -> None:
    write_json(path, "benchmark", asdict(benchmark), settings)


def sorting_digest(layout: Layout) -> str:
    return hashlib.sha256(layout.units_table.read_bytes()).hexdigest()


def current_benchmark(layout: Layout) -> Benchmark | None:
    """None also if the recording has been sorted again since."""
    found = read_benchmark(layout.benchmark) if layout.benchmark.exists() else None
    return found if found and found.sorting == sorting_digest(layout) else None


def read_benchmark(path: Path) -> Benchmark:
    stored = read_json(path, "benchmark")
    return Benchmark(
        copies=stored["copies"],
        start_s=stored["start_s"],
        seconds=stored["seconds"],
        overall=Band(**stored["overall"]),
        by_snr=[Band(**band) for band in stored["by_snr"]],
        by_rate_hz=[Band(**band) for band in stored["by_rate_hz"]],
        units=[ScoredUnit(**outcome) for outcome in stored["units"]],
        sorting=stored["sorting"],
    )
