"""The `merging` stage."""

import logging
from pathlib import Path

import numpy as np

from snakecircus.merging.decisions import Decisions, check_decisions, read_decisions
from snakecircus.merging.evidence import Windows
from snakecircus.merging.examining import Examined, examine, nearest_units
from snakecircus.merging.grouping import Grouping
from snakecircus.merging.joining import join_trains
from snakecircus.merging.judging import describe_units
from snakecircus.merging.summarising import describe_candidate, summarise
from snakecircus.settings.sections import Merging, provenance
from snakecircus.signal.chunks import inside
from snakecircus.signal.parallel import ordered_map
from snakecircus.store.candidates import write_candidates
from snakecircus.store.filtered import Filtered, read_filtered
from snakecircus.store.records import read_record, write_record
from snakecircus.store.result import Spikes, Train, read_spikes, write_spikes
from snakecircus.store.templates import Templates
from snakecircus.store.units import write_units
from snakecircus.units.likeness import Likeness, Pair, compare_neighbours, sizes
from snakecircus.units.quality import live_samples

log = logging.getLogger(__name__)


def merge_units(
    *,
    filtered: Path,
    templates: Path,
    result: Path,
    merged_result: Path,
    summaries: Path,
    units_table: Path,
    candidates: Path,
    merging: Merging,
    threads: int,
    basis: Path | None = None,
    motion: Path | None = None,
) -> None:
    """Without `basis` and `motion`, the summaries get no moments of the fit."""
    traces, learned, spikes = read_filtered(filtered), read_record(templates, Templates), read_spikes(result)
    likeness = compare_neighbours(learned.channels, learned.waveforms, learned.stride)
    grouping = _group_templates(learned, likeness, spikes.trains, traces, merging)

    groups, trains, template_units = grouping.groups(), [], np.full(len(learned), -1)
    for unit, group in enumerate(groups):
        train = join_trains(group, spikes.trains, grouping.sizes, grouping.windows.same_spike, merging.correct_lag)
        trains.append(_reportable(train, traces))
        template_units[list(group.shifts)] = unit
    links, spikes = grouping.links(), Spikes(trains, spikes.unexplained)  # which frees the templates' own trains
    log.info("%d templates gave %d units and %d merge candidates.", len(learned), len(groups), len(links))

    aligned, nearest = [group.samples for group in groups], nearest_units(likeness, learned, template_units)

    def measure(unit: int) -> Examined:
        return examine(unit, aligned, groups[unit].leader, nearest.get(unit), learned, traces)

    examined = list(ordered_map(measure, range(len(groups)), threads, "Measuring units"))
    shown = summarise(trains, examined, links, template_units, learned, traces, merging.cc_bin)
    if basis and motion:
        # These load numba.
        from snakecircus.merging.moments import with_moments
        from snakecircus.signal.whitened import Whitened

        shown = with_moments(
            shown, Whitened.open(filtered, basis, motion), learned, [train.samples for train in trains]
        )
    settings = provenance(merging)
    write_spikes(merged_result, spikes, settings)
    write_units(units_table, describe_units(groups, trains, examined, links, grouping.sizes, traces))
    write_candidates(candidates, [describe_candidate(link, template_units, traces.rate_hz) for link in links])
    write_record(summaries, shown, settings)


def _group_templates(
    templates: Templates, likeness: dict[Pair, Likeness], trains: list[Train], traces: Filtered, merging: Merging
) -> Grouping:
    decisions = read_decisions(Path(merging.merge_file)) if merging.merge_file else Decisions()
    check_decisions(decisions, traces.probe.shanks[templates.channels[:, 0]], likeness)
    grouping = Grouping(
        samples=[train.samples for train in trains],
        sizes=np.maximum(sizes(templates.waveforms), 1e-12),
        alike={pair: found for pair, found in likeness.items() if found.correlation > merging.cc_overlap},
        apart=list(decisions.apart),
        windows=Windows.at(traces.rate_hz, merging.cc_bin, live_samples(traces)),
    )
    for pair in decisions.merged:
        grouping.merge(pair, likeness[pair].lag if pair in likeness else 0)
    grouping.merge_on_evidence(merging.auto_mode)
    return grouping


def _reportable(train: Train, traces: Filtered) -> Train:
    """Without the spikes that a corrected lag has moved into dead time or out of the recording."""
    keep = (train.samples >= 0) & (train.samples < traces.n_samples) & ~inside(train.samples, traces.dead)
    return Train(train.samples[keep], train.amplitudes[keep], train.log_odds[keep])
