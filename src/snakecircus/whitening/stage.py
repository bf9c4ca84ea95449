"""The whitening stage: from the filtered traces to `<name>.basis.hdf5`."""

from pathlib import Path

import numpy as np

from snakecircus import tuning
from snakecircus.probes.probe import Probe
from snakecircus.settings.sections import Detection, Whitening, provenance
from snakecircus.signal import chunks
from snakecircus.signal.decimation import decimated, working_stride
from snakecircus.signal.detection import Detector
from snakecircus.signal.parallel import ordered_map
from snakecircus.signal.separable import Separable, channel_major, rank_one
from snakecircus.signal.snippets import cut_snippets
from snakecircus.signal.statistics import MAD_PER_SD
from snakecircus.signal.subsample import PHASES, TAPS, nearest_sample
from snakecircus.store.basis import Basis
from snakecircus.store.filtered import Filtered, read_filtered
from snakecircus.store.records import write_record
from snakecircus.whitening import noise, shapes
from snakecircus.whitening.periods import follow_noise
from snakecircus.whitening.sample import Sample

FEWEST_WAVEFORMS = 50


def estimate_basis(*, filtered: Path, basis: Path, detection: Detection, whitening: Whitening, threads: int) -> None:
    recorded = read_filtered(filtered)
    stride = working_stride(recorded.rate_hz)
    traces = decimated(recorded, stride)
    radius_um = traces.probe.radius_um if detection.radius == "auto" else detection.radius
    n_samples, safety = max(traces.samples(detection.n_t), TAPS), traces.samples(whitening.safety_time)
    peak_sample = round(n_samples * tuning.SHARE_BEFORE_PEAK)
    nearby = traces.probe.neighbourhoods(radius_um, tuning.WHITENING_CHANNELS)
    sample = Sample(traces, whitening.chunk_size, 2 * n_samples + 2 * TAPS + safety, nearby, safety, threads)

    whitener = _fit_whitener(sample, whitening)
    spatial = (whitener.spatial * (MAD_PER_SD / sample.deviations(whitener))[:, None]).astype(np.float32)
    whitener = whitener._replace(spatial=spatial)

    peak_thresholds = np.full(len(spatial), detection.spike_thresh * MAD_PER_SD, np.float32)
    detector = Detector(np.ones(1), peak_thresholds, detection.peaks, nearby, safety, safety, detection.alignment)
    waveforms = _gather_waveforms(sample, whitener, detector, n_samples, peak_sample, whitening)
    if len(waveforms) < FEWEST_WAVEFORMS:
        generic = shapes.generic_waveforms(n_samples, peak_sample, traces.rate_hz)
        waveforms = np.concatenate([waveforms, np.repeat(generic, FEWEST_WAVEFORMS, axis=0)])

    taps = shapes.matched_taps(waveforms, peak_sample, traces.rate_hz)
    matched = rank_one(whitener.channels, spatial, np.convolve(whitener.temporal[0], taps))
    thresholds = detection.matched_thresh * sample.deviations(matched) if detection.matched_filter else peak_thresholds
    # Real noise is never quite white. What limits sorting is its size along a spike, so that is made the unit.
    scale = np.float32((sample.silent_autocorrelation(matched, range(1))[0] or 1) ** -0.5)
    period_samples, levels, disturbed = follow_noise(traces, matched._replace(spatial=matched.spatial * scale), threads)
    reach = _reach(traces.probe, detection)
    record = Basis(
        neighbours=whitener.channels,
        spatial=spatial * scale,
        temporal=whitener.temporal[0],
        detector=taps if detection.matched_filter else np.ones(1, np.float32),
        thresholds=(thresholds * scale).astype(np.float32),
        peak_thresholds=peak_thresholds * scale,
        components=shapes.temporal_components(waveforms, whitening.output_dim),
        peak_sample=peak_sample,
        peaks=detection.peaks,
        radius_um=radius_um,
        reach=reach,
        slow_terms=_slow_terms(traces, reach),
        alignment=detection.alignment,
        stride=stride,
        period_samples=period_samples * stride,
        noise_levels=levels,
        disturbed=disturbed,
    )
    write_record(basis, record, provenance(detection, whitening))


