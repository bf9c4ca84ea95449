"""What the workflow does for one recording, and what each of its stages depends on."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from snakecircus.runtime.planning.place import Place
from snakecircus.runtime.planning.resources import Size
from snakecircus.runtime.planning.stages import OF_A_COPY, SET_APART, STAGES
from snakecircus.store.layout import Layout
from snakecircus.store.origins import Origin

# The recording's own files, among those that settings name.
RAW = "data.path"


@dataclass(frozen=True)
class Copy:
    """Which copy of which recording."""

    number: int
    original: Place


@dataclass(frozen=True)
class Plan:
    """Holds only plain values, since every job loads it."""

    place: Place
    paths: tuple[Path, ...]
    settings: dict[str, dict[str, Any]]
    typed: list[str]  # this, `files` and `statuses` are described in store.origins.Origin
    files: dict[str, dict[str, str]]
    statuses: dict[str, str]
    size: Size
    juxta: Path | None  # turns validating on
    sorting: Path | None  # turns extracting on, in place of clustering
    archived: Path | None = None  # a raw file that is gone
    warnings: tuple[str, ...] = ()  # of its check, which jobs need not repeat
    n_copies: int = 0  # turns benchmarking on
    copy: Copy | None = None  # makes this the plan of one of those copies

    @cached_property
    def stages(self) -> list[str]:
        return [name for name in (OF_A_COPY if self.copy else STAGES) if STAGES[name].is_on(self)]

    @property
    def home(self) -> Place:
        """The place that holds all the files which its jobs read and write."""
        return self.copy.original if self.copy else self.place

    @property
    def n_shards(self) -> int:
        fitting = self.settings["fitting"]
        seconds = min(self.size.seconds, float(fitting["max_chunk"]) * fitting["chunk"])
        return max(1, math.ceil(seconds / max(fitting["shard_seconds"], fitting["chunk"])))

    @property
    def jobs(self) -> list[str]:
        """The names of all the logs that a complete run leaves."""
        if self.n_shards == 1:
            return ["checking", *self.stages]
        stages = ["fitting-gather" if stage == "fitting" else stage for stage in self.stages]
        return ["checking", *stages, *self.shards(self.place.layout)]

    @property
    def results(self) -> list[Path]:
        """What a complete run leaves, as Snakemake sees it. The filtered traces may be deleted at no cost."""
        seen = self.place.seen
        return [seen.units_table, *(getattr(seen, STAGES[each].writes[0]) for each in self.stages if each != "preview")]

    def shards(self, layout: Layout) -> dict[str, Path]:
        count = self.n_shards
        return {f"fitting-{shard}-of-{count}": layout.shard(shard, count) for shard in range(count) if count > 1}

    def outputs(self, layout: Layout) -> dict[str, list[Path]]:
        """By the name of their origin: a stage's, or a shard's."""
        shards = {job: [path] for job, path in self.shards(layout).items()}
        return {stage: STAGES[stage].outputs(layout) for stage in self.stages} | shards

    def wanted(self, stage: str) -> Origin:
        """What the stage would be made from now, apart from earlier stages' files. Its job gets no other setting."""
        reads = STAGES[stage].reads
        settings = select(self.settings, reads)
        return Origin(
            stage,
            STAGES[stage].version,
            settings=settings,
            typed=[name for name in self.typed if _is_among(name, settings)],
            paths=[str(path) for path in self.paths],
            files={name: files for name, files in self.files.items() if name.partition(".")[0] in reads},
            statuses=self.statuses,
        )


def select(settings: dict[str, dict[str, Any]], names: tuple[str, ...]) -> dict[str, dict[str, Any]]:
    """Whole sections and single `section.key`s, as far as `settings` has them."""
    selected: dict[str, dict[str, Any]] = {}
    for name in names:
        section, _, only = name.partition(".")
        given = settings.get(section, {})
        keys = given.keys() & {only} if only else [key for key in given if f"{section}.{key}" not in SET_APART]
        selected.setdefault(section, {}).update({key: given[key] for key in keys})
    return selected


def _is_among(name: str, settings: dict[str, dict[str, Any]]) -> bool:
    section, _, key = name.partition(".")
    return key in settings.get(section, ())
