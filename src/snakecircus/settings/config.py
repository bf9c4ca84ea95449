"""From config.yaml to the complete settings of each recording."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from snakecircus.errors import InputError
from snakecircus.settings import sections
from snakecircus.settings.keys import Typed, gather_keys, make_section
from snakecircus.settings.listing import Entry, list_recordings
from snakecircus.settings.paths import locate
from snakecircus.settings.section import Section, fold_key
from snakecircus.settings.sections import SECTIONS
from snakecircus.settings.values import IS_PATH
from snakecircus.settings.yamlfile import read_yaml
from snakecircus.store.layout import Layout


@dataclass(frozen=True)
class RecordingSettings:
    """All paths, also those in the sections, are joined to the folder that `resolve` was given."""

    name: str
    paths: tuple[Path, ...]
    layout: Layout
    data: sections.Data
    detection: sections.Detection
    filtering: sections.Filtering
    triggers: sections.Triggers
    whitening: sections.Whitening
    motion: sections.MotionSettings
    clustering: sections.Clustering
    fitting: sections.Fitting
    merging: sections.Merging
    converting: sections.Converting
    extracting: sections.Extracting
    validating: sections.Validating
    benchmarking: sections.Benchmarking
    # What is wrong with its own overrides. `check_recording` raises it, so the rest of a batch can go on.
    fault: str = ""

    @property
    def all_sections(self) -> list[Section]:
        return [getattr(self, name) for name in SECTIONS]


def load_config(path: Path | str) -> dict[str, Any]:
    """The file's keys and values as typed, for `resolve`."""
    config = read_yaml(Path(path), "config")
    if not isinstance(config, dict):
        raise InputError(f"{path} holds no `key: value` lines. `snakecircus init` writes a config to start from.")
    return config


def resolve(config: dict[str, Any], folder: Path | str = ".") -> dict[str, RecordingSettings]:
    """Each recording's settings by name. Opens no recording: that is left to `check_recording`."""
    folder = Path(folder)
    listed = [value for key, value in config.items() if fold_key(key) == "recordings"]
    if len(listed) > 1:
        raise InputError("recordings is repeated. Keep one.")
    typed = gather_keys([item for item in config.items() if fold_key(item[0]) != "recordings"], ("recordings",))
    shared = {name: _section(name, typed.get(name, {}), folder) for name in SECTIONS}
    entries = list_recordings(listed[0] if listed else None, folder)
    return {entry.name: _recording(entry, typed, shared, folder) for entry in entries}


def _recording(entry: Entry, typed: Typed, shared: dict[str, Section], folder: Path) -> RecordingSettings:
    own: dict[str, Any] = dict(shared)
    fault = ""
    try:
        for name, keys in gather_keys(entry.overrides, ("path",)).items():
            own[name] = _section(name, typed.get(name, {}) | keys, folder)
    except InputError as error:
        fault = f"{entry.where}: {error}"
    output_dir = Path(own["data"].output_dir) if own["data"].output_dir else entry.paths[0].parent
    layout = Layout(output_dir / entry.name, entry.name, own["data"].suffix)
    return RecordingSettings(entry.name, entry.paths, layout, **own, fault=fault)


def _section(name: str, typed: dict[str, Any], folder: Path) -> Section:
    section = make_section(name, typed)
    paths = {key: str(locate(path, folder)) for key in path_keys(name) if (path := getattr(section, key))}
    return section.model_copy(update=paths) if paths else section


@cache
def path_keys(section: str) -> list[str]:
    return [key for key, field in SECTIONS[section].model_fields.items() if IS_PATH in field.metadata]
