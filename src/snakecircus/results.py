"""Loads a sorting for analysis."""

import math
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, get_type_hints

import numpy as np

from snakecircus.errors import InputError
from snakecircus.store.exports import MANIFEST, RunFiles, copies_in, newest_curated
from snakecircus.store.filtered import Filtered, Part, read_filtered
from snakecircus.store.layout import Layout
from snakecircus.store.parts import within
from snakecircus.store.phy import read_clusters
from snakecircus.store.records import read_record
from snakecircus.store.result import read_spikes
from snakecircus.store.summaries import Summaries
from snakecircus.store.units import Unit, read_units

if TYPE_CHECKING:
    from spikeinterface.core import BaseSorting

MARK_OF_SORT = "# Written by snakecircus.sort, which replaces this file at every call.\n"


@dataclass(frozen=True)
class Template:
    """A unit's median waveform in the filtered traces."""

    waveform_uv: np.ndarray  # (channels, samples), the largest channel first
    channels: np.ndarray  # (channels,) the recording's columns
    positions_um: np.ndarray  # (channels, 2)
    peak_sample: int  # where in the waveform the spike's time lies


@dataclass(frozen=True, repr=False)
class Result:
    """A sorting. Every dictionary is keyed by the unit's number, which is also its cluster in phy."""

    source: Path  # the file or phy folder that the spikes came from
    rate_hz: float
    n_samples: int
    parts: tuple[Part, ...]
    spike_trains: dict[int, np.ndarray]  # ascending int64 samples
    labels: dict[int, str]
    templates: dict[int, Template]  # after curation, that of the unit which gave most of the spikes
    units: dict[int, Unit]  # the rows of units.tsv; after curation, of the units that were not merged or split

    def spike_times_s(self, unit: int) -> np.ndarray:
        return self.spike_trains[unit] / self.rate_hz

    def labelled(self, *labels: str) -> "Result":
        """Only the units that have one of these labels."""
        kept = {unit: label for unit, label in self.labels.items() if label in labels}
        return replace(
            self,
            labels=kept,
            spike_trains={unit: self.spike_trains[unit] for unit in kept},
            templates={unit: self.templates[unit] for unit in kept if unit in self.templates},
            units={unit: self.units[unit] for unit in kept if unit in self.units},
        )

    def part(self, which: int | str) -> "Result":
        """One part, by its place or name, with times counted from its first sample."""
        named = [part for part in self.parts if part.name == which]
        if isinstance(which, str) and len(named) != 1:
            raise KeyError(f"{which!r} does not name one of the parts {[part.name for part in self.parts]}")
        part = named[0] if isinstance(which, str) else self.parts[which]
        trains = {u: train[within(train, part.start, part.stop)] - part.start for u, train in self.spike_trains.items()}
        length = part.stop - part.start
        return replace(self, n_samples=length, parts=(Part(part.name, 0, length),), spike_trains=trains)

    def to_spikeinterface(self, *, joined: bool = False) -> "BaseSorting":
        """A sorting with a segment for each part, or if `joined`, with one. Labels and measures are its properties."""
        try:
            from spikeinterface.core import NumpySorting
        except ImportError:
            raise InputError("This needs SpikeInterface: pip install 'snakecircus[spikeinterface]'") from None
        parts = [self] if joined else map(self.part, range(len(self.parts)))
        sorting = NumpySorting.from_unit_dict([part.spike_trains for part in parts], self.rate_hz)
        if self.labels:
            sorting.set_property("quality", list(self.labels.values()))  # as its own read_phy names it
            for name, values in measures_of(self).items():
                sorting.set_property(name, values)
        return sorting

    def __repr__(self) -> str:
        n_spikes = sum(map(len, self.spike_trains.values()))
        return f"<Result of {self.source}: {len(self.labels)} units, {n_spikes:,} spikes>"


