"""The `recordings` key in all its forms: names with paths, a list, a glob or a sheet."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from snakecircus.errors import InputError
from snakecircus.settings.paths import expand, is_glob, locate, name_from
from snakecircus.settings.section import fold_key
from snakecircus.settings.sheet import SHEET_ENDINGS, read_sheet
from snakecircus.settings.values import is_nothing

MAX_RECORDINGS = 20_000
MAX_FILES = 200_000
MAX_NAME_BYTES = 150  # with a suffix and an ending, it must fit in a file's name


class Entry(NamedTuple):
    name: str
    paths: tuple[Path, ...]
    overrides: list[tuple[object, Any]]  # sections and dotted keys, as typed
    where: str  # where it was listed, for messages


def list_recordings(listed: Any, folder: Path) -> list[Entry]:
    entries: dict[str, Entry] = {}
    n_files = 0
    for entry in _entries(listed, folder):
        _check_name(entry)
        # Some file systems ignore letter case, and would give both one folder.
        if (first := entries.setdefault(entry.name.casefold(), entry)) is not entry:
            raise InputError(
                f"{entry.where}: the name {entry.name!r} is repeated ({first.paths[0]} and {entry.paths[0]}). "
                "Give each recording its own name; to sort several files as one, give them as its path."
            )
        if len(entries) > MAX_RECORDINGS:
            raise InputError(f"recordings: there are more than the limit of {MAX_RECORDINGS:,}. Split the batch.")
        if (n_files := n_files + len(entry.paths)) > MAX_FILES:
            raise InputError(f"recordings: they have more files than the limit of {MAX_FILES:,}. Split the batch.")
    if not entries:
        raise InputError("recordings: none is listed. Add a line such as `recordings: {mouse1: data/mouse1.dat}`.")
    return list(entries.values())


def _entries(listed: Any, folder: Path) -> Iterator[Entry]:
    if isinstance(listed, dict):
        for name, given in listed.items():
            fields = given if isinstance(given, dict) else {"path": given}
            yield _entry(str(name), fields, folder, f"recordings.{name}")
    elif not is_nothing(listed):
        for item in listed if isinstance(listed, list | tuple) else [listed]:
            yield from _unnamed_entries(item, folder)


def _unnamed_entries(item: Any, folder: Path) -> Iterator[Entry]:
    if isinstance(item, dict) and "path" in map(fold_key, item):
        yield _entry(None, item, folder, "recordings")
    elif isinstance(item, dict):
        yield from _entries(item, folder)
    elif (typed := _path_text(item, "recordings")).lower().endswith(SHEET_ENDINGS):
        sheet = locate(typed, folder)
        for line, cells in read_sheet(sheet):
            fields = cells | {"path": _cell_paths(cells["path"], folder)} if "path" in cells else cells
            yield _entry(None, fields, folder, f"{sheet}, line {line}")
    else:
        paths, pattern = expand(typed, folder), typed if is_glob(typed, folder) else ""
        if pattern and paths == [locate(typed, folder)]:
            raise InputError(f"recordings: nothing matches {typed} in {folder.absolute()}.")
        yield from (Entry(name_from(path, pattern), (path,), [], "recordings") for path in paths)


def _entry(name: str | None, fields: dict[Any, Any], folder: Path, where: str) -> Entry:
    own = {fold_key(key): value for key, value in fields.items() if fold_key(key) in ("name", "path")}
    overrides = [(key, value) for key, value in fields.items() if fold_key(key) not in own]
    if len(own) + len(overrides) < len(fields) or (name is not None and "name" in own):
        raise InputError(f"{where}: its name or path is repeated. Keep one.")
    if not own.get("path"):
        found = f" It has {', '.join(str(key)[:40] for key, _ in overrides[:5])}." if overrides else ""
        raise InputError(f"{where}: the recording has no `path`.{found}")
    typed = own["path"] if isinstance(own["path"], list | tuple) else [own["path"]]
    paths = tuple(path for item in typed for path in expand(_path_text(item, where), folder))
    if name is None:
        name = _path_text(own["name"], where) if own.get("name") is not None else name_from(paths[0])
    return Entry(name.strip(), paths, overrides, where)


def _cell_paths(cell: str, folder: Path) -> list[str]:
    """A sheet's cell lists several files as the config does: `[day1.dat, day2.dat]`."""
    if cell.startswith("[") and cell.endswith("]") and is_glob(cell, folder):
        return [item.strip(" '\"") for item in re.split("[,;]", cell[1:-1]) if item.strip()]
    return [cell]


def _path_text(item: Any, where: str) -> str:
    if isinstance(item, str) and re.search(r"[\x00-\x09\x0b-\x1f]", item):
        raise InputError(f"{where}: {item[:60]!r} holds a tab or another control character. Remove it.")
    if not isinstance(item, str | int | float | Path) or re.search(r"[\x00-\x1f]|^\s*$", str(item)):
        raise InputError(f"{where}: expected a name or a path on one line. Put it in quotes if it has {{ or [.")
    return str(item).strip()


def _check_name(entry: Entry) -> None:
    name = entry.name
    if name in ("", ".", "..") or re.search(r"[\x00-\x1f/\\]", name):
        raise InputError(f"{entry.where}: {name[:60]!r} cannot name a folder. Choose a name without slashes.")
    if len(name.encode(errors="replace")) > MAX_NAME_BYTES:
        raise InputError(f"{entry.where[:80]}: the name is longer than the limit of {MAX_NAME_BYTES} bytes.")
