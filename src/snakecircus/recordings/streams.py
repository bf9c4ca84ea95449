"""Which files or folders make up a recording, and in what order."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path

from snakecircus.errors import InputError
from snakecircus.settings.paths import expand, is_glob

logger = logging.getLogger(__name__)

# A time stamp counts as one number. The numbers of a probe or of a record node do not count: those run side by side.
NUMBER = re.compile(r"(?P<fixed>imec\d+|Record Node \d+)|\d{4}-\d\d-\d\d[_T]\d\d-\d\d-\d\d|\d{6,8}_\d{6}|\d+")


def part_paths(paths: Sequence[Path | str], stream_mode: str) -> list[Path]:
    """A list keeps its order. Globs and numbered siblings come in natural order."""
    found = [match for path in paths for match in _matches(Path(path))]
    if not found:
        raise InputError("The recording has no path.")
    if len(found) == 1 and stream_mode in ("multi-files", "multi-folders"):
        found = _numbered_files(found[0]) if stream_mode == "multi-files" else _numbered_folders(found[0])
    seen = set()
    for path in found:
        if path.resolve() in seen:
            raise InputError(f"{path} is listed twice in the recording's path.")
        seen.add(path.resolve())
    return found


def part_names(paths: list[Path]) -> list[str]:
    """Each path without the folders that all share."""
    whole = [path.absolute().parts for path in paths]
    shared = 0
    while shared < min(map(len, whole)) - 1 and len({parts[shared] for parts in whole}) == 1:
        shared += 1
    return ["/".join(parts[shared:]) for parts in whole]


def natural_order(path: Path | str) -> list[int | str]:
    """A sort key by which 2 comes before 10."""
    return [int(piece) if place % 2 else piece for place, piece in enumerate(re.split(r"([0-9]+)", str(path)))]


def _matches(path: Path) -> list[Path]:
    matches = expand(str(path), Path())
    if not any(match.exists() for match in matches):
        fault = f"Nothing matches {path}" if is_glob(str(path), Path()) else f"{path} does not exist"
        raise InputError(f"{fault}. Check the recording's path.")
    return matches


def _numbered_files(first: Path) -> list[Path]:
    siblings = _siblings(first, len(first.stem) if first.is_file() else len(first.name))
    if not siblings:
        raise InputError(
            f"data.stream_mode is multi-files, but the name of {first} has no number to count on from. "
            "Give the parts as a list or a glob."
        )
    return [sibling for sibling, _, _ in siblings]


def _numbered_folders(first: Path) -> list[Path]:
    """Counts on the innermost numbered folder that has siblings with the same content."""
    folders = [folder for folder in (first, *first.parents) if folder.is_dir()][:3]
    numbered = [(folder, siblings) for folder in folders if (siblings := _siblings(folder, len(folder.name)))]
    if not numbered:
        raise InputError(
            f"data.stream_mode is multi-folders, but {first} lies in no numbered folder. "
            "Give the parts as a list or a glob."
        )
    for folder, siblings in numbered:
        inner = str(first.relative_to(folder))
        # What is inside may repeat the folder's name, as SpikeGLX's files do.
        options = [(sibling / inner, sibling / inner.replace(old, new)) for sibling, old, new in siblings]
        found = [same if same.exists() else renamed for same, renamed in options]
        if sum(path.exists() for path in found) > 1:
            if missing := [str(path) for path in found if not path.exists()]:
                logger.warning(f"data.stream_mode: {', '.join(missing)} not found, and so not among the parts.")
            return [path for path in found if path.exists()]
    return [first]


def _siblings(first: Path, end: int) -> list[tuple[Path, str, str]]:
    """`first` and the later entries that differ from it only in the last number before `end`.

    With each come the two names up to that number, `first`'s and its own.
    """
    numbers = [match for match in NUMBER.finditer(first.name, 0, end) if not match["fixed"]]
    if not numbers:
        return []
    before, number, after = first.name[: numbers[-1].start()], numbers[-1][0], first.name[numbers[-1].end() :]
    any_number = re.sub(r"[0-9]+", "[0-9]+", number)
    pattern = re.compile(f"({re.escape(before)}{any_number}){re.escape(after)}")
    return [
        (entry, before + number, match[1])
        for entry in sorted(first.parent.iterdir(), key=natural_order)
        if (match := pattern.fullmatch(entry.name)) and natural_order(entry.name) >= natural_order(first.name)
    ]