def _slow_terms(traces: Filtered, reach: np.ndarray) -> int:
    """Tetrodes and wires move in the tissue like any probe, but have too few channels to show which way."""
    n_terms = int(traces.n_samples / traces.rate_hz / tuning.SECONDS_PER_SLOW_TERM)
    return min(n_terms, tuning.MOST_DRIFT_TERMS) if reach.shape[1] <= tuning.MOST_WIRES else 0


def _reach(probe: Probe, detection: Detection) -> np.ndarray:
    """A radius that the user gives is a limit. A probe's is only where most of a spike lies.

    What a template leaves out of a large spike or an axon's is fitted by other templates, as false spikes. So
    templates may grow to twice the probe's radius, and to four times where channels are few.
    """
    if detection.radius != "auto":
        return probe.neighbourhoods(detection.radius, tuning.MOST_TEMPLATE_CHANNELS)
    near = probe.neighbourhoods(2 * probe.radius_um, tuning.MOST_TEMPLATE_CHANNELS)
    far = probe.neighbourhoods(4 * probe.radius_um, tuning.FEW_CHANNELS)
    width = max(near.shape[1], far.shape[1])
    near, far = (np.pad(table, ((0, 0), (0, width - table.shape[1])), constant_values=-1) for table in (near, far))
    return np.maximum(near, far)  # both list the nearest first, so they differ only where one has ended


def _fit_whitener(sample: Sample, whitening: Whitening) -> Separable:
    """Decorrelates across channels, then across time, as far as the settings ask. Its scale is arbitrary."""
    levels, taps = sample.traces.noise_counts.clip(1e-3), np.ones(1)
    neighbours = sample.nearby if whitening.spatial else sample.nearby[:, :1]
    weights = 1 / levels[neighbours]
    if whitening.spatial:
        pairs, places = noise.local_pairs(neighbours)
        correlations = sample.silent_products(None, pairs, range(1))[0] / levels[pairs].prod(axis=1)
        weights = weights * noise.spatial_weights(correlations[places], neighbours) * (neighbours >= 0)
    if whitening.temporal:
        lags = range(max(sample.traces.samples(tuning.TEMPORAL_HALF_MS), 4) + 1)
        autocorrelation = sample.silent_autocorrelation(rank_one(neighbours, weights, taps), lags)
        taps = noise.temporal_taps(autocorrelation) if autocorrelation[0] > 0 else taps
    return rank_one(neighbours, weights, taps)


def _gather_waveforms(
    sample: Sample, whitener: Separable, detector: Detector, n_samples: int, peak_sample: int, whitening: Whitening
) -> np.ndarray:
    """(events, samples): isolated spikes on their peak channel, up to `max_elts` of each channel."""
    counts = np.zeros(len(whitener.channels), int)
    gathered = [np.zeros((0, n_samples), np.float32)]

    def of_piece(piece: chunks.Chunk) -> tuple[np.ndarray, np.ndarray]:
        block = whitener.apply(channel_major(sample.traces.read(piece.first, piece.last)))
        peaks = detector.find(block, piece.padding)
        kept = piece.owns(piece.first + nearest_sample(peaks.fine_times), sample.traces.dead)
        channels, starts = peaks.channels[kept], peaks.fine_times[kept] - peak_sample * PHASES
        return channels, cut_snippets(block, starts, channels[:, None], n_samples)[:, 0]

    for channels, waveforms in ordered_map(of_piece, sample.pieces, sample.threads):
        # How many of its channel's waveforms come before each. `channels` are ascending.
        places = counts[channels] + np.arange(len(channels)) - np.searchsorted(channels, channels)
        gathered.append(waveforms[places < whitening.max_elts])
        counts = np.minimum(counts + np.bincount(channels, minlength=len(counts)), whitening.max_elts)
        if counts.sum() >= whitening.nb_elts * whitening.max_elts * len(counts):
            break
    return np.concatenate(gathered)
