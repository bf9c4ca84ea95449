"""Recordings whose raw files have been moved away. They stay finished until a change needs those files."""

import os
from fnmatch import fnmatchcase
from pathlib import Path

from snakecircus.errors import InputError
from snakecircus.runtime.history.ledger import Ledger
from snakecircus.runtime.planning.plan import RAW
from snakecircus.settings.config import RecordingSettings
from snakecircus.store.filtered import read_filtered
from snakecircus.store.origins import Origin

# These read no traces, or are not part of a run.
_NEED_NO_TRACES = ("preview", "nwb", "report", "deleting")


def gone_file(settings: RecordingSettings, made: Origin | None) -> Path | None:
    """For a recording that cannot be opened: the missing raw file that explains it, if it has been filtered."""
    if settings.fault or not settings.layout.filtered_description.exists():
        return None
    is_same = made and made.paths == [str(path) for path in settings.paths]
    read = [Path(path) for path in made.files.get(RAW, ())] if made and is_same else []
    missing = [path for path in settings.paths if not os.path.exists(path)]
    # A missing file of another name is a typing error, or another recording.
    known = [part.name.partition(" segment ")[0] for part in read_filtered(settings.layout.filtered).parts]
    known = [piece for name in (*known, *(made.paths if made else ())) for piece in Path(name).parts]
    if not all(any(name == path.name or fnmatchcase(name, path.name) for name in known) for path in missing):
        return None
    return next((path for path in (*missing, *read) if not os.path.exists(path)), None)


def gone_part(present: dict[str, str], made: Origin | None) -> Path | None:
    """A glob or a folder that has lost some of its files still opens, and must not be sorted as what is left."""
    read = made.files.get(RAW, {}) if made else {}
    if not set(present.values()) < set(read.values()):
        return None
    gone = (Path(path) for path, fingerprint in read.items() if fingerprint not in present.values())
    return next((path for path in gone if not path.exists()), None)


def check_needs_no_raw_file(ledger: Ledger, stale: dict[str, str]) -> None:
    """Before any job, because Snakemake deletes a job's earlier results as it starts it."""
    if "filtering" in stale:
        needs = {"filtering": stale["filtering"]}
    elif ledger.layout.filtered.exists():
        return
    else:
        stages = [stage for stage in ledger.plan.stages if stage not in _NEED_NO_TRACES]
        needs = {stage: stale[stage] for stage in stages if stage in stale}
        needs |= {
            stage: f"{path.name} is missing" for stage in stages if not (path := ledger.outputs[stage][0]).exists()
        }
    for stage, reason in needs.items():
        raise InputError(
            f"{ledger.plan.archived} does not exist, and {stage} needs the raw file, because {reason}. "
            "Bring the file back, or undo that change. The earlier results are untouched."
        )
