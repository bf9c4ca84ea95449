"""The `benchmarking` stage: a job that makes each copy, and one that scores them all. The workflow sorts the copies."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from snakecircus.benchmarking.adding import Addition, Donor, hybrid_blocks, make_addition
from snakecircus.benchmarking.scoring import RATE_EDGES_HZ, SNR_EDGES, bands, best_match
from snakecircus.settings.sections import Benchmarking, provenance
from snakecircus.signal.chunks import Chunk, union
from snakecircus.store.benchmark import AddedUnits, Benchmark, ScoredUnit, sorting_digest, write_benchmark
from snakecircus.store.files import whole
from snakecircus.store.filtered import Filtered, read_filtered, write_description
from snakecircus.store.layout import Layout
from snakecircus.store.motion import Motion
from snakecircus.store.records import read_record, write_record
from snakecircus.store.result import read_spikes
from snakecircus.store.units import read_units
from snakecircus.units.quality import FEWEST_JUDGED, live_samples, significant

log = logging.getLogger(__name__)

LEAST_RECALL = 0.2  # of a unit that is said to be the added one's; chance gives less


def add_units(*, real: Layout, copy: int, benchmarking: Benchmarking) -> None:
    """Writes a copy's filtered traces: a stretch of the real ones, with imitations of real units."""
    hybrid, donors = real.benchmark_copy(copy), replace(real, suffix="") if benchmarking.paired else real
    filtered, motion = read_filtered(real.filtered), read_record(real.motion, Motion)
    first, last = filtered.sorted_range
    length = max(min(filtered.samples(1000 * benchmarking.seconds), last - first), 1)
    stretch = Chunk(start := (first + last - length) // 2, start + length, 0)
    good, count = _good_units(donors, filtered, stretch), benchmarking.units_a_copy(filtered.probe.n_channels)
    additions: list[Addition] = []
    for number in range(copy * count, copy * count + min(count, len(good))):
        additions.append(make_addition(filtered, motion, good, stretch, number, additions))
    log.info("Added %d units to %.0f s of the recording.", len(additions), length / filtered.rate_hz)

    settings = provenance(benchmarking)
    with whole(hybrid.filtered) as scratch, open(scratch, "wb") as file:
        for block in hybrid_blocks(filtered, stretch, additions):
            file.write(block.data)
        write_description(_description(filtered, stretch, hybrid.filtered), settings)
    added = AddedUnits(
        samples=np.concatenate([np.zeros(0, np.int64), *(each.samples - start for each in additions)]),
        owners=np.repeat(np.arange(len(additions)), [len(each.samples) for each in additions]),
        donors=np.array([each.donor for each in additions], np.int64),
        channels=filtered.probe.columns[[each.spikes.channels[0] for each in additions]],
        snrs=np.array([each.snr for each in additions]),
        start_s=start / filtered.rate_hz,
    )
    write_record(hybrid.added_units, added, settings)


def score_copies(*, real: Layout, n_copies: int, benchmarking: Benchmarking) -> None:
    """Also deletes the copies' traces, which are large and quick to make again."""
    hybrids = [real.benchmark_copy(copy) for copy in range(n_copies)]
    outcomes = [outcome for copy, hybrid in enumerate(hybrids) for outcome in _outcomes(copy, hybrid)]
    if not outcomes:
        log.warning("Nothing was benchmarked: no unit that is labelled good fires in the stretch that was copied.")
    first = read_filtered(hybrids[0].filtered)
    snrs, rates_hz, accuracies = ([getattr(each, name) for each in outcomes] for name in ("snr", "rate_hz", "accuracy"))
    found = Benchmark(
        copies=len(hybrids),
        start_s=read_record(hybrids[0].added_units, AddedUnits).start_s,
        seconds=first.n_samples / first.rate_hz,
        overall=bands(snrs, accuracies, SNR_EDGES[:1])[0],
        by_snr=bands(snrs, accuracies, SNR_EDGES),
        by_rate_hz=bands(rates_hz, accuracies, RATE_EDGES_HZ),
        units=outcomes,
        sorting=sorting_digest(real),
    )
    write_benchmark(real.benchmark, found, provenance(benchmarking))
    for hybrid in hybrids:
        hybrid.filtered.unlink(missing_ok=True)


def _good_units(sorting: Layout, filtered: Filtered, stretch: Chunk) -> list[Donor]:
    rows = {column: row for row, column in enumerate(filtered.probe.columns.tolist())}
    donors = []
    for unit, train in zip(read_units(sorting.units_table), read_spikes(sorting.merged_result).trains, strict=True):
        samples = train.samples[slice(*np.searchsorted(train.samples, [stretch.start, stretch.stop]))]
        if unit.label == "good" and unit.channel in rows and len(samples) >= FEWEST_JUDGED:
            donors.append(Donor(unit.unit, rows[unit.channel], unit.snr, samples))
    return donors


def _description(filtered: Filtered, stretch: Chunk, path: Path) -> Filtered:
    length = stretch.stop - stretch.start
    edges = (np.clip(np.array([part.start, part.stop]) - stretch.start, 0, length).tolist() for part in filtered.parts)
    parts = [replace(part, start=start, stop=stop) for part, (start, stop) in zip(filtered.parts, edges, strict=True)]
    dead = union((filtered.dead - stretch.start).clip(0, length))
    return replace(filtered, path=path, n_samples=length, dead=dead, parts=tuple(p for p in parts if p.start < p.stop))


def _outcomes(copy: int, hybrid: Layout) -> Iterator[ScoredUnit]:
    filtered, added = read_filtered(hybrid.filtered), read_record(hybrid.added_units, AddedUnits)
    trains, units = (
        [train.samples for train in read_spikes(hybrid.merged_result).trains],
        read_units(hybrid.units_table),
    )
    live_s = live_samples(filtered) / filtered.rate_hz
    for number, (donor, channel, snr) in enumerate(zip(added.donors, added.channels, added.snrs, strict=True)):
        known = added.samples[added.owners == number]
        match = best_match(known, trains, filtered.rate_hz)
        yield ScoredUnit(
            copy=copy,
            donor=int(donor),
            channel=int(channel),
            snr=round(float(snr), 2),
            n_spikes=len(known),
            rate_hz=significant(len(known) / live_s),
            accuracy=round(match.accuracy, 3),
            recall=round(match.recall, 3),
            precision=round(match.precision, 3),
            label=units[match.unit].label if match.recall >= LEAST_RECALL else "",
        )
