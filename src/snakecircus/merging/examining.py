"""What a sample of each unit's spikes shows in the filtered traces."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from snakecircus.signal.statistics import evenly
from snakecircus.store.filtered import Filtered
from snakecircus.store.snippets import snippets_on
from snakecircus.store.templates import Templates
from snakecircus.units.likeness import Likeness, Pair, sizes
from snakecircus.units.measures import d_prime, discriminant
from snakecircus.units.waveforms import (
    SNIPPETS,
    Waveform,
    centre_um,
    channels_to_measure,
    sampled,
    waveform_of,
)

PEAK_ERROR, SMALLEST_SNR = 0.03, 1.5
RASTER_SHARE = 0.2  # of the peak; counting only larger channels would pin spikes to the rows of the probe
FEATURE_CHANNELS, FEATURE_COMPONENTS = 6, 3
# With fewer spikes to a feature, even two halves of one cell can be parted.
SPIKES_PER_FEATURE = 5


class Neighbour(NamedTuple):
    unit: int
    lag: int  # samples by which its waveform comes later


class Examined(NamedTuple):
    waveform: Waveform
    raster: np.ndarray  # as in Summaries
    separation: np.ndarray  # as in Summaries
    nearest_unit: int
    d_prime: float


def nearest_units(
    likeness: Mapping[Pair, Likeness], templates: Templates, template_units: np.ndarray
) -> dict[int, Neighbour]:
    """For each unit that has neighbours, the one with the template that is closest to one of its own."""
    norms, units = sizes(templates.waveforms).tolist(), template_units.tolist()

    def squared_distance(pair: Pair) -> float:
        first, second = norms[pair[0]], norms[pair[1]]
        return first**2 + second**2 - 2 * likeness[pair].correlation * first * second

    nearest: dict[int, Neighbour] = {}
    for pair in sorted(likeness, key=squared_distance):
        first, second = units[pair[0]], units[pair[1]]
        if first != second and min(first, second) >= 0:
            nearest.setdefault(first, Neighbour(second, likeness[pair].lag))
            nearest.setdefault(second, Neighbour(first, -likeness[pair].lag))
    return nearest


def examine(
    unit: int,
    trains: list[np.ndarray],
    template: int,
    neighbour: Neighbour | None,
    templates: Templates,
    filtered: Filtered,
) -> Examined:
    """`template` is the one that leads the unit."""
    channels, length = channels_to_measure(templates.channels[template], filtered.probe), templates.window[1]
    samples = sampled(trains[unit])
    snippets = snippets_on(filtered, samples - templates.window[0], channels, length)
    waveform = waveform_of(snippets, channels, filtered.uv_per_count)
    if (count := min(_spikes_needed(waveform, filtered), len(trains[unit]))) > SNIPPETS:
        starts = trains[unit][evenly(len(trains[unit]), count)] - templates.window[0]
        core = waveform.channels[:FEATURE_CHANNELS]
        waveform = waveform.improved(
            waveform_of(snippets_on(filtered, starts, core, length), core, filtered.uv_per_count)
        )
    snippets = snippets[:, np.searchsorted(channels, waveform.channels)].astype(np.float32)

    raster, separation = np.full((2, SNIPPETS), np.nan, "f4"), np.full((2, 2, SNIPPETS), np.nan, "f4")
    depths_um = centre_um(snippets @ waveform.median_uv[0], waveform.channels, filtered.probe, RASTER_SHARE)[:, 1]
    raster[:, : len(samples)] = samples / filtered.rate_hz, depths_um
    if neighbour is None:
        return Examined(waveform, raster, separation, -1, math.nan)

    starts = sampled(trains[neighbour.unit]) + neighbour.lag - templates.window[0]
    theirs = snippets_on(filtered, starts, waveform.channels[:FEATURE_CHANNELS], length)
    places = separate(snippets[:, :FEATURE_CHANNELS], theirs.astype(np.float32))
    for side, own in zip(separation, places, strict=False):
        side[:, : len(own)] = own.T
    distance = d_prime(places[0][:, 0], places[1][:, 0]) if places else math.nan
    return Examined(waveform, raster, separation, neighbour.unit, distance)


def _spikes_needed(waveform: Waveform, filtered: Filtered) -> int:
    """For the peak of their median to be good to PEAK_ERROR."""
    snr = waveform.peak_uv / max(filtered.noise_counts[waveform.channels[0]] * filtered.uv_per_count, 1e-30)
    return int(np.pi / 2 / (PEAK_ERROR * max(snr, SMALLEST_SNR)) ** 2)


def separate(own: np.ndarray, theirs: np.ndarray) -> list[np.ndarray]:
    """Both sets of snippets as (spikes, 2), in standard deviations; nothing if they are too few or do not vary."""
    both = np.concatenate([own, theirs])
    rows = both.reshape(-1, both.shape[2])
    components = np.linalg.eigh(rows.T @ rows)[1][:, -FEATURE_COMPONENTS:]
    features = (both @ components).reshape(len(both), -1).astype(float)
    if len(both) < SPIKES_PER_FEATURE * features.shape[1] or min(len(own), len(theirs)) < 2 * SPIKES_PER_FEATURE:
        return []
    along = features @ discriminant(*np.split(features, [len(own)]))
    if not along.any():
        return []
    features, along = features - features.mean(axis=0), along - along.mean()
    rest = features - np.outer(along, along @ features) / (along @ along)
    sides = np.split(np.c_[along, rest @ np.linalg.eigh(rest.T @ rest)[1][:, -1]], [len(own)])
    spread = np.sqrt((sides[0].var(axis=0) + sides[1].var(axis=0)) / 2)
    return [side / spread.clip(1e-12) for side in sides]
