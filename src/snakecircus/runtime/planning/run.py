"""What happens before the first job and after the last: the jobs' records are put right, and the batch is summed up."""

import atexit
import shutil
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from snakemake.shell import shell

from snakecircus.errors import InputError
from snakecircus.installation import ONE_BLAS_THREAD
from snakecircus.report.index import write_index
from snakecircus.runtime import liveness, slurm, terminal
from snakecircus.runtime.history.ledger import Ledger, origin_name, stage_of
from snakecircus.runtime.internals import Engine
from snakecircus.runtime.jobs import DISK_FULL
from snakecircus.runtime.planning.batch import Batch
from snakecircus.runtime.planning.loading import hand_over
from snakecircus.runtime.planning.place import STATE
from snakecircus.runtime.planning.summary import Ending, outcomes_of, reasons, summarise
from snakecircus.store.jobs import JobRecord, read_jobs, record_path, write_job
from snakecircus.store.layout import Layout
from snakecircus.store.origins import origin_path, write_origin

KILLED = (
    "The job was stopped or could not start: it was cancelled, ran out of memory, time or disk, or was refused by "
    "the cluster. Snakemake's own log, in .snakemake/log/, says which."
)
TURNED_ON_BY = {
    "nwb": "Set converting.nwb to True.",
    "validating": "Name a known cell with validating.juxta_file or validating.juxta_spikes.",
}
FULL_BELOW_BYTES = 1 << 20
BLAS_PREFIX = "export " + " ".join(map("=".join, ONE_BLAS_THREAD.items())) + ";"


