"""Waveforms estimated straight from the traces at given spikes, with no other spike subtracted."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from snakecircus.learning.candidate import CandidateUnit, mixed
from snakecircus.learning.denoising import denoised
from snakecircus.signal.chunks import Chunk
from snakecircus.signal.parallel import ordered_map
from snakecircus.signal.snippets import cut_snippets
from snakecircus.signal.statistics import evenly
from snakecircus.signal.subsample import PHASES
from snakecircus.signal.whitened import Whitened

MOST_SNIPPETS = 200  # a unit
PIECE_S = 0.05


def snippets_at(
    whitened: Whitened, fine_times: list[np.ndarray], channels: np.ndarray, threads: int
) -> Iterator[tuple[int, int, np.ndarray]]:
    """Yields (unit, index of the spike, snippet on that unit's row of `channels`), reading only around the spikes."""
    basis, times = whitened.basis, np.concatenate(fine_times)
    units = np.repeat(np.arange(len(fine_times)), [len(own) for own in fine_times])
    indices = np.concatenate([np.arange(len(own)) for own in fine_times])
    order = np.argsort(times, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(times[order] // round(PIECE_S * whitened.rate_hz * PHASES))) + 1)

    def cut(group: np.ndarray) -> np.ndarray:
        piece = Chunk(int(times[group[0]] // PHASES), int(times[group[-1]] // PHASES) + 1, whitened.padding // 2)
        starts = times[group] - (piece.first + basis.peak_sample) * PHASES
        return cut_snippets(whitened.read_uncorrected(piece), starts, channels[units[group]], basis.n_samples)

    for snippets, group in zip(ordered_map(cut, groups, threads, "averaging"), groups, strict=True):
        yield from zip(units[group], indices[group], snippets, strict=True)


def averaged(candidates: list[CandidateUnit], method: str, whitened: Whitened, threads: int) -> list[CandidateUnit]:
    """Each candidate with the median or mean of its spikes, `-raw` or `-pca`, as its waveform. Drift terms stay."""
    if not candidates:
        return []
    spikes = [candidate.spikes[evenly(len(candidate), MOST_SNIPPETS)] for candidate in candidates]
    used = [candidate.shapes.any(axis=(0, 2)) for candidate in candidates]
    stacks = [
        np.zeros((len(own), rows.sum(), whitened.basis.n_samples), np.float16)
        for own, rows in zip(spikes, used, strict=True)
    ]
    channels = np.array([candidate.channels for candidate in candidates])
    for unit, index, snippet in snippets_at(whitened, [own["fine_time"] for own in spikes], channels, threads):
        drift_weights = whitened.drift_weights(spikes[unit]["displacement_um"][index : index + 1])[0]
        drift_weights[0] = 0  # the waveform itself stays in
        stacks[unit][index] = (snippet - mixed(drift_weights, candidates[unit].shapes))[used[unit]]

    def estimate(unit: int) -> CandidateUnit:
        average, space = np.median if method.startswith("median") else np.mean, whitened.basis.components
        stack, shapes = stacks[unit].astype(np.float32), candidates[unit].shapes.copy()
        waveform = average(stack @ space.T, axis=0) @ space if method.endswith("pca") else average(stack, axis=0)
        shapes[:1, used[unit]], _ = denoised(waveform[None], np.array([[len(stack) / 2]]), np.ones(len(waveform), bool))
        return replace(candidates[unit], shapes=shapes)

    return list(ordered_map(estimate, range(len(candidates)), threads))
