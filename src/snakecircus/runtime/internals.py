"""All that reaches into Snakemake beyond its documented interface. pyproject.toml bounds its version for this."""

import atexit
import gc
import inspect
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from snakemake.io import flag


def exempt_from_triggers() -> Any:
    """An input that spares a job Snakemake's comparisons of times, parameters and code.

    Those go wrong after a copy or an upgrade, and `--rerun-triggers` cannot turn off the first, nor the others for
    single rules. Snakemake skips them for a job with this flag, and still runs it if it is forced, if its files are
    missing or if an earlier job runs.
    """
    return flag(os.devnull, "checkpoint_target")


def per_job(function: Any) -> Callable:
    """Snakemake asks for a function's signature several times a job, so it is worked out once."""
    function.__signature__ = inspect.signature(function)
    return function


class Engine:
    """The running Snakemake. `executes` and the members below it work only once it has started on its DAG."""

    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow
        self.is_job: bool = not workflow.is_main_process
        self.is_module: bool = not workflow.modifier.is_main_snakefile()
        # The name under which we were imported, if that came with a config.
        self.module: str = workflow.globals["__name__"] if self.is_module and workflow.config else ""
        if not self.is_module:
            # A large batch is millions of objects that stay alive, which Python would search for garbage often.
            gc.set_threshold(100_000)
            atexit.register(gc.freeze)

    @property
    def config_files(self) -> list[Path]:
        return self._workflow.config_settings.configfiles

    @property
    def overrides(self) -> dict[str, Any]:
        return self._workflow.config if self.module else self._workflow.config_settings.config

    @property
    def cores(self) -> int | None:
        """The most that one job may have."""
        limits = self._workflow.resource_settings
        return min(filter(None, (limits.cores, limits.max_threads)), default=None)

    @property
    def executes(self) -> bool:
        """Not so in a dry run, nor for `--report`, `--summary`, `--unlock` and the like."""
        return self._workflow.executor_plugin is not None and not self._workflow.dryrun

    @property
    def targets(self) -> list[str]:
        """The rules and files that the command names."""
        return [str(target) for target in self._workflow.dag_settings.targets]

    @property
    def is_dry(self) -> bool:
        return self._workflow.dryrun

    @property
    def only_touches(self) -> bool:
        return self._workflow.touch

    @property
    def is_local(self) -> bool:
        return self._workflow.local_exec

    @property
    def has_scheduled(self) -> bool:
        """Whether it has built its DAG and got its lock."""
        return self._workflow.scheduler is not None

    @property
    def executor_settings(self) -> Any:
        return self._workflow.executor_settings

    @property
    def executor(self) -> Any:
        """None until the scheduler has started."""
        return getattr(self._workflow.scheduler, "_executor", None)

    def force(self, files: Iterable[Path]) -> None:
        """As `--forcerun` would, but without making them targets."""
        self._workflow.dag.forcefiles.update(map(str, files))

    def drop_locks(self) -> None:
        for lock in Path(self._workflow.persistence.path).glob("locks/*.lock"):
            lock.unlink(missing_ok=True)

    def drop_rate_limit(self) -> None:
        """It is meant for clusters, and its timers hold up the end of a run for a second."""
        self._workflow.scheduling_settings.max_jobs_per_timespan = None

    def logs_of_due_jobs(self) -> list[Path]:
        return [Path(log) for job in self._workflow.dag.needrun_jobs(exclude_finished=False) for log in job.log]

    def logs_of_failed_jobs(self) -> list[Path]:
        return [Path(log) for job in getattr(self._workflow.scheduler, "failed", ()) for log in job.log]