def measures_of(result: Result) -> dict[str, list]:
    """Every field of Unit, in the order of `labels`. What curation made void is NaN, -1 or empty text."""
    void = {float: math.nan, int: -1, str: ""}
    columns = {
        name: [getattr(result.units.get(unit), name, void.get(kind)) for unit in result.labels]
        for name, kind in get_type_hints(Unit).items()
        if name != "unit"
    }
    return columns | {
        "label": [*result.labels.values()],
        "n_spikes": [len(result.spike_trains[u]) for u in result.labels],
    }


def load_result(folder: str | os.PathLike[str], *, curated: bool = False, suffix: str = "") -> Result:
    """Loads a recording's output folder, one of its phy folders as that now stands, or the folder given to `sort`.

    With `curated`, spikes and labels come from the newest export that was curated in phy, even if a rerun has set it
    aside. `suffix` is the sorting's `data.suffix`. Raises InputError if there is no such result.
    """
    folder = Path(folder).expanduser()
    if (folder / MANIFEST).exists():
        return _load_export(folder)
    if is_folder_of_sort(folder) and len(below := {file.parent for file in folder.glob("*/units*.tsv")}) == 1:
        folder = below.pop()
    layout = _find_layout(folder, suffix)
    if curated:
        if export := newest_curated(layout.phy):
            return _load_export(export)
        raise InputError(f"Nothing in {folder} has been curated. Save your work in phy, or leave out `curated`.")
    filtered, templates, units = _read_run(RunFiles(layout.filtered, layout.summaries, layout.units_table))
    trains = {unit: train.samples for unit, train in enumerate(read_spikes(layout.merged_result).trains)}
    labels = {number: unit.label for number, unit in units.items()}
    source = layout.merged_result
    return Result(source, filtered.rate_hz, filtered.n_samples, filtered.parts, trains, labels, templates, units)


def is_folder_of_sort(folder: Path) -> bool:
    config = folder / "config.yaml"
    return config.is_file() and config.read_bytes().startswith(MARK_OF_SORT.encode())


def _find_layout(folder: Path, suffix: str) -> Layout:
    """The recording's name is read off its files, because the folder may have been renamed."""
    ending = Layout(folder, "", suffix).merged_result.name
    names = [path.name.removesuffix(ending) for path in folder.glob("*") if path.name.endswith(ending)]
    layout = Layout(folder, min(names, key=len, default=""), suffix)
    if not names or not layout.units_table.exists():
        found = sorted(path.name for path in folder.glob("*.result-merged.hdf5"))
        hint = "Give the folder that holds units.tsv, once the `merging` stage has run."
        if found:
            hint = f"It has {', '.join(found)}: pass the sorting's `data.suffix` as `suffix`."
        raise InputError(f"{folder} holds no finished result{f' with the suffix {suffix!r}' if suffix else ''}. {hint}")
    return layout


def _load_export(phy: Path) -> Result:
    filtered, exported_templates, exported_units = _read_run(copies_in(phy))
    clusters = read_clusters(phy)
    templates, units = {}, {}
    for number, cluster in clusters.items():
        source = max(cluster.sources, key=cluster.sources.__getitem__)
        if source in exported_units:  # a channel's leftovers are no unit
            templates[number] = exported_templates[source]
            if cluster.sources == {source: exported_units[source].n_spikes}:
                units[number] = replace(exported_units[source], unit=number, label=cluster.label)
    trains = {number: cluster.samples for number, cluster in clusters.items()}
    labels = {number: cluster.label for number, cluster in clusters.items()}
    return Result(phy, filtered.rate_hz, filtered.n_samples, filtered.parts, trains, labels, templates, units)


def _read_run(files: RunFiles) -> tuple[Filtered, dict[int, Template], dict[int, Unit]]:
    filtered, summaries = read_filtered(files.filtered), read_record(files.summaries, Summaries)
    probe, templates = filtered.probe, {}
    for unit, (row, waveform) in enumerate(zip(summaries.channels, summaries.waveforms_uv, strict=True)):
        own = row[row >= 0]
        templates[unit] = Template(
            waveform[row >= 0], probe.columns[own], probe.positions_um[own], summaries.peak_sample
        )
    return filtered, templates, {unit.unit: unit for unit in read_units(files.units_table)}
