"""The commented config.yaml that `snakecircus init` writes."""

import os
import textwrap
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from snakecircus.errors import InputError
from snakecircus.settings.paths import expand, name_from
from snakecircus.settings.schema import key_name, show
from snakecircus.settings.sections import SECTIONS
from snakecircus.settings.sheet import SHEET_ENDINGS

HEADER = """\
# 1. List the recordings, and fill in what their files do not say under `data`.
# 2. snakecircus check config.yaml
# 3. snakecircus run config.yaml, or on a cluster: snakemake --profile slurm
#
# Relative paths start in this folder. To change a default, remove the # before its key.
"""
EXAMPLES = """\
  # mouse1: data/mouse1.dat
  # mouse2:
  #   path: [day1.dat, day2.dat]      # a list or a glob is sorted as one recording
  #   detection: {matched_thresh: 5}  # any section can be overridden for one recording
"""
# Raw binary needs these, so they stand ready to be filled in.
TO_FILL_IN = ("sampling_rate", "data_dtype", "nb_channels", "mapping")


class Found(NamedTuple):
    name: str
    paths: list[Path]  # its parts


Finder = Callable[[Path], list[Found]]


def write_config(folder: Path, recordings: Sequence[Path] = (), find: Finder = lambda _: []) -> Path:
    """`recordings` are files, folders, globs or one sheet, as seen from the current folder.

    `find` gives the recordings within a folder that is not one itself.
    """
    path = folder / "config.yaml"
    if missing := [given for given in recordings if not expand(str(given), Path())[0].exists()]:
        raise InputError(f"{missing[0]} does not exist.")
    filled = dict.fromkeys(TO_FILL_IN, "") | {"mapping": _probe_beside(recordings, folder)}
    within = {given: found for given in dict.fromkeys(recordings) if given.is_dir() and (found := find(given))}
    if within:  # beside those files would be inside a vendor's folder
        filled["output_dir"] = "results"
    blocks = [_section_block(name, filled if name == "data" else {}) for name in SECTIONS]
    text = "\n".join([HEADER, _recordings_block(recordings, within, folder), *blocks])
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path} exists already. Edit it, or move it away to start afresh.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None
    return path


def _recordings_block(recordings: Sequence[Path], within: dict[Path, list[Found]], folder: Path) -> str:
    places = {_seen_from(folder, given): given for given in recordings}
    if any(given.suffix.lower() in SHEET_ENDINGS or not given.exists() for given in recordings):
        return _as_yaml({"recordings": next(iter(places)) if len(places) == 1 else list(places)})
    found = [
        one for given in places.values() for one in within.get(given) or [Found(name_from(_whole(given)), [given])]
    ]
    names = _distinct_names([one.name for one in found], [_whole(one.paths[0]) for one in found])
    seen = [[_seen_from(folder, path) for path in one.paths] for one in found]
    named = {name: paths[0] if len(paths) == 1 else paths for name, paths in zip(names, seen, strict=True)}
    return (_as_yaml({"recordings": named}) if named else "recordings:\n") + EXAMPLES


def _whole(path: Path) -> Path:
    return Path(os.path.abspath(path))


def _distinct_names(names: list[str], paths: list[Path]) -> list[str]:
    """`names`, or where those are alike, as with `continuous.dat`, the parts of the paths that differ."""
    uses = Counter(name.casefold() for name in names)
    shared = set.intersection(*(set(path.parts) for path in paths)) if paths else set()
    longer = ["_".join(part for part in path.parts if part not in shared) for path in paths]
    names = [name if uses[name.casefold()] == 1 else long or name for name, long in zip(names, longer, strict=True)]
    uses = Counter(name.casefold() for name in names)
    return [name if uses[name.casefold()] == 1 else f"{name}_{place}" for place, name in enumerate(names, start=1)]


def _probe_beside(recordings: Sequence[Path], folder: Path) -> str:
    places = {place.resolve(): place for place in (*(given.parent for given in recordings), folder)}
    probes = [probe for place in places.values() for probe in place.glob("*.prb")]
    return _seen_from(folder, probes[0]) if len(probes) == 1 else ""


def _seen_from(folder: Path, path: Path) -> str:
    """Relative inside the project, so that it can be moved whole."""
    path, folder = _whole(path), _whole(folder)
    return str(path.relative_to(folder) if path.is_relative_to(folder) else path)


def _section_block(section: str, filled: dict[str, str]) -> str:
    model = SECTIONS[section]
    lines = [*_comment(model.__doc__ or "", "# "), f"{section}:"]
    for key, default in model():
        lines += _comment(model.model_fields[key].description or "", "  ## ")
        if filled.get(key):
            lines.append("  " + _as_yaml({key: filled[key]}).rstrip())
        else:
            lines.append(f"  {key}:" if key in filled else f"  # {key_name(section, key)}: {show(default)}".rstrip())
    return "\n".join(lines) + "\n"


def _comment(text: str, mark: str) -> list[str]:
    return textwrap.wrap(text.replace("`", ""), 110, initial_indent=mark, subsequent_indent=mark)


def _as_yaml(content: dict[str, Any]) -> str:
    return yaml.safe_dump(content, sort_keys=False, allow_unicode=True, width=10_000)
