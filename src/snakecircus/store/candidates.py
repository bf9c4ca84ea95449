"""`merge_candidates.tsv`: pairs of final units that might be one cell, the likeliest first."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from snakecircus.store.tables import read_table, write_table


@dataclass(frozen=True)
class Candidate:
    unit_a: int
    unit_b: int
    likeness: float  # the best normalised cross-correlation of their templates
    lag_ms: float  # how much later b's template peaks than a's
    observed: int  # pairs of spikes in the centre of their cross-correlogram
    expected: float  # what independent cells would give there
    chance: float  # that two cells would show the strongest sign, or without one, leave so few pairs
    line: str  # to put in `merge_file` to merge them
    sign: str = ""  # of one cell: "dip", "burst" or "same spikes"


def write_candidates(path: Path, candidates: Sequence[Candidate]) -> None:
    write_table(path, Candidate, candidates)


def read_candidates(path: Path) -> list[Candidate]:
    return read_table(path, Candidate)
