"""Everything that can be told in a moment about whether a recording will sort, before any heavy job starts."""

import logging
import os
import sys
from contextlib import chdir
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from snakecircus.errors import InputError
from snakecircus.filtering.checks import check_filtering
from snakecircus.nwb.details import check_details
from snakecircus.probes.building import SMALLEST_PITCH_UM, pitch_um
from snakecircus.probes.probe import Probe
from snakecircus.recordings.layout import whole_probe, without_channels
from snakecircus.recordings.opening import open_recording, source_files
from snakecircus.recordings.recording import Recording
from snakecircus.runtime.history.fingerprints import MISSING, UserFiles
from snakecircus.runtime.idle_keys import idle_keys
from snakecircus.runtime.notices import shown_on_terminal
from snakecircus.runtime.planning.archives import gone_file, gone_part
from snakecircus.runtime.planning.recordings import resolve_batch
from snakecircus.runtime.planning.stages import SORTING, STAGES
from snakecircus.settings.config import RecordingSettings, load_config
from snakecircus.settings.schema import key_name, show
from snakecircus.settings.sections import Detection
from snakecircus.store.origins import Origin, read_origins
from snakecircus.validating.inputs import check_known_cell

logger = logging.getLogger(__name__)

FEWEST_TEMPLATE_SAMPLES = 7
LONGEST_USUAL_TEMPLATE_MS = 10
MOST_PARTS_SHOWN = 12


@dataclass(frozen=True)
class Checked:
    n_samples: int
    rate_hz: float
    n_columns: int
    n_channels: int  # that are sorted
    source_files: list[Path]  # that the samples come from
    lines: list[str]  # what was understood, for people


def check_config(path: Path) -> bool:
    """Prints what was understood, and returns whether all is well. Relative paths start at the config's folder."""
    config = load_config(path)
    with chdir(path.parent):
        recordings = resolve_batch(config)
        faulty = [name for name, settings in recordings.items() if not _check_aloud(settings)]
    if faulty:
        print(f"Recordings with a fault: {len(faulty)} of {len(recordings)} ({', '.join(faulty)}).", file=sys.stderr)
    else:
        print(f"Recordings ready to sort: {len(recordings)}.")
    return not faulty


def check_recording(settings: RecordingSettings) -> Checked:
    """Raises InputError at the first fault, and logs warnings."""
    if settings.fault:
        raise InputError(settings.fault)
    recording = open_recording(settings.paths, settings.data)
    times = check_filtering(recording, settings.filtering, settings.triggers)
    probe = _check_probe(recording, settings)
    _check_template_length(settings.detection, recording)
    files = source_files(settings.paths, settings.data)
    _check_output(settings, files)
    _check_later_stages(settings, probe)
    if settings.converting.nwb:
        check_details(settings.converting, settings.paths, settings.data)
    known_cell = check_known_cell(
        settings.validating, settings.paths, settings.name, recording.n_samples, recording.rate_hz
    )
    lines = [*_describe_recording(recording), _describe_probe(probe, settings.detection), *times, known_cell]
    lines += [f"results in {settings.layout.folder}"]
    size = recording.n_samples, recording.rate_hz, recording.n_columns, probe.n_channels
    return Checked(*size, source_files=files, lines=[line for line in lines if line])


class RawFiles(NamedTuple):
    checked: Checked | None  # unless the recording is archived
    fingerprints: dict[str, str]
    gone: Path | None  # the file whose absence shows that it is
    users: UserFiles


def check_unless_archived(settings: RecordingSettings, stored: dict[str, Origin]) -> RawFiles:
    """Raises as `check_recording` does, except where raw files have been moved away since they were filtered."""
    users = UserFiles({status: found for origin in stored.values() for status, found in origin.statuses.items()})
    try:
        checked = check_recording(settings)
    except (InputError, OSError):
        if not (gone := gone_file(settings, stored.get("filtering"))):
            raise
    else:
        _check_nothing_is_replaced(settings, stored)
        fingerprints = users.of(checked.source_files, sampled=True)
        if not (gone := gone_part(fingerprints, stored.get("filtering"))):
            return RawFiles(checked, fingerprints, None, users)
    return RawFiles(None, {str(gone): MISSING}, gone, users)


def _check_nothing_is_replaced(settings: RecordingSettings, stored: dict[str, Origin]) -> None:
    """The folder may be the user's own, or hold the results of SpyKING CIRCUS, which have the same names."""
    layout = settings.layout
    paths = [layout.nwb] if settings.converting.nwb and not layout.log("nwb").exists() and "nwb" not in stored else []
    if not ("filtering" in stored or layout.filtered_description.exists() or layout.log("filtering").exists()):
        paths += [path for stage in (*SORTING, "report") for path in STAGES[stage].outputs(layout)]
        paths += [] if layout.log("preview").exists() or "preview" in stored else [layout.preview]
    for path in paths:
        if path.exists():
            raise InputError(
                f"{path} was not written by snakecircus, and sorting would replace it. "
                "Move it away, or set data.output_dir or data.suffix."
            )


def _check_aloud(settings: RecordingSettings) -> bool:
    print(settings.name, flush=True)
    try:
        with shown_on_terminal(settings.name):
            checked, _, gone, _ = check_unless_archived(settings, read_origins(settings.layout.origins))
    except (InputError, OSError) as fault:
        print(f"Error ({settings.name}): {fault}\n", file=sys.stderr, flush=True)
        return False
    lines = (
        checked.lines + _describe_settings(settings) if checked else [f"filtered earlier; its raw file {gone} is gone"]
    )
    print("".join(f"  {line}\n" for line in lines), flush=True)
    return True


