"""Writes the principal components that phy draws spikes by."""

import math
from pathlib import Path

import numpy as np

from snakecircus.converting.clusters import Exported
from snakecircus.converting.spikes import count_spikes
from snakecircus.converting.templates import padded_for_phy
from snakecircus.signal.parallel import ordered_map
from snakecircus.store.filtered import Filtered
from snakecircus.store.npy import appending
from snakecircus.store.snippets import read_snippets
from snakecircus.units.waveforms import NEAREST_CHANNELS

N_COMPONENTS = 3
SOME_SPIKES = 500  # for an average cluster
WIDEST_STEP = 5  # phy draws those that have features among 2,500 random spikes of a cluster
SPIKES_AT_ONCE = 1000


def spikes_with_features(clusters: list[Exported], export_pcs: str) -> range:
    """Their places in spike_times.npy. A range, because phy must be told of them in params.py."""
    count = 0 if export_pcs == "none" else count_spikes(clusters)
    step = math.ceil(count / (SOME_SPIKES * len(clusters))) if count and export_pcs == "some" else 1
    return range(0, count, min(step, WIDEST_STEP))


def write_features(
    folder: Path, clusters: list[Exported], chosen: range, peak_sample: int, filtered: Filtered, threads: int
) -> None:
    """Projections of the filtered traces in µV, on the channels around each cluster's largest."""
    channels = _feature_channels(clusters, filtered)
    np.save(folder / "pc_feature_ind.npy", channels)
    if chosen.step > 1:
        np.save(folder / "pc_feature_spike_ids.npy", np.arange(0, chosen.stop, chosen.step))
    components = _principal_shapes(clusters) * np.float32(filtered.uv_per_count)

    def project(start: int) -> np.ndarray:
        batch = chosen[start : start + SPIKES_AT_ONCE]
        samples, owners = (
            np.array(np.load(folder / name, mmap_mode="r")[batch.start : batch.stop : batch.step])
            for name in ("spike_times.npy", "spike_templates.npy")
        )
        snippets = read_snippets(filtered, samples - peak_sample, channels[owners], components.shape[1])
        return components @ snippets.astype(np.float32).transpose(0, 2, 1)

    with appending(folder / "pc_features.npy", np.float32, (len(chosen), N_COMPONENTS, channels.shape[1])) as append:
        for features in ordered_map(project, range(0, len(chosen), SPIKES_AT_ONCE), threads, "Features"):
            append(features)


def _feature_channels(clusters: list[Exported], filtered: Filtered) -> np.ndarray:
    """(clusters, width). phy needs equally many for each, so a small shank borrows channels from others."""
    probe, rows = filtered.probe, []
    for cluster in padded_for_phy(clusters):
        near = probe.near(cluster.channels[0], most=NEAREST_CHANNELS)
        spare = np.setdiff1d(np.arange(min(probe.n_channels, NEAREST_CHANNELS)), near)
        rows.append(np.r_[near, spare][:NEAREST_CHANNELS])
    return np.array(rows, np.int32)


def _principal_shapes(clusters: list[Exported]) -> np.ndarray:
    """(components, samples) orthonormal, from the clusters' waveforms at equal size."""
    shapes = [each.waveform_uv[:NEAREST_CHANNELS] / (np.linalg.norm(each.waveform_uv) or 1) for each in clusters]
    rows = np.concatenate(shapes).astype(np.float64)
    components = np.linalg.eigh(rows.T @ rows)[1].T[::-1][:N_COMPONENTS]
    # So that a larger spike has a larger first feature.
    return (components * np.where(components @ rows.sum(axis=0) < 0, -1, 1)[:, None]).astype(np.float32)
