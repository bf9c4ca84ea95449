"""Where the known cell shows on the probe, and the extracellular events around that place."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from snakecircus.signal import chunks
from snakecircus.signal.parallel import ordered_map
from snakecircus.signal.statistics import MAD_PER_SD, evenly
from snakecircus.store.filtered import Filtered
from snakecircus.validating.peaks import apart, local_maxima, unshadowed

LONGEST_DELAY_MS = 3
MOST_AVERAGED = 500
EXCLUSION_MS = 0.5  # peaks this close are one event, and an event this close to a known spike is the cell's
MS_BEFORE, MS_AFTER = 0.6, 1.0
CHUNK_VALUES = 2**21


@dataclass(frozen=True)
class Site:
    channel: int
    delay: int  # samples from a known spike to its extracellular peak
    average: np.ndarray  # (samples, channels) in counts, triggered on the known spikes, which lie in the middle
    n_averaged: int


@dataclass(frozen=True)
class Crossings:
    """One channel's peaks beyond its threshold."""

    samples: np.ndarray
    heights: np.ndarray  # as a multiple of the threshold


def upright(traces: np.ndarray, peaks: str) -> np.ndarray:
    """The traces turned so that the peaks that count point up."""
    traces = traces.astype(np.float32, order="C")
    return np.abs(traces) if peaks == "both" else -traces if peaks == "negative" else traces


def locate(filtered: Filtered, known: np.ndarray, peaks: str, channel: int | None) -> Site:
    """Without a `channel`, takes the one on which the triggered average is largest."""
    reach = filtered.samples(LONGEST_DELAY_MS)
    chosen = known[evenly(len(known), MOST_AVERAGED)].tolist()
    average = np.zeros((2 * reach + 1, filtered.probe.n_channels))
    for sample in chosen:
        average += filtered.read(sample - reach, sample + reach + 1) / len(chosen)
    heights = upright(average, peaks)
    channel = int(heights.max(axis=0).argmax()) if channel is None else channel
    return Site(channel, int(heights[:, channel].argmax()) - reach, average, len(chosen))


def find_crossings(
    filtered: Filtered, channels: np.ndarray, threshold_mads: float, peaks: str, threads: int
) -> dict[int, Crossings]:
    levels = threshold_mads * MAD_PER_SD * filtered.noise_counts[channels]
    columns = filtered.probe.columns[channels]

    def in_chunk(chunk: chunks.Chunk) -> list[Crossings]:
        traces = upright(filtered.read_columns(chunk.first, chunk.last).take(columns, axis=1).T, peaks)
        found = []
        for trace, level in zip(traces, levels, strict=True):
            places = local_maxima(trace, level)
            places = places[chunk.owns(places + chunk.first, filtered.dead)]
            found.append(Crossings(places + chunk.first, trace[places] / level))
        return found

    by_chunk = ordered_map(in_chunk, _chunks(filtered, padding=1), threads, "detecting")
    return dict(zip(channels.tolist(), map(_joined, zip(*by_chunk, strict=True)), strict=True))


def pick_events(crossings: Mapping[int, Crossings], channels: np.ndarray, reach: int) -> np.ndarray:
    """One sample an event. The first channel sets the time where it can, so the cell's spikes are aligned alike."""
    own = crossings[channels[0]]
    anchors = own.samples[unshadowed(own.samples, own.heights, reach)]
    every = _joined(tuple(crossings[channel] for channel in channels))
    rest = np.flatnonzero(apart(every.samples, anchors, reach))
    rest = rest[np.argsort(every.samples[rest], kind="stable")]
    rest = rest[unshadowed(every.samples[rest], every.heights[rest], reach)]
    return np.union1d(anchors, every.samples[rest])


def describe_events(
    filtered: Filtered,
    samples: np.ndarray,
    channels: np.ndarray,
    describe: Callable[[np.ndarray], np.ndarray],
    threads: int,
) -> np.ndarray:
    """Applies `describe` to the events' snippets, (events, samples * channels) in noise units, a chunk at a time."""
    lags = np.arange(-filtered.samples(MS_BEFORE), filtered.samples(MS_AFTER) + 1)
    columns, noise = filtered.probe.columns[channels], filtered.noise_counts[channels]

    def in_chunk(chunk: chunks.Chunk) -> np.ndarray:
        inside = samples[slice(*np.searchsorted(samples, [chunk.start, chunk.stop]))]
        if not len(inside):
            return describe(np.zeros((0, len(lags) * len(channels)), np.float32))
        traces = filtered.read_columns(chunk.first, chunk.last)
        snippets = traces[inside[:, None] - chunk.first + lags].take(columns, axis=2) / noise
        return describe(snippets.reshape(len(inside), -1))

    return np.concatenate(list(ordered_map(in_chunk, _chunks(filtered, len(lags)), threads)))


def _chunks(filtered: Filtered, padding: int) -> list[chunks.Chunk]:
    return chunks.cut(filtered.n_samples, max(CHUNK_VALUES // filtered.n_columns, 2000), padding)


def _joined(parts: tuple[Crossings, ...]) -> Crossings:
    return Crossings(np.concatenate([part.samples for part in parts]), np.concatenate([part.heights for part in parts]))
