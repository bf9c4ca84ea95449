"""`<name>.filtered.dat` and the `<name>.filtered.json` that describes it."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from snakecircus.probes.probe import Probe
from snakecircus.store.files import Provenance, read_json, stamp, whole


@dataclass(frozen=True)
class Part:
    """One file or segment of a recording that was sorted as one."""

    name: str
    start: int
    stop: int


@dataclass(frozen=True)
class Filtered:
    """Time-major int16 traces with the recording's own columns. Unsorted columns and dead time hold zeros."""

    path: Path
    rate_hz: float
    n_samples: int
    n_columns: int
    uv_per_count: float
    probe: Probe  # the channels that are sorted
    noise_counts: np.ndarray  # (channels,) standard deviation, from the MAD
    dead: np.ndarray  # sorted, disjoint int64 rows of (start, stop): nothing is learned or reported there
    parts: tuple[Part, ...]
    left_out: dict[int, str]  # the probe's columns that are not sorted, with the reason
    left_out_probe: Probe | None = None  # where those are

    @property
    def sorted_range(self) -> tuple[int, int]:
        """The samples from and to which it is sorted: without the dead time at its ends."""
        start = self.dead[0, 1] if len(self.dead) and self.dead[0, 0] == 0 else 0
        stop = self.dead[-1, 0] if len(self.dead) and self.dead[-1, 1] == self.n_samples else self.n_samples
        return int(start), int(stop)

    def samples(self, milliseconds: float) -> int:
        return round(milliseconds * self.rate_hz / 1000)

    def read_columns(self, start: int, stop: int) -> np.ndarray:
        """(samples, columns), with zeros beyond the recording's ends."""
        block = np.empty((stop - start, self.n_columns), np.int16)
        low, high = np.clip([-start, self.n_samples - start], 0, len(block))
        block[:low] = block[high:] = 0
        if low < high:
            # Not a memory map, whose pages would count against a cluster job's memory.
            with open(self.path, "rb") as file:
                file.seek((start + int(low)) * self.n_columns * block.itemsize)
                if file.readinto(block[low:high].data) != block[low:high].nbytes:
                    raise OSError(f"{self.path} is shorter than its description says.")
        return block

    def read(self, start: int, stop: int) -> np.ndarray:
        """(samples, channels) of the sorted channels."""
        block = self.read_columns(start, stop)
        return block if self.probe.n_channels == self.n_columns else block.take(self.probe.columns, axis=1)


def description_path(traces: Path) -> Path:
    return traces.with_suffix(".json")


def write_description(filtered: Filtered, settings: Provenance) -> None:
    fields = asdict(filtered)
    del fields["path"]
    text = json.dumps(stamp("filtered", settings) | {"dtype": "<i2"} | fields, default=_plain)
    with whole(description_path(filtered.path)) as scratch:
        scratch.write_text(text, encoding="utf-8")


def read_filtered(traces: Path) -> Filtered:
    """Needs only the description, so it works after the traces have been deleted."""
    fields = read_json(description_path(traces), "filtered")
    return Filtered(
        path=traces,
        rate_hz=fields["rate_hz"],
        n_samples=fields["n_samples"],
        n_columns=fields["n_columns"],
        uv_per_count=fields["uv_per_count"],
        probe=_probe(fields["probe"]),
        left_out_probe=_probe(fields["left_out_probe"]) if fields.get("left_out_probe") else None,
        noise_counts=np.array(fields["noise_counts"], np.float32),
        dead=np.array(fields["dead"], np.int64).reshape(-1, 2),
        parts=tuple(Part(**part) for part in fields["parts"]),
        left_out={int(column): reason for column, reason in fields["left_out"].items()},
    )


def _probe(fields: dict) -> Probe:
    return Probe(
        np.array(fields["columns"], np.int64),
        np.array(fields["positions_um"], float).reshape(-1, 2),
        np.array(fields["shanks"], np.int64),
        fields["radius_um"],
        fields["has_geometry"],
    )


def _plain(value: object) -> object:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)
