"""Writes `<name>.nwb` from the export for phy as it now stands."""

import uuid
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from hdmf.backends.hdf5 import H5DataIO
from hdmf.common import DynamicTableRegion, VectorData, VectorIndex
from pynwb import NWBHDF5IO, NWBFile
from pynwb.file import Subject
from pynwb.misc import Units

from snakecircus import __version__
from snakecircus.nwb.details import nwb_sources, read_details
from snakecircus.nwb.source import read_electrodes, session_clock
from snakecircus.probes.probe import Probe
from snakecircus.results import Result, load_result, measures_of
from snakecircus.settings.sections import Converting, Data
from snakecircus.store.exports import copies_in, is_curated
from snakecircus.store.files import whole
from snakecircus.store.filtered import Filtered, read_filtered

Clock = Callable[[np.ndarray], np.ndarray]


def export_nwb(*, phy: Path, nwb: Path, paths: Sequence[Path], data: Data, converting: Converting) -> None:
    """`paths` and `data` describe the raw files, which are read only if they are NWB themselves."""
    result, filtered = load_result(phy), read_filtered(copies_in(phy).filtered)
    sources = nwb_sources(paths, data)
    clock: Clock = session_clock(sources[0], data) if len(sources) == 1 else lambda samples: samples / result.rate_hz
    file = _new_file(nwb.stem, *read_details(converting, sources), paths[0])
    _add_electrodes(file, filtered.probe, read_electrodes(sources[0], data) if sources else {}, converting.brain_region)
    _add_periods(file, filtered, clock)
    # A channel's leftovers have no template, and are no unit.
    if units := [unit for unit in result.labels if unit in result.templates]:
        file.units = _units_table(file, result, units, filtered, clock, is_curated(phy))
    with (
        whole(nwb) as scratch,
        h5py.File(scratch, "w", locking=False) as opened,
        NWBHDF5IO(file=opened, mode="w") as io,
    ):
        io.write(file)


def _new_file(name: str, session: dict[str, Any], subject: dict[str, Any], raw: Path) -> NWBFile:
    defaults: dict[str, Any] = {"session_description": f"Spike sorting of {name}.", "session_id": name}
    if "session_start_time" not in session:  # NWB has no way to leave it out
        changed = datetime.fromtimestamp(raw.stat().st_mtime, UTC) if raw.exists() else datetime.now(UTC)
        defaults |= {"session_start_time": changed, "notes": "session_start_time is unknown, and is a file's date."}
    return NWBFile(
        identifier=str(uuid.uuid4()),
        subject=Subject(**subject) if subject else None,
        was_generated_by=[["snakecircus", __version__]],
        **defaults | session,
    )


def _add_electrodes(file: NWBFile, probe: Probe, carried: dict[str, list], brain_region: str) -> None:
    """A row for each sorted channel, whose id is its column in the recording."""
    device = file.create_device("probe", description="The probe that the units were recorded with.")
    for column, (x_um, y_um), shank in zip(probe.columns.tolist(), probe.positions_um, probe.shanks, strict=True):
        row = {name: values[column] for name, values in carried.items()}
        row["location"] = brain_region or row.get("location") or "unknown"
        name = (row.pop("group_name", "") or f"shank{shank}").replace("/", "_").replace(":", "_")
        if name not in file.electrode_groups:
            file.create_electrode_group(
                name, description="A shank or tetrode.", location=row["location"], device=device
            )
        if probe.has_geometry:
            row |= {"rel_x": x_um, "rel_y": y_um}
        numbers = {key: float(value) for key, value in row.items() if key != "location"}
        file.add_electrode(id=column, group=file.electrode_groups[name], location=row["location"], **numbers)


def _add_periods(file: NWBFile, filtered: Filtered, clock: Clock) -> None:
    for start_s, stop_s in _seconds(filtered.dead, filtered, clock).tolist():
        file.add_invalid_time_interval(start_s, stop_s)
    if len(filtered.parts) > 1:
        bounds = np.array([(part.start, part.stop) for part in filtered.parts])
        for part, (start_s, stop_s) in zip(filtered.parts, _seconds(bounds, filtered, clock).tolist(), strict=True):
            file.add_epoch(start_s, stop_s, [part.name])


def _seconds(periods: np.ndarray, filtered: Filtered, clock: Clock) -> np.ndarray:
    """A period ends after its last sample, however long the pause before the next one."""
    return np.column_stack([clock(periods[:, 0]), clock(periods[:, 1] - 1) + 1 / filtered.rate_hz])


def _units_table(
    file: NWBFile, result: Result, units: list[int], filtered: Filtered, clock: Clock, curated: bool
) -> Units:
    templates = [result.templates[unit] for unit in units]
    shapes = [template.waveform_uv.T.shape for template in templates]
    waveforms = np.zeros((len(units), *np.max(shapes, axis=0)), np.float32)
    for waveform, template in zip(waveforms, templates, strict=True):
        waveform[:, : len(template.channels)] = template.waveform_uv.T * 1e-6
    rows = [np.searchsorted(filtered.probe.columns, template.channels) for template in templates]
    # A merge in phy can give a unit two spikes at one time.
    times_s = [clock(np.unique(result.spike_trains[unit])) for unit in units]
    sorted_s = _seconds(np.array([filtered.sorted_range]), filtered, clock)
    measures = {name: dict(zip(result.labels, values, strict=True)) for name, values in measures_of(result).items()}
    measures["n_spikes"] = dict(zip(units, map(len, times_s), strict=True))
    void = " Where a unit was merged or split in phy, it is NaN, -1 or empty." * curated
    columns = [
        *_ragged(VectorData, "spike_times", "The times of the unit's spikes, in seconds.", times_s),
        *_ragged(
            VectorData, "obs_intervals", "The time that was sorted; see also invalid_times.", [sorted_s] * len(units)
        ),
        *_ragged(
            DynamicTableRegion, "electrodes", "Those of its waveform, the largest first.", rows, table=file.electrodes
        ),
        VectorData(
            name="waveform_mean",
            description="The median of its filtered spikes on its electrodes, then zeros. "
            f"The spike's time is sample {templates[0].peak_sample}, counted from 0.",
            data=H5DataIO(waveforms, compression="gzip"),
        ),
        *(
            VectorData(
                name=name, description=f"`{name}` of snakecircus's units.tsv.{void}", data=[values[u] for u in units]
            )
            for name, values in measures.items()
        ),
    ]
    return Units(
        name="units",
        description=f"Sorted by snakecircus {__version__}{', then curated in phy' * curated}. Ids are phy's clusters.",
        id=units,
        columns=columns,
        resolution=1 / result.rate_hz,
        waveform_rate=float(result.rate_hz),
    )


def _ragged(kind: type, name: str, description: str, rows: list[np.ndarray], **more: Any) -> list[VectorData]:
    """A column with several values a row, and its index."""
    column = kind(name=name, description=description, data=np.concatenate(rows), **more)
    ends = np.cumsum([len(row) for row in rows], dtype=np.uint64)
    return [column, VectorIndex(name=f"{name}_index", data=ends, target=column)]
