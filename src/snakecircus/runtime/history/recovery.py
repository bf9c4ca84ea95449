"""Finds the origin of results that have no record of it: origins/ was lost, or version 0.1 made them."""

import json
import re
from base64 import urlsafe_b64encode
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from snakecircus.runtime.history.fingerprints import digest
from snakecircus.runtime.history.ledger import Ledger
from snakecircus.runtime.planning.plan import RAW, select
from snakecircus.runtime.planning.sorting import PHY_FILES
from snakecircus.runtime.planning.stages import SET_APART, STAGES
from snakecircus.store.exports import MANIFEST
from snakecircus.store.files import known_fields, read_stamp
from snakecircus.store.filtered import read_filtered
from snakecircus.store.jobs import JobRecord, read_jobs
from snakecircus.store.origins import Origin

Settings = dict[str, dict[str, Any]]

# The stages of version 0.1, each with those whose files it read.
FIRST_STAGES = {
    "filtering": (),
    "whitening": ("filtering",),
    "motion": ("filtering",),
    "clustering": ("whitening", "motion"),
    "extracting": ("whitening", "motion"),
    "fitting": ("clustering", "extracting"),
    "merging": ("fitting",),
    "converting": ("merging",),
    "validating": ("merging",),
    "report": ("merging", "validating"),
    "deleting": ("converting",),
}
# In place of a fingerprint that was never taken, of a file that is known to have changed since.
EARLIER = "an earlier content"


def recover(ledger: Ledger, differing: set[str]) -> None:
    """`differing` names the user's files that do not fit the description of the filtered traces."""
    lacking = [
        stage for stage in ledger.plan.stages if stage not in ledger.origins and ledger.outputs[stage][0].exists()
    ]
    stamps = {stage: _stamp(ledger, stage) for stage in lacking}
    first: Settings = {}
    for stage, stamp in stamps.items():
        if "origin" in stamp:
            origin = Origin(**known_fields(Origin, stamp["origin"]))
            if origin.stage != stage:
                continue
        elif stage in FIRST_STAGES and _was_run(stage, stamp, first):
            first = stamp.get("settings", {}) | first
            origin = _first_origin(ledger, stage, first | stamp.get("settings", {}), differing)
        else:
            continue
        ledger.enter(stage, origin)
        ledger.recovered.append(stage)


def _stamp(ledger: Ledger, stage: str) -> dict[str, Any]:
    path = ledger.layout.phy / MANIFEST if stage == "converting" else ledger.outputs[stage][0]
    return read_stamp(path) if path.suffix in (".json", ".hdf5") else {}


def _was_run(stage: str, stamp: dict[str, Any], first: Settings) -> bool:
    """A page or a mark has no stamp, and goes with the results before it."""
    if stage in ("report", "deleting"):
        return "merging" in first
    return stage in stamp.get("settings", {}) or (stage == "converting" and "merging" in first)


def _first_origin(ledger: Ledger, stage: str, stamped: Settings, differing: set[str]) -> Origin:
    """Version 0.1 stamped its settings, but not which were typed, nor anything of the files that it read."""
    wanted, defaults = ledger.plan.wanted(stage), _first_defaults()
    settings = {section: dict(values) for section, values in (ledger.plan.settings | stamped).items()}
    for section, key in (name.split(".") for name in SET_APART):  # stamps hold only the defaults of these
        settings[section][key] = ledger.plan.settings[section][key]
    settings["data"]["overwrite"] = ledger.layout.deletion_mark.exists() and not ledger.layout.filtered.exists()
    if stage == "filtering":
        settings["detection"]["dead_channels"] = _dead_channels(ledger)
    settings = select(settings, STAGES[stage].reads)
    typed = [
        f"{section}.{key}"
        for section, values in settings.items()
        for key, value in values.items()
        if value != defaults.get(section, {}).get(key, value)
    ]
    files = {
        name: {EARLIER: EARLIER} if name in differing or _has_changed(ledger, stage, name, settings) else found
        for name, found in wanted.files.items()
    }
    origin = replace(wanted, stage_version=1, snakecircus_version="0.1.0", settings=settings, typed=typed, files=files)
    return replace(origin, inputs=_first_inputs(ledger, stage))


def _first_inputs(ledger: Ledger, stage: str) -> dict[str, str]:
    """A stage that ran before one that it follows was left behind. The logs tell that also in a copy."""
    started = {job.stage: job.started for job in _jobs(ledger.layout.logs)}
    inputs = {}
    for earlier in (each for each in FIRST_STAGES[stage] if each in ledger.outputs):
        is_behind = started.get(earlier, 0) > started.get(stage, float("inf"))
        for name, identity in ledger.identities(ledger.outputs[earlier]).items():
            inputs[name] = EARLIER if is_behind else identity
    return inputs


def _jobs(logs: Path) -> list[JobRecord]:
    try:
        return read_jobs(logs)
    except (OSError, ValueError):
        return []


def _dead_channels(ledger: Ledger) -> Any:
    """As they are typed now if that leaves out the same channels, or else those that were left out."""
    filtered, now = read_filtered(ledger.layout.filtered), ledger.plan.settings["detection"]["dead_channels"]
    were = {column for column, reason in filtered.left_out.items() if reason == "in detection.dead_channels"}
    are = {channel for group in (now.values() if isinstance(now, dict) else [now]) for channel in group}
    return now if are & {*filtered.probe.columns.tolist(), *filtered.left_out} == were else sorted(were)


def _has_changed(ledger: Ledger, stage: str, name: str, settings: Settings) -> bool:
    """For small files Snakemake's metadata may still hold a digest by section. Without one the file's name must do."""
    plan, (section, _, key) = ledger.plan, name.partition(".")
    was, now = settings.get(section, {}).get(key, ""), plan.settings[section].get(key, "")
    if name == RAW or section == "data":
        return bool(was) != bool(now)
    paths = [Path(path) for other, files in plan.files.items() if other.startswith(f"{section}.") for path in files]
    if section == "extracting" and plan.sorting and plan.sorting.is_dir() and len(paths) > 1:
        paths = [plan.sorting / file for file in PHY_FILES]
    remembered = _remembered_digest(STAGES[stage].outputs(plan.place.seen)[0], section)
    if remembered and was and now and remembered != digest([]):
        pieces = [_first_digest(path) for path in paths]
        if all(pieces):
            return remembered != digest(piece.encode() for piece in pieces)
    return Path(was).name != Path(now).name


def _first_digest(path: Path) -> str:
    """Empty for a large file: that was known by its time, which a copy changes."""
    try:
        return digest([path.read_bytes()]) if path.stat().st_size <= 1 << 20 else ""
    except OSError:
        return "unreadable" if path.name in PHY_FILES else ""


def _remembered_digest(output: Path, section: str) -> str:
    try:
        text = Path(".snakemake/metadata", urlsafe_b64encode(str(output).encode()).decode()).read_text("utf-8")
    except (OSError, ValueError):
        return ""
    found = re.search(rf"'{section}': '([0-9a-f]{{16}})'", text)
    return found[1] if found else ""


@cache
def _first_defaults() -> Settings:
    return json.loads(Path(__file__).with_name("first_defaults.json").read_bytes())
