"""What surrounds every job: its log, its record, its scratch folder and the way that it fails."""

import errno
import gc
import logging
import os
import resource
import shutil
import signal
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from snakecircus import __version__
from snakecircus.errors import InputError
from snakecircus.installation import ONE_BLAS_THREAD
from snakecircus.runtime import liveness, terminal
from snakecircus.runtime.history.ledger import Ledger, origin_name
from snakecircus.runtime.notices import shown_on_terminal
from snakecircus.runtime.planning.place import Place
from snakecircus.runtime.planning.plan import Plan
from snakecircus.runtime.planning.stages import STAGES
from snakecircus.settings.sections import SECTIONS
from snakecircus.signal import progress
from snakecircus.store import files
from snakecircus.store.jobs import JobRecord, record_path, write_job
from snakecircus.store.layout import Layout

log = logging.getLogger(__name__)

ALLOCATIONS_PER_COLLECTION = 50_000  # of garbage
STOPPED = "The job was stopped: it was cancelled, or reached its time limit."
DISK_FULL = "The disk is full. Free some space, or change data.output_dir or data.global_tmp, and run again."


@dataclass(frozen=True)
class Task:
    """What a rule hands its script."""

    plan: Plan
    stage: str
    code: str  # a fingerprint

    def __setstate__(self, fields: dict[str, Any]) -> None:
        """Runs in the job, before its script's imports. Searching those for garbage is a tenth of a short job."""
        vars(self).update(fields)
        gc.set_threshold(ALLOCATIONS_PER_COLLECTION)


@dataclass(frozen=True)
class Job:
    """A rule's files by the names that it gives them, and its settings."""

    ledger: Ledger
    inputs: dict[str, Any]  # a Path, or a list of them
    outputs: dict[str, Path]
    settings: dict[str, dict[str, Any]]
    threads: int

    @property
    def plan(self) -> Plan:
        return self.ledger.plan

    @property
    def layout(self) -> Layout:
        return self.plan.place.layout

    def sections(self) -> dict[str, Any]:
        return {name: SECTIONS[name].model_validate(keys) for name, keys in self.settings.items()}


@contextmanager
def running(snakemake: Any) -> Iterator[Job]:
    """Holds the whole of a script's work, and ends the process."""
    plan: Plan = snakemake.params.task.plan
    layout, global_tmp = plan.place.layout, plan.settings["data"]["global_tmp"]
    name, started, error = Path(snakemake.log[0]).stem, time.time(), ""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that a cancelled job tidies up
    with shown_on_terminal(f"{layout.name}, {name}", (*plan.warnings, STOPPED)) as warnings:
        try:
            terminal.attach_job()
            liveness.join_run()
            _start_log(plan.place, name)
            _keep_blas_to_one_thread()
            log.info(f"snakecircus {__version__} on {os.uname().nodename}, {snakemake.threads} threads")
            with _scratch_folder(layout, name, global_tmp) as scratch:
                give_cupy_a_cache(scratch)
                yield from _work(snakemake, origin_name(name), None if global_tmp else scratch)
            log.info(f"Finished in {time.time() - started:.1f} s, with at most {_peak_mb()} MB of memory")
        except (Exception, KeyboardInterrupt) as failure:
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            error = explain(failure, layout.log(name))
            log.error(error, exc_info=not isinstance(failure, InputError))
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    files.origin.clear()
    with suppress(OSError):
        if error == DISK_FULL:
            layout.full_disk_mark(name).touch()
        write_job(layout.logs, JobRecord(name, started, time.time() - started, tuple(warnings), error, _peak_mb()))
        layout.full_disk_mark(name).unlink(missing_ok=True)
    sys.stdout.flush()
    # Tearing down the interpreter would take another tenth of a second.
    os._exit(1 if error else 0)


def explain(failure: BaseException, log_file: Path) -> str:
    if isinstance(failure, KeyboardInterrupt):
        return STOPPED
    if isinstance(failure, MemoryError):
        return "Memory ran out. Allow the job more, or run fewer at a time."
    if _is_disk_full(failure):
        return DISK_FULL
    if isinstance(failure, InputError):
        return str(failure)
    if isinstance(failure, OSError):
        return f"A file could not be read or written: {failure}"
    return f"{type(failure).__name__}: {failure}. This is a fault in snakecircus; {log_file} has the details."