def _check_probe(recording: Recording, settings: RecordingSettings) -> Probe:
    probe, dead = whole_probe(recording, settings.data), settings.detection.dead_channels
    groups = dict(zip(probe.columns.tolist(), map(str, probe.shanks.tolist()), strict=True))
    if isinstance(dead, dict) and len(set(groups.values())) > 1:
        for group, channel in ((group, channel) for group, channels in dead.items() for channel in channels):
            if group.isdecimal() and groups.get(channel, group) != group:
                raise InputError(
                    f"detection.dead_channels puts channel {channel} in group {group}, but it is in group "
                    f"{groups[channel]}. Number channels as the probe file does, not within each group."
                )
    radius, pitch = settings.detection.radius, pitch_um(probe.positions_um, probe.shanks)
    if radius != "auto" and radius < SMALLEST_PITCH_UM <= pitch and probe.has_geometry:
        logger.warning(
            f"detection.radius is {radius:g} µm, so no channel has a neighbour: sites are {pitch:.3g} µm apart."
        )
    return without_channels(probe, settings.detection.dead_columns, recording.n_columns)


def _check_template_length(detection: Detection, recording: Recording) -> None:
    if recording.samples(detection.n_t) < FEWEST_TEMPLATE_SAMPLES:
        raise InputError(
            f"detection.N_t is {detection.n_t:g} ms, fewer than {FEWEST_TEMPLATE_SAMPLES} samples at "
            f"{recording.rate_hz:g} Hz. The usual is {show(Detection().n_t)}."
        )
    if detection.n_t > LONGEST_USUAL_TEMPLATE_MS:
        logger.warning(
            f"detection.N_t is {detection.n_t:g} ms, far longer than a spike, so sorting will be slow and poor. "
            f"It counts ms, not samples. The usual is {show(Detection().n_t)}."
        )


def _check_output(settings: RecordingSettings, files: list[Path]) -> None:
    layout = settings.layout
    existing = next(place for place in (layout.folder, *layout.folder.parents) if os.path.lexists(place))
    if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
        reason = "cannot be written to" if existing.is_dir() else "is not a folder"
        raise InputError(f"Results would go to {layout.folder}, but {existing} {reason}. Set data.output_dir.")
    for written in [layout.filtered, *[layout.nwb] * settings.converting.nwb]:
        if written.exists() and any(written.samefile(file) for file in files):
            raise InputError(f"{written} is both the recording and a file that sorting writes. Set data.suffix.")


def _check_later_stages(settings: RecordingSettings, probe: Probe) -> None:
    if settings.merging.merge_file:
        from snakecircus.merging.decisions import read_decisions

        read_decisions(Path(settings.merging.merge_file))
    if settings.extracting.sorting:
        _check_sorting(Path(settings.extracting.sorting))
    nearest = settings.validating.nearest_elec
    if nearest != "auto" and nearest not in probe.columns:
        raise InputError(f"validating.nearest_elec is {nearest}, which is not among the channels that are sorted.")
    for note in idle_keys(settings):
        logger.warning(note)


def _check_sorting(path: Path) -> None:
    if not path.exists():
        raise InputError(f"extracting.sorting: {path} does not exist.")
    if not ((path / "spike_times.npy").is_file() if path.is_dir() else path.suffix in (".hdf5", ".h5")):
        raise InputError(f"extracting.sorting: {path} is neither a phy folder with spike_times.npy nor a .result.hdf5.")


def _describe_recording(recording: Recording) -> list[str]:
    names = [part.name for part in recording.parts]
    shown = names if len(names) <= MOST_PARTS_SHOWN else [*names[: MOST_PARTS_SHOWN - 1], "...", names[-1]]
    return [
        f"{recording.file_format}, {len(names)} parts in this order: {', '.join(shown)}"
        if len(names) > 1
        else f"{recording.file_format}: {names[0]}",
        f"{recording.n_samples / recording.rate_hz:.6g} s at {recording.rate_hz:.10g} Hz, channels: "
        f"{recording.n_columns} of {recording.dtype.name}, µV per count: {recording.gain:.6g}",
        "channels are aligned for their sampling delays" * (recording.delays_samples is not None),
        f"left out as reference or unused sites: channels {show(recording.unused)}" * bool(recording.unused),
    ]


def _describe_probe(probe: Probe, detection: Detection) -> str:
    width, height = np.ptp(probe.positions_um, axis=0)
    geometry = f"spanning {width:.5g} by {height:.5g} µm" if probe.has_geometry else "without geometry"
    radius_um = probe.radius_um if detection.radius == "auto" else detection.radius
    n_shanks = len(set(probe.shanks.tolist()))
    return f"channels to sort: {probe.n_channels}, shanks: {n_shanks}, {geometry}, radius {radius_um:.5g} µm"


def _describe_settings(settings: RecordingSettings) -> list[str]:
    changed = [
        f"{section.section_name}.{key_name(section.section_name, key)}: {show(getattr(section, key))}"
        for section in settings.all_sections
        if section is not settings.data  # which the description of the recording shows
        for key, default in type(section)()
        if getattr(section, key) != default
    ]
    return changed or ["default settings"]
