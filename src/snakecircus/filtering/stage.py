"""The filtering stage: raw files in, `<name>.filtered.dat` and its description out."""

import logging
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from snakecircus.filtering.cleaner import Cleaned, Cleaner
from snakecircus.filtering.plots import plot_artefacts
from snakecircus.filtering.preparation import prepare
from snakecircus.recordings.layout import DeadChannels, whole_probe, without_channels
from snakecircus.recordings.opening import open_recording
from snakecircus.recordings.recording import column_stretches
from snakecircus.settings.sections import Data, Filtering, Triggers, provenance
from snakecircus.signal.chunks import Chunk, alive, union
from snakecircus.signal.parallel import ordered_map
from snakecircus.signal.rounding import as_int16
from snakecircus.store.files import whole
from snakecircus.store.filtered import Filtered, write_description

logger = logging.getLogger(__name__)

# The typical channel's noise in the stored traces. Rounding adds 0.01% to it, and 1,365 times as much still fits.
NOISE_COUNTS = 24
CAUSES = {
    "damage": "saturated, constant or not a number",
    "artefact": "a large artefact on all channels (if from stimulation, see triggers.clean_artefact)",
}


def filter_recording(
    *,
    paths: Sequence[Path | str],
    filtered: Path,
    plots: Path,
    data: Data,
    filtering: Filtering,
    triggers: Triggers,
    dead_channels: DeadChannels,
    threads: int,
) -> None:
    recording = open_recording(paths, data)
    listed = whole_probe(recording, data)
    probe = without_channels(listed, dead_channels, recording.n_columns)
    cleaner, noise, faults = prepare(recording, probe, filtering, triggers, threads)
    if triggers.make_plots != "none" and cleaner.stimulations:
        plot_artefacts(plots, triggers.make_plots, cleaner.stimulations, recording, cleaner.probe.columns)
    scale = NOISE_COUNTS / float(np.median(noise))
    by_user = dict.fromkeys(np.setdiff1d(listed.columns, probe.columns).tolist(), "in detection.dead_channels")
    with whole(filtered) as scratch:
        dead = _write_traces(scratch, cleaner, scale, threads)
        description = Filtered(
            path=filtered,
            rate_hz=recording.rate_hz,
            n_samples=recording.n_samples,
            n_columns=recording.n_columns,
            uv_per_count=recording.gain / scale,
            probe=cleaner.probe,
            noise_counts=noise * scale,
            dead=dead,
            parts=recording.parts,
            left_out=dict(sorted((by_user | faults).items())),
            left_out_probe=listed.subset(~np.isin(listed.columns, cleaner.probe.columns)),
        )
        write_description(description, provenance(data, filtering, triggers))


def _write_traces(path: Path, cleaner: Cleaner, scale: float, threads: int) -> np.ndarray:
    """Returns the dead time."""

    def process(chunk: Chunk) -> Cleaned:
        cleaned = cleaner.clean(chunk)
        counts = as_int16(cleaned.traces, scale)
        if counts.shape[1] < cleaner.recording.n_columns:
            counts = _in_own_columns(counts, cleaner.probe.columns, cleaner.recording.n_columns)
        return replace(cleaned, traces=counts)

    found = defaultdict(list)
    silenced: Counter[int] = Counter()
    chunks, row_bytes = alive(cleaner.chunks(), cleaner.ignored), 2 * cleaner.recording.n_columns
    with open(path, "wb") as file:
        # What is skipped reads as zeros, and on most file systems takes no room.
        file.truncate(cleaner.recording.n_samples * row_bytes)
        for chunk, cleaned in zip(chunks, ordered_map(process, chunks, threads, "filtering"), strict=True):
            file.seek(chunk.start * row_bytes)
            file.write(cleaned.traces.data)
            silenced += cleaned.silenced
            for cause, periods in cleaned.dead.items():
                if len(periods):
                    found[cause].append(periods)
    dead = {cause: union(np.concatenate(periods)) for cause, periods in found.items()}
    _report_losses(dead, silenced, cleaner)
    return union(np.concatenate([cleaner.ignored, *dead.values()]))


def _report_losses(dead: dict[str, np.ndarray], silenced: Counter[int], cleaner: Cleaner) -> None:
    rate_hz, n_samples = cleaner.recording.rate_hz, cleaner.recording.n_samples
    for cause in CAUSES.keys() & dead.keys():
        periods, lost = dead[cause], np.diff(dead[cause]).sum()
        logger.warning(
            f"{lost / rate_hz:.3g} s ({lost / n_samples:.2%} of the recording) count as dead time because the signal "
            f"is {CAUSES[cause]}. Periods: {len(periods):,}, the first at {periods[0, 0] / rate_hz:.3f} s."
        )
    if silenced:
        worst = [f"{cleaner.probe.columns[channel]} ({n / rate_hz:.3g} s)" for channel, n in silenced.most_common(10)]
        logger.warning(
            f"Single channels are silenced while they are {CAUSES['damage']}, {len(silenced)} in all: channel "
            f"{', '.join(worst)}. To leave one out altogether, add it to detection.dead_channels."
        )


def _in_own_columns(counts: np.ndarray, columns: np.ndarray, n_columns: int) -> np.ndarray:
    spread = np.zeros((len(counts), n_columns), np.int16)
    for own, channels in column_stretches(columns):
        spread[:, own] = counts[:, channels]
    return spread