def give_cupy_a_cache(scratch: Path) -> None:
    """CuPy keeps its compiled kernels under the home folder, and fails if it cannot. It ignores XDG_CACHE_HOME."""
    usual = Path(os.path.expanduser("~/.cupy/kernel_cache"))
    if "CUPY_CACHE_DIR" not in os.environ and not _can_be_written(usual):
        cache = Path(os.environ.get("XDG_CACHE_HOME") or usual, "cupy")
        os.environ["CUPY_CACHE_DIR"] = os.path.abspath(cache if _can_be_written(cache) else scratch / "cupy")


def _can_be_written(folder: Path) -> bool:
    existing = next(place for place in (folder, *folder.parents) if os.path.exists(place))
    return existing.is_dir() and os.access(existing, os.W_OK | os.X_OK)


def _is_disk_full(failure: BaseException | None) -> bool:
    """HDF5 gives the cause only in its message, and may raise another error as it closes the file."""
    if failure is None:
        return False
    is_named = any(os.strerror(code) in str(failure) for code in (errno.ENOSPC, errno.EDQUOT))
    return is_named or _is_disk_full(failure.__context__)


def _keep_blas_to_one_thread() -> None:
    """The job's shell has seen to it, unless another workflow has imported ours: its shell is not ours to change."""
    if any(os.environ.get(name) != threads for name, threads in ONE_BLAS_THREAD.items()):
        from threadpoolctl import threadpool_limits

        os.environ.update(ONE_BLAS_THREAD)
        threadpool_limits(1)


def _peak_mb() -> int:
    bytes_a_unit = 1 if sys.platform == "darwin" else 1024
    return round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_a_unit / 1e6)


def _work(snakemake: Any, job: str, staging: Path | None) -> Iterator[Job]:
    """With a `staging` folder the outputs are built there, and copied to their place once they are finished."""
    task: Task = snakemake.params.task
    ledger, place = Ledger(task.plan), task.plan.home
    inputs = {
        key: [*map(place.real, seen)] if isinstance(seen, list) else place.real(seen)
        for key, seen in snakemake.input.items()
    }
    finished = {key: place.real(seen) for key, seen in snakemake.output.items()}
    for path in finished.values():
        path.unlink(missing_ok=True)  # Snakemake may have removed only a link to it
    outputs = {key: staging / path.name for key, path in finished.items()} if staging else finished
    read = [path for given in inputs.values() for path in (given if isinstance(given, list) else [given])]
    read += [ledger.layout.phy / name for name in STAGES[task.stage].follows]
    origin = replace(task.plan.wanted(task.stage), code=task.code, inputs=ledger.identities(read))
    files.origin.update(origin.for_stamps())
    yield Job(ledger, inputs, outputs, origin.settings, snakemake.threads)
    for key, seen in snakemake.output.items():
        if staging and outputs[key].exists():  # or else it was written in its place
            with files.whole(finished[key]) as copy:
                shutil.copyfile(outputs[key], copy)
        place.link(seen)
    ledger.enter(job, origin)
    ledger.store(job)


@contextmanager
def _scratch_folder(layout: Layout, job: str, global_tmp: bool) -> Iterator[Path]:
    if global_tmp:
        folder = layout.scratch(job)
        folder.mkdir(exist_ok=True)
    else:
        folder = Path(tempfile.mkdtemp(prefix="snakecircus-"))
    log.info(f"Scratch files go to {folder}")
    tempfile.tempdir = str(folder.absolute())
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _start_log(place: Place, job: str) -> None:
    layout = place.layout
    layout.logs.mkdir(parents=True, exist_ok=True)
    record_path(layout.logs, job).unlink(missing_ok=True)
    to_file = logging.FileHandler(layout.log(job), "w", "utf-8")
    logging.basicConfig(handlers=[to_file], format="%(asctime)s %(levelname)s %(message)s")
    logging.raiseExceptions = False  # a log that cannot be written must not hide the reason for that
    logging.captureWarnings(True)
    logging.getLogger("snakecircus").setLevel(logging.INFO)
    progress.shown = partial(terminal.with_bar, layout.name)
    place.link(place.seen.log(job))
