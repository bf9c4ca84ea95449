# The batch, and the helpers with which rules look up a recording's plan.

import re
import sys
from pathlib import Path

from snakecircus.runtime.history.staleness import code_of
from snakecircus.runtime.internals import Engine, exempt_from_triggers, per_job
from snakecircus.runtime.jobs import Task
from snakecircus.runtime.planning import resources
from snakecircus.runtime.planning.loading import load_batch
from snakecircus.runtime.planning.run import Run
from snakecircus.store.layout import Layout

ENGINE = Engine(workflow)
BATCH = load_batch(ENGINE.module, ENGINE.config_files, ENGINE.overrides, ENGINE.is_job)
RUN = Run(BATCH, ENGINE)

# The files of any recording.
FILES = Layout(Path("{root}{name}"), "{name}", "{suffix}")
ENVIRONMENT = "../envs/jobs.yaml"
COPY_ENDING = r"\.benchmark-\d+"


def one_of(texts):
    choices = sorted(map(re.escape, set(texts)))
    return f"(?:{'|'.join(choices)})" if choices else "(?!)"


def names_where(condition):
    """A constraint that keeps a rule to some of the recordings."""
    return one_of(name for name, plan in BATCH.plans.items() if condition(plan))


def own(part, anything, of_a_copy=""):
    """In another workflow, our rules must not claim files that only look like ours."""
    parts = (part(plan.place.seen) for plan in BATCH.plans.values())
    return (
        f"{one_of(parts)}(?:{of_a_copy})?"
        if ENGINE.is_module and BATCH.plans
        else anything
    )


wildcard_constraints:
    root=own(
        lambda seen: str(seen.folder).removesuffix(seen.name),
        "(?:.*/)?",
        "[^/]+/benchmark[^/]*/",
    ),
    name=own(lambda seen: seen.name, "[^/]+", COPY_ENDING),
    suffix=own(lambda seen: seen.suffix, "[^/]*"),
    shard=r"\d+",
    n_shards=r"\d+",


def plan_of(wildcards):
    return BATCH.plans[wildcards.name]


@per_job
def judged_by_origin(wildcards):
    """The first input of every job. The origins of its files then decide whether it is stale, and not their times."""
    RUN.prepare()
    return exempt_from_triggers()


def task(stage):
    """The one parameter of every job. `stages.py` says which settings the stage gets."""
    return per_job(lambda wildcards: Task(plan_of(wildcards), stage, code_of(stage)))


def for_all(files_of):
    """The input of a target: these files of every sound recording, and the check that fails if another is not."""

    def files(wildcards):
        RUN.prepare()
        wanted = [file for plan in BATCH.originals.values() for file in files_of(plan)]
        return (
            [RUN.mark, *wanted] if BATCH.faults else wanted or [exempt_from_triggers()]
        )

    return files


@per_job
def raw_file_if_gone(wildcards):
    """A file that no rule makes, so that not even `--forceall` deletes traces which cannot be filtered again."""
    plan = plan_of(wildcards)
    return [plan.place.seen.folder / "its-archived-raw-file"] if plan.archived else []


@per_job
def shards(wildcards):
    plan = plan_of(wildcards)
    return list(plan.shards(plan.place.seen).values())


def optional_results(plan):
    seen = plan.place.seen
    validating = [seen.beer_data, seen.beer_summary] if plan.juxta else []
    return validating + ([seen.benchmark] if plan.n_copies else [])


@per_job
def last_readers(wildcards):
    plan = plan_of(wildcards)
    seen = plan.place.seen
    return [seen.phy_mark, *optional_results(plan)]


@per_job
def optional_stages(wildcards):
    plan = plan_of(wildcards)
    seen = plan.place.seen
    clustering = [] if plan.sorting else [seen.clusters]
    return clustering + optional_results(plan)


def original_of(file):
    """For a copy: that file of the recording that it is made from."""
    return per_job(lambda wildcards: getattr(plan_of(wildcards).home.seen, file))


@per_job
def sorted_copies(wildcards):
    """Without the setting or the target there are none, and the missing file says so."""
    plan = plan_of(wildcards)
    copies = map(plan.place.seen.benchmark_copy, range(plan.n_copies))
    files = [
        file
        for copy in copies
        for file in (copy.added_units, copy.merged_result, copy.units_table)
    ]
    return files or [plan.place.seen.folder / "set-benchmarking.enabled"]


def report_labels(wildcards):
    layout = plan_of(wildcards).place.layout
    return {"recording": layout.name + layout.suffix}


@per_job
def all_threads(wildcards):
    cores = ENGINE.cores or sys.maxsize
    return resources.threads(
        plan_of(wildcards).size, cores, len(BATCH.layouts) - len(BATCH.faults)
    )


@per_job
def shared_threads(wildcards):
    return resources.shared_threads(plan_of(wildcards).size, all_threads(wildcards))


@per_job
def gpus(wildcards):
    return int(plan_of(wildcards).settings["fitting"]["device"] != "cpu")


def share(wildcards):
    return 1 / int(wildcards.get("n_shards", 1))


@per_job
def memory_mb(wildcards, threads, attempt):
    size = plan_of(wildcards).size
    return attempt * resources.memory_mb(size, share(wildcards), threads)


@per_job
def minutes(wildcards, attempt):
    return attempt * resources.minutes(plan_of(wildcards).size, share(wildcards))
