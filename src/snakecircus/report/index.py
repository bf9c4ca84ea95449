"""`index.html`: a row for each recording of a batch, whatever became of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from snakecircus.errors import InputError
from snakecircus.pages.page import link, render_page
from snakecircus.report.verdict import distinct_warnings, judge, key_figures, sorting_jobs
from snakecircus.store.benchmark import current_benchmark
from snakecircus.store.files import whole
from snakecircus.store.filtered import read_filtered
from snakecircus.store.jobs import JobRecord, first_failure, read_jobs
from snakecircus.store.layout import Layout
from snakecircus.store.motion import Motion
from snakecircus.store.records import read_record
from snakecircus.store.units import read_units


@dataclass(frozen=True)
class Standing:
    """What only the workflow knows of a recording's results."""

    outdated: str = ""  # why its units are not those of the present settings and files
    has_report: bool = True  # that shows these units
    notes: tuple[str, ...] = ()


def write_index(index: Path, layouts: list[Layout], standings: Mapping[str, Standing] | None = None) -> None:
    """Needs no file to exist, so it can follow any run. `standings` are by name."""
    rows = [_describe(index, layout, (standings or {}).get(layout.name, Standing())) for layout in layouts]
    page = render_page("Recordings", ["index"], {"rows": rows})
    # A run with nothing to do changes no file.
    if not index.is_file() or index.read_bytes() != page:
        with whole(index) as scratch:
            scratch.write_bytes(page)


def _describe(index: Path, layout: Layout, standing: Standing) -> dict[str, Any]:
    row: dict[str, Any] = {"name": layout.name + layout.suffix, "warnings": [], "figures": {}, "notes": standing.notes}
    pages = {"preview": layout.preview}
    try:
        jobs = sorting_jobs(read_jobs(layout.logs))
        row |= {"warnings": distinct_warnings(jobs), "job_seconds": sum(job.seconds for job in jobs) or None}
        if failure := first_failure(jobs):
            row |= {"state": "failed", "text": f"In {failure.stage}: {failure.error}"}
            pages["log"] = layout.log(failure.job)
        elif standing.outdated:
            row |= {"state": "unfinished", "text": f"Its results are out of date: {standing.outdated}. Run again."}
        elif layout.units_table.exists():
            row |= _describe_result(layout)
            pages |= {"report": layout.report} if standing.has_report else {}
        else:
            row |= {"state": "unfinished", "text": _how_far(jobs)}
    except (InputError, OSError, ValueError, KeyError) as error:
        row |= {"state": "failed", "text": f"Its results in {layout.folder} cannot be read: {error}"}
    return row | {"links": {name: link(index, path) for name, path in pages.items() if path.exists()}}


def _describe_result(layout: Layout) -> dict[str, Any]:
    filtered, units = read_filtered(layout.filtered), read_units(layout.units_table)
    verdict = judge(units, filtered)
    figures = key_figures(units, filtered, read_record(layout.motion, Motion))
    if benchmark := current_benchmark(layout):
        figures |= {"benchmark": benchmark.overall.accuracy, "benchmark_error": benchmark.overall.standard_error}
    return {
        "state": {"good": "sorted", "doubtful": "doubtful", "bad": "empty"}[verdict.level],
        "text": verdict.headline,
        "figures": figures,
    }


def _how_far(jobs: list[JobRecord]) -> str:
    if not jobs:
        return "No job has finished."
    return f"The last job to finish was {jobs[-1].stage}. Run again to go on from there."
