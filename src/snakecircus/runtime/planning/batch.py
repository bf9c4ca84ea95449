"""From a config to the plans of its recordings. One that has a fault is refused, and the others go on."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from snakecircus.errors import InputError
from snakecircus.probes.files import read_probe
from snakecircus.runtime.checking import check_unless_archived
from snakecircus.runtime.history.ledger import Ledger
from snakecircus.runtime.history.recovery import recover
from snakecircus.runtime.history.staleness import stale_jobs
from snakecircus.runtime.notices import shown_on_terminal
from snakecircus.runtime.planning import archives
from snakecircus.runtime.planning.copies import benchmarked, copies_of
from snakecircus.runtime.planning.place import place_of
from snakecircus.runtime.planning.plan import RAW, Plan
from snakecircus.runtime.planning.recordings import resolve_batch
from snakecircus.runtime.planning.resources import Size
from snakecircus.runtime.planning.sorting import follow_sorting
from snakecircus.settings.config import RecordingSettings, path_keys
from snakecircus.settings.sections import SECTIONS, provenance
from snakecircus.store.filtered import read_filtered
from snakecircus.store.layout import Layout
from snakecircus.store.origins import Origin, read_origins
from snakecircus.validating.inputs import known_cell_file


@dataclass
class Batch:
    layouts: dict[str, Layout] = field(default_factory=dict)  # of all recordings, by name
    plans: dict[str, Plan] = field(default_factory=dict)  # of the sound ones, by the name that Snakemake sees
    stale: dict[str, dict[str, str]] = field(default_factory=dict)  # likewise: {job: why it must run again}
    recovered: dict[str, dict[str, Origin]] = field(default_factory=dict)  # likewise: origins that are not stored yet
    faults: dict[str, str] = field(default_factory=dict)  # of the others, by name
    warnings: dict[str, list[str]] = field(default_factory=dict)  # from checking, by name
    beside_data: set[str] = field(default_factory=set)  # the names of those without an output_dir
    redo: str = ""

    @property
    def originals(self) -> dict[str, Plan]:
        """The plans without those of the copies for benchmarking."""
        return {name: plan for name, plan in self.plans.items() if not plan.copy}

    def add(self, ledger: Ledger) -> None:
        name, stale = ledger.plan.place.seen.name, stale_jobs(ledger, self.redo)
        if ledger.plan.archived:
            archives.check_needs_no_raw_file(ledger, stale)
        self.plans[name], self.stale[name] = ledger.plan, stale
        self.recovered[name] = {job: ledger.origins[job] for job in ledger.recovered}
        for copy in copies_of(ledger.plan):
            self.add(Ledger(copy))

    def turn_benchmarking_on(self, name: str) -> None:
        plan, recovered = self.plans[name], self.recovered[name]
        ledger = Ledger(benchmarked(plan), read_origins(plan.place.layout.origins) | recovered)
        ledger.recovered = list(recovered)
        self.add(ledger)


def plan_batch(config: dict[str, Any], redo: str = "") -> Batch:
    batch = Batch(redo=redo)
    for name, settings in resolve_batch(config).items():
        batch.layouts[name] = settings.layout
        if not settings.data.output_dir:
            batch.beside_data.add(name)
        with shown_on_terminal(name) as batch.warnings[name]:
            try:
                stored = read_origins(settings.layout.origins)
                plan = replace(_plan(settings, stored), warnings=tuple(batch.warnings[name]))
                ledger = Ledger(benchmarked(plan) if settings.benchmarking.enabled else plan, stored)
                recover(ledger, set() if "filtering" in stored else _unlike_the_filtered(plan))
                batch.add(ledger)
            except (InputError, OSError) as fault:
                batch.faults[name] = str(fault)
            except Exception as fault:  # a vendor's reader may raise anything at a damaged file
                batch.faults[name] = f"It could not be checked. {type(fault).__name__}: {fault}"
    return batch


def _plan(settings: RecordingSettings, stored: dict[str, Origin]) -> Plan:
    checked, raw, archived, users = check_unless_archived(settings, stored)
    if checked:
        size = Size(checked.n_channels, checked.n_samples / checked.rate_hz, checked.rate_hz)
    else:
        filtered = read_filtered(settings.layout.filtered)
        size = Size(filtered.probe.n_channels, filtered.n_samples / filtered.rate_hz, filtered.rate_hz)

    plain = provenance(*settings.all_sections)
    named = {f"{section}.{key}": plain[section][key] for section in SECTIONS for key in path_keys(section)}
    del named["data.output_dir"], named["extracting.sorting"], named["validating.juxta_file"]
    files = {RAW: raw} | {name: users.of([Path(path)] if path else []) for name, path in named.items()}
    juxta = known_cell_file(settings.validating, settings.paths, settings.name)
    files["validating.juxta_file"] = users.of([juxta] if juxta and not settings.validating.juxta_spikes else [], True)
    sorting, files["extracting.sorting"] = None, {}
    if settings.extracting.sorting:
        sorting, edited = follow_sorting(Path(settings.extracting.sorting), settings.layout)
        files["extracting.sorting"] = users.of(edited) or {str(sorting): f"its own {sorting.name}"}
    typed = sorted(
        f"{section.section_name}.{key}" for section in settings.all_sections for key in section.model_fields_set
    )
    place = place_of(settings.layout)
    return Plan(place, settings.paths, plain, typed, files, users.statuses, size, juxta, sorting, archived)


def _unlike_the_filtered(plan: Plan) -> set[str]:
    """Without fingerprints, the recording's length and the probe can still be compared with what was filtered."""
    layout, mapping = plan.place.layout, plan.settings["data"]["mapping"]
    if plan.archived or not layout.filtered_description.exists():
        return set()
    filtered = read_filtered(layout.filtered)
    if round(plan.size.seconds * plan.size.rate_hz) != filtered.n_samples:
        return {RAW}
    if mapping:
        probe, was = read_probe(mapping, filtered.n_columns), filtered.probe
        probe = probe.subset(np.isin(probe.columns, was.columns))
        if not all(np.array_equal(getattr(probe, each), getattr(was, each)) for each in ("columns", "positions_um")):
            return {"data.mapping"}
    return set()
