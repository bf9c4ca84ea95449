"""The few lines that open and close a run: why results are redone, what worked, what failed, and where to look."""

import os
import shlex
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from snakecircus.errors import InputError
from snakecircus.report.index import Standing
from snakecircus.report.verdict import counted, distinct_warnings, sorting_jobs
from snakecircus.runtime.history.ledger import Ledger, stage_of
from snakecircus.runtime.history.staleness import earlier_stages, stale_jobs
from snakecircus.runtime.planning.batch import Batch
from snakecircus.runtime.planning.plan import Plan
from snakecircus.runtime.planning.stages import SORTING
from snakecircus.store.jobs import JobRecord, first_failure, read_jobs
from snakecircus.store.layout import Layout
from snakecircus.store.units import read_units

MOST_LISTED = 10


@dataclass
class Ending:
    layout: Layout
    failure: str = ""
    facts: list[str] = field(default_factory=list)
    standing: Standing = field(default_factory=Standing)
    had_jobs: bool = False
    is_sorted: bool = False
    is_of_earlier_version: bool = False
    can_be_curated: bool = False


def reasons(batch: Batch) -> Iterator[str]:
    """The first cause for each recording; those with the same share a line."""
    names: dict[str, list[str]] = {}
    for name in batch.originals:
        stale = batch.stale[name]
        for job in [job for job in stale if job not in ("preview", "deleting")][:1]:
            cause = f"{stage_of(job)} is out of date, because {stale[job]}."
            names.setdefault(cause, []).append(batch.plans[name].place.layout.name)
    for cause, sharing in names.items():
        yield f"{_listed(sharing)}: {cause}"


def outcomes_of(
    batch: Batch, jobs: dict[str, list[str]], since: float, lost: Mapping[str, list[JobRecord]] | None = None
) -> list[Ending]:
    """`jobs` had to run, in a run that started at `since`. `lost` are records that they did not write themselves."""
    outcomes = {name: Ending(batch.layouts[name], f"its check. {fault}") for name, fault in batch.faults.items()}
    for name, plan in batch.plans.items():
        outcomes[plan.place.layout.name] = _outcome(plan, jobs.get(name, []), since, (lost or {}).get(name, []))
    for plan in batch.plans.values():
        if plan.copy and (failure := outcomes[plan.place.layout.name].failure):
            original = outcomes[plan.copy.original.layout.name]
            original.failure = original.failure or f"for its benchmark, {failure}"
    return [outcomes[name] for name in batch.layouts]


def summarise(outcomes: list[Ending], indexes: list[Path]) -> str:
    """Every failure is listed, and the first few of the rest."""
    failed, others = [each for each in outcomes if each.failure], [each for each in outcomes if not each.failure]
    others.sort(key=lambda each: (not each.had_jobs, not each.is_sorted))
    head = f"Sorted: {sum(each.is_sorted for each in others)} of {len(outcomes)}."
    if failed:
        head += f" Failed: {len(failed)}."
    elif not any(each.had_jobs for each in outcomes):
        head += " Nothing to be done."
    lines = [head, *(f"  {each.layout.name}: {'; '.join(each.facts)}" for each in others[:MOST_LISTED])]
    if len(others) > MOST_LISTED:
        lines.append(f"  and {len(others) - MOST_LISTED} more")
    lines += [f"  {each.layout.name}: FAILED {each.failure}" for each in failed]
    if earlier := [each.layout.name for each in others if each.is_of_earlier_version]:
        lines.append(
            f"Made by an earlier version of snakecircus, and kept: {len(earlier)} ({_listed(earlier)}). "
            "To redo them, add `--config redo=outdated`."
        )
    lines += [f"Overview: {index.absolute()}" for index in indexes[:MOST_LISTED] if index.exists()]
    for each in [each for each in others if each.can_be_curated][:1]:
        lines.append(f"To curate: phy template-gui {shlex.quote(str(each.layout.phy.absolute() / 'params.py'))}")
    return "\n".join(lines)


def _outcome(plan: Plan, jobs: list[str], since: float, lost: list[JobRecord]) -> Ending:
    ledger, layout = Ledger(plan), plan.place.layout
    stale, records = stale_jobs(ledger), _records(layout)
    outcome = Ending(layout, had_jobs=bool(jobs))
    # A node's clock may differ from ours, so its time tells only which of the records are much older.
    own = [record for record in records if record.job in jobs and record.started > since - 600]
    if failure := first_failure([*own, *lost]):
        outcome.failure = f"in {failure.job}. {failure.error} (log: {layout.log(failure.job)})"

    stages = [stage for stage in plan.stages if stage in SORTING]
    due = next((stage for stage in stages if stage in stale or not os.path.exists(ledger.outputs[stage][0])), None)
    outcome.is_sorted = due is None and layout.units_table.exists()
    has_report = outcome.is_sorted and "report" not in stale and layout.report.exists()
    notes = []
    if outcome.is_sorted:
        _count_units(outcome, is_exported="converting" not in stale and layout.phy_mark.exists())
        outcome.is_of_earlier_version = bool(earlier_stages(ledger))
        notes += ["Made by an earlier version."] * outcome.is_of_earlier_version
    elif due in stale:
        outcome.facts.append(f"not sorted with these settings yet, {due} is next")
    else:
        outcome.facts.append(f"not sorted yet, {due or 'merging'} is next")
    if plan.archived:
        notes.append(f"Its raw file {plan.archived} is gone.")
        outcome.facts.append(f"its raw file {plan.archived} is gone")
    if n_warnings := len(distinct_warnings(records if "preview" in jobs else sorting_jobs(records))):
        outcome.facts.append(counted(n_warnings, "warning"))
    if left := set(jobs) - {record.job for record in own} - {"deleting"}:
        outcome.facts.append(f"{len(left)} of its {len(jobs)} jobs did not run")
    has_preview = layout.preview.exists() and "preview" not in stale and ("preview" in jobs or not has_report)
    outcome.facts.append(f"see {layout.preview if has_preview else layout.report if has_report else layout.folder}")
    outdated = stale.get(due, f"{due} has to run") if due and layout.units_table.exists() else ""
    outcome.standing = Standing(outdated, has_report, tuple(notes))
    return outcome


def _count_units(outcome: Ending, is_exported: bool) -> None:
    try:
        units = read_units(outcome.layout.units_table)
    except (InputError, OSError) as fault:
        outcome.facts.append(str(fault))
        return
    good = sum(unit.label == "good" for unit in units)
    outcome.facts.append(f"{counted(len(units), 'unit')}, {good} labelled good" if units else "no units were found")
    outcome.can_be_curated = is_exported and sum(unit.n_spikes for unit in units) > 1


def _records(layout: Layout) -> list[JobRecord]:
    with suppress(OSError, ValueError):  # the index names a damaged one
        return read_jobs(layout.logs)
    return []


def _listed(names: list[str], most: int = 5) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