class Run:
    def __init__(self, batch: Batch, engine: Engine) -> None:
        self.batch, self.engine = batch, engine
        self.jobs: dict[str, list[str]] = {}  # those that have to run, by the name that Snakemake sees
        self.started = time.time()
        self._is_prepared = self._has_begun = self._has_ended = False
        if not engine.is_module:
            shell.prefix(BLAS_PREFIX)

    @property
    def mark(self) -> Path:
        """The output of a job that fails if a recording was refused."""
        return STATE / f"refused-{len(self.batch.faults)}{self.engine.module}"

    def prepare(self) -> None:
        """When Snakemake starts on its DAG, which is before it looks at any file or takes its lock."""
        if self._is_prepared or self.engine.is_job:
            return
        self._is_prepared = True
        for name, fault in self.batch.faults.items():
            terminal.say(f"Error ({name}): {fault}")
        if not self.batch.plans and not self.engine.is_module:
            if self.engine.executes:
                self._record_checks()
                self._write_indexes(outcomes_of(self.batch, {}, self.started))
            terminal.hide_snakemake_output()
            sys.exit(1)
        if any(target.endswith(("benchmarking", ".benchmark.json")) for target in self.engine.targets):
            self._benchmark_all()
        self._warn_of_idle_targets()
        for name, plan in self.batch.plans.items():
            if self.batch.stale[name] or plan.place.is_linked:
                seen = plan.outputs(plan.place.seen)
                plan.place.restore_links(path for paths in seen.values() for path in paths)
                self.engine.force(seen[job][0] for job in self.batch.stale[name])
        if self.engine.executes or self.engine.is_dry:
            for line in reasons(self.batch):
                terminal.say(line)
        if self.engine.executes:
            self._take_charge()

    def _benchmark_all(self) -> None:
        for name, plan in self.batch.originals.items():
            try:
                self.batch.turn_benchmarking_on(name)
            except InputError as fault:
                terminal.say(f"Warning ({plan.place.layout.name}): It cannot be benchmarked. {fault}")

    def _warn_of_idle_targets(self) -> None:
        for target, remedy in TURNED_ON_BY.items():
            if target in self.engine.targets and not any(target in plan.stages for plan in self.batch.plans.values()):
                terminal.say(f"Warning: The target {target} is off for every recording. {remedy}")

    def _take_charge(self) -> None:
        presence = liveness.start_run(Path.cwd())
        if presence.follows_a_dead_run:
            self.engine.drop_locks()
        if presence.is_alone:
            self._store_recovered()
        if self.engine.is_local:
            self.engine.drop_rate_limit()
        else:
            hand_over(self.batch, self.engine.module, presence.folder)
            slurm.watch_for_forgotten_jobs(self.engine)
        # Snakemake calls no hook when there is nothing to do, nor those of a module.
        if terminal.quiet:
            terminal.quiet.at_end.append(self.end)
        else:
            import h5py  # noqa: F401  (if first imported while Python exits, it crashes the process)

            atexit.register(self.end)

    def begin(self, snakemake_logs: list[str]) -> None:
        """Once Snakemake has its lock: drops what earlier runs left of the jobs that have to run."""
        self.prepare()
        self.jobs = self._by_recording(self.engine.logs_of_due_jobs())
        try:
            liveness.claim(self.batch.plans[name].place.layout for name in self.jobs)
        except InputError as fault:
            self._has_ended = True
            sys.exit(f"Error: {fault}")
        self._has_begun = True
        if terminal.quiet and snakemake_logs:
            shell.prefix(BLAS_PREFIX + terminal.shell_for_jobs(snakemake_logs[0]))
        self._store_recovered()
        for name, jobs in () if self.engine.only_touches else self.jobs.items():
            plan = self.batch.plans[name]
            kept = set(plan.jobs) - set(jobs)
            for file in plan.place.layout.logs.glob("*.*"):
                if file.suffix in (".json", ".log", ".disk-full") and file.stem not in kept:
                    with suppress(OSError):
                        file.unlink()
        self._record_checks()

    def end(self) -> None:
        if self._has_ended or not (self._has_begun or self.engine.has_scheduled):
            return
        self._has_ended = True
        self.jobs = self._by_recording(self.engine.logs_of_due_jobs())
        self._record_checks()
        if self.engine.only_touches:
            self._vouch_for_touched()
        unrecorded = self._record_kills()
        self._remove_gathered_shards()
        outcomes = outcomes_of(self.batch, {} if self.engine.only_touches else self.jobs, self.started, unrecorded)
        indexes = self._write_indexes(outcomes)
        terminal.close_with(summarise(outcomes, indexes), is_failure=any(each.failure for each in outcomes))

    def _by_recording(self, logs: Iterable[Path]) -> dict[str, list[str]]:
        """Leaves out the jobs of a workflow that has imported ours."""
        names = {plan.place.seen.logs: name for name, plan in self.batch.plans.items()}
        jobs: dict[str, list[str]] = {}
        for log in (log for log in logs if log.parent in names):
            jobs.setdefault(names[log.parent], []).append(log.stem)
        return jobs

    def _store_recovered(self) -> None:
        """From now on a change of the user's files is noticed also where version 0.1 made the results."""
        while self.batch.recovered:
            name, origins = self.batch.recovered.popitem()
            for job, origin in origins.items():
                with suppress(OSError):
                    write_origin(self.batch.plans[name].place.layout.origins, job, origin)

    def _vouch_for_touched(self) -> None:
        """`--touch` is the user's word that the results are those of the present settings."""
        for name, jobs in self.jobs.items():
            ledger = Ledger(self.batch.plans[name])
            for job in (job for job in ledger.outputs if job in map(origin_name, jobs) and job in ledger.origins):
                made, wanted = ledger.origins[job], ledger.plan.wanted(stage_of(job))
                inputs = ledger.identities(ledger.layout.folder / each for each in made.inputs)
                present = {key: getattr(wanted, key) for key in ("settings", "typed", "paths", "files")}
                ledger.enter(job, replace(made, inputs=inputs, **present))
                ledger.store(job)

    def _record_checks(self) -> None:
        for name, layout in self.batch.layouts.items():
            found = (tuple(self.batch.warnings[name]), self.batch.faults.get(name, ""))
            with suppress(OSError, ValueError):  # a folder that cannot be written may be the very fault
                known = [(job.warnings, job.error) for job in read_jobs(layout.logs, "checking")]
                if not any(found):
                    record_path(layout.logs, "checking").unlink(missing_ok=True)
                elif known != [found] and self._has_a_home(layout):
                    write_job(layout.logs, JobRecord("checking", 0.0, 0.0, *found))

    def _has_a_home(self, layout: Layout) -> bool:
        """Results lie beside the data by default, and a mistyped folder of data should not come into being."""
        return layout.folder.parent.is_dir() or layout.name not in self.batch.beside_data

    def _record_kills(self) -> dict[str, list[JobRecord]]:
        """Also returns the records, by recording, since there may be no room for them."""
        failed, records = self._by_recording(self.engine.logs_of_failed_jobs()), {}
        for name, jobs in self.jobs.items():
            layout = self.batch.plans[name].place.layout
            has_started = {job for job in jobs if self._has_begun and layout.log(job).exists()}
            lost = [job for job in {*failed.get(name, ()), *has_started} if not record_path(layout.logs, job).exists()]
            lost.sort(key=self.batch.plans[name].jobs.index)
            records[name] = [JobRecord(job, time.time(), error=_cause(layout, job)) for job in lost]
            for record in records[name]:
                with suppress(OSError):
                    write_job(layout.logs, record)
        return records

    def _remove_gathered_shards(self) -> None:
        """Snakemake leaves those behind links, and those of an earlier attempt with another number of shards."""
        for name, jobs in self.jobs.items():
            layout = self.batch.plans[name].place.layout
            if {"fitting", "fitting-gather"} & set(jobs) & {job.job for job in read_jobs(layout.logs) if not job.error}:
                shutil.rmtree(layout.shards, ignore_errors=True)
                for origin in layout.origins.glob(origin_path(Path(), "fitting-*").name):
                    origin.unlink()

    def _write_indexes(self, outcomes: list[Ending]) -> list[Path]:
        groups: dict[tuple[Path, str], list[Layout]] = {}
        for layout in self.batch.layouts.values():
            groups.setdefault((layout.folder.parent, layout.suffix), []).append(layout)
        standings = {outcome.layout.name: outcome.standing for outcome in outcomes}
        for layouts in groups.values():
            try:
                if layouts[0].index.parent.is_dir():
                    write_index(layouts[0].index, layouts, standings)
            except OSError as error:
                terminal.say(f"Warning: {layouts[0].index} could not be written: {error}")
        return [layouts[0].index for layouts in groups.values()]


def _cause(layout: Layout, job: str) -> str:
    with suppress(OSError):
        if layout.full_disk_mark(job).exists() or shutil.disk_usage(layout.folder).free < FULL_BELOW_BYTES:
            return DISK_FULL
    return KILLED
