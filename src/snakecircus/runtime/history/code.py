"""A short text that changes when the code of a stage does, for contributors who rerun on every such change."""

import re
from functools import cache
from pathlib import Path

from snakecircus.installation import PACKAGE
from snakecircus.runtime.history.fingerprints import digest

# These run the jobs and cannot change a result. What the settings do to one is tracked by their values.
_UNTRACKED = ("errors", "runtime", "settings")
# The exception: jobs find a recording's parts with it.
_TRACKED = ["settings", "paths"]

_MENTION = re.compile(r"snakecircus((?:\.\w+)*)(?: import (\([^)]*\)|.*))?")


@cache
def of_code(script: Path) -> str:
    return digest(_source(file) for file in [script, *sorted(code_behind(script))])


def code_behind(script: Path) -> set[Path]:
    """The package's files that a script uses, at any depth. Reads the source, since importing it would take seconds."""
    found: set[Path] = set()
    pending = [script]
    while pending:
        new = _used_by(pending.pop()) - found
        found |= new
        pending.extend(file for file in new if file.suffix == ".py")
    return found


@cache
def _used_by(file: Path) -> set[Path]:
    used = set()
    for dotted, names in _MENTION.findall(_source(file).decode()):
        module = dotted.split(".")[1:]
        is_package = PACKAGE.joinpath(*module).is_dir()
        for parts in [[*module, name] for name in re.findall(r"\w+", names)] if names and is_package else [module]:
            if parts and (parts[0] not in _UNTRACKED or parts == _TRACKED):
                used.update(_files_of(*parts))
    return used


@cache
def _files_of(*parts: str) -> list[Path]:
    """A module with the assets beside it, or all of a package that is only named, as for loading by name."""
    path = PACKAGE.joinpath(*parts)
    if path.is_dir():
        return [*path.rglob("*.py")]
    if path.with_suffix(".py").is_file():
        return [path.with_suffix(".py"), *path.parent.glob("assets/*.*")]
    return _files_of(*parts[:-1]) if len(parts) > 1 else []


@cache
def _source(file: Path) -> bytes:
    return file.read_bytes()
