"""Our own part of a phy folder: what tells whether it was curated, and what keeps it readable after a rerun."""

import hashlib
import json
import re
import shutil
from dataclasses import dataclass
from pathlib import Path

from snakecircus.store.files import Provenance, read_stamp, stamp, whole
from snakecircus.store.filtered import description_path

OWN_FOLDER = "snakecircus"
MANIFEST = Path(OWN_FOLDER, "export.json")
# What phy or a file browser leaves behind when the folder is only looked at.
TRACES_OF_LOOKING = re.compile(r"\.phy|phy\.log|_phy_spikes_subset\..*|\.DS_Store|Thumbs\.db|\.snakemake_timestamp")
EDITABLE = re.compile(r"spike_(times|clusters|templates)\.npy|.*\.tsv")


@dataclass(frozen=True)
class RunFiles:
    """The files of a run that describe its recording and its units."""

    filtered: Path
    summaries: Path
    units_table: Path


def copies_in(phy: Path) -> RunFiles:
    own = phy / OWN_FOLDER
    return RunFiles(own / "filtered.dat", own / "units.hdf5", own / "units.tsv")


def seal(phy: Path, run: RunFiles, settings: Provenance) -> None:
    """Completes a freshly written export."""
    copies = copies_in(phy)
    (phy / OWN_FOLDER).mkdir()
    shutil.copyfile(description_path(run.filtered), description_path(copies.filtered))
    shutil.copyfile(run.summaries, copies.summaries)
    shutil.copyfile(run.units_table, copies.units_table)
    manifest = stamp("phy", settings) | {"files": _fingerprints(phy)}
    (phy / MANIFEST).write_text(json.dumps(manifest, indent=1), encoding="utf-8")


def is_curated(phy: Path) -> bool:
    """Whether the folder holds anything that the export did not put there. In doubt, it does."""
    return bool(curators_files(phy))


def curators_files(phy: Path) -> list[str]:
    """The names of all that was added or edited since the export."""
    return sorted(name for name, _ in _fingerprints(phy).items() - read_stamp(phy / MANIFEST).get("files", {}).items())


def note_carrying(phy: Path, source: Path, is_curation: bool) -> None:
    """Records that the folder's edits came from `source`. Marks alone, with no label carried, are no curation."""
    manifest, now = read_stamp(phy / MANIFEST), _fingerprints(phy)
    manifest |= {"carried": {"from": source.name, "files": now}} | ({} if is_curation else {"files": now})
    with whole(phy / MANIFEST) as scratch:
        scratch.write_text(json.dumps(manifest, indent=1), encoding="utf-8")


def carried_from(phy: Path) -> Path | None:
    """The kept export whose curation this one was given, as long as nobody has added to it."""
    carried = read_stamp(phy / MANIFEST).get("carried")
    if carried and _fingerprints(phy).items() <= carried["files"].items():
        source = phy.with_name(Path(carried["from"]).name)
        return source if source.is_dir() else None
    return None


def kept_exports(phy: Path) -> dict[int, Path]:
    """The earlier exports that were set aside, by their number, the oldest first."""
    pattern = re.compile(re.escape(phy.name) + r"\.(?:curated|old)-([0-9]+)")
    matches = ((pattern.fullmatch(path.name), path) for path in phy.parent.iterdir())
    return dict(sorted((int(match[1]), path) for match, path in matches if match))


def newest_curated(phy: Path) -> Path | None:
    """Of `phy` and the exports that were set aside. Folders that we did not write do not count."""
    folders = (phy, *reversed(kept_exports(phy).values()))
    return next((folder for folder in folders if (folder / MANIFEST).exists() and is_curated(folder)), None)


def place_aside(phy: Path, curated: bool) -> Path:
    """Where the export goes if it is kept."""
    number = max(kept_exports(phy), default=0) + 1
    return phy.with_name(f"{phy.name}.{'curated' if curated else 'old'}-{number}")


def _fingerprints(phy: Path) -> dict[str, str]:
    """By name, for everything in the folder; empty for the files that curation never changes."""
    paths = (path for path in sorted(phy.iterdir()) if not TRACES_OF_LOOKING.fullmatch(path.name))
    return {path.name: _digest(path) if EDITABLE.fullmatch(path.name) and path.is_file() else "" for path in paths}


def _digest(path: Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
