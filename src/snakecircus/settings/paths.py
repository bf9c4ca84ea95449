"""Paths and globs as they are typed in a config."""

import glob
import os
import re
from pathlib import Path

WILDCARD = re.compile(r"[*?]|\[.+\]")
# Results lie beside the data by default, and a glob must not take them for recordings at the next run.
NOT_RECORDINGS = re.compile(
    r"\.(filtered\.(dat|json)|juxta\.dat|beer\.(dat|json)|(basis|motion|clusters|templates|units|result(-merged)?)\.hdf5)$"
    r"|^index.*\.html$"
)


def locate(typed: str, folder: Path) -> Path:
    """Relative paths start at `folder`. Backslashes typed on Windows also work elsewhere."""
    path = folder / os.path.expanduser(typed)
    if "\\" in typed and not os.path.lexists(path):
        return folder / os.path.expanduser(typed.replace("\\", "/"))
    return path


def is_glob(typed: str, folder: Path) -> bool:
    return bool(WILDCARD.search(typed)) and not os.path.lexists(locate(typed, folder))


def expand(typed: str, folder: Path) -> list[Path]:
    """A glob's matches in natural order. Without any it stays as typed, to be reported as missing."""
    if not is_glob(typed, folder):
        return [locate(typed, folder)]
    pattern = os.path.expanduser(typed.replace("\\", "/"))
    matches = [folder / match for match in sorted(glob.glob(pattern, root_dir=folder, recursive=True), key=natural_key)]
    files = {match.with_suffix("") for match in matches if match.suffix}
    kept = [match for match in matches if not _is_result(match) and not _in_results(match, files)]
    return kept or [locate(typed, folder)]


def natural_key(name: str) -> list[tuple[int, str]]:
    """Orders `day2` before `day10`. Unlike `recordings.streams.natural_order`, it puts `day.dat` before `day1.dat`."""
    return [(int(digits or -1), text) for digits, text in re.findall(r"(\d{1,30})|(\D)", name)]


def name_from(path: Path, pattern: str = "") -> str:
    """The file's name without its ending. From a glob, what its wildcards matched: `*/raw.dat` names by folder."""
    wanted = Path(pattern.replace("\\", "/")).parts
    wild = [place - len(wanted) for place, part in enumerate(wanted) if WILDCARD.search(part)] or [-1]
    parts = [*path.parts[:-1], path.name if os.path.isdir(path) else path.stem]
    if "**" in wanted:
        fixed = wanted[: wild[0]]
        above = [place for place, part in enumerate(parts) if fixed and part == fixed[-1]]
        return "_".join(parts[above[0] + 1 :] if above else parts[-2:])
    return "_".join(parts[wild[0] :][: wild[-1] - wild[0] + 1])


def _is_result(path: Path) -> bool:
    is_export = path.suffix == ".nwb" and path.with_suffix(".result-merged.hdf5").exists()
    return is_export or bool(NOT_RECORDINGS.search(path.name))


def _in_results(match: Path, stems: set[Path]) -> bool:
    """`data/m1` and all below it, when `data/m1.dat` matches too."""
    return any(place in stems and any(place.glob("logs*")) for place in (match, *match.parents))
