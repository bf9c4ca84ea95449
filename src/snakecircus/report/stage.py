"""`report.html`: gathers what the stages stored about one recording. It needs no traces."""

import base64
import mimetypes
import platform
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from snakecircus import __version__
from snakecircus.pages.channels import describe_channels
from snakecircus.pages.page import link, packed, write_page
from snakecircus.report.curation import describe_curation
from snakecircus.report.noise import describe_noise
from snakecircus.report.verdict import distinct_warnings, judge, key_figures, sorting_jobs
from snakecircus.settings.sections import SECTIONS, provenance
from snakecircus.store.basis import Basis
from snakecircus.store.beer import read_summary
from snakecircus.store.benchmark import current_benchmark
from snakecircus.store.candidates import read_candidates
from snakecircus.store.clusters import Clusters
from snakecircus.store.files import Provenance
from snakecircus.store.filtered import Filtered, read_filtered
from snakecircus.store.jobs import JobRecord, read_jobs
from snakecircus.store.layout import Layout
from snakecircus.store.motion import Motion
from snakecircus.store.records import read_record
from snakecircus.store.summaries import Summaries
from snakecircus.store.units import read_units

CHANNELS_A_UNIT = 14
MOST_CANDIDATES = 120
MOMENTS = ("The busiest moment", "The noisiest moment")
LIBRARIES = ("snakemake", "numpy", "scipy", "numba", "h5py")
IMAGES_THAT_BROWSERS_SHOW = ("image/png", "image/jpeg", "image/svg+xml")


def write_report(*, layout: Layout, settings: Provenance, clustered: bool, validated: bool) -> None:
    """`clustered` and `validated` say whether those stages are on, as an earlier run may have left their files."""
    filtered, units = read_filtered(layout.filtered), read_units(layout.units_table)
    motion, summaries = read_record(layout.motion, Motion), read_record(layout.summaries, Summaries)
    jobs = sorting_jobs(read_jobs(layout.logs))
    noise = describe_noise(read_record(layout.basis, Basis), filtered)
    findings = [{"stage": "noise", "text": text} for text in (noise["findings"] if noise else [])]
    content = {
        "verdict": asdict(judge(units, filtered)),
        "warnings": distinct_warnings(jobs) + findings,
        "figures": key_figures(units, filtered, motion),
        "rate_hz": filtered.rate_hz,
        "parts": [part.name for part in filtered.parts],
        "index": link(layout.report, layout.index),
        "files": {"phy": layout.phy.name, "candidates": layout.candidates.name},
        "probe": describe_channels(filtered.probe, filtered.left_out, filtered.left_out_probe),
        "noise_uv": filtered.noise_counts * filtered.uv_per_count,
        "detections_hz": read_record(layout.clusters, Clusters).detections if clustered else None,
        "noise": noise,
        "motion": _describe_motion(motion),
        "raster": _describe_raster(summaries),
        "moments": _describe_moments(summaries, filtered),
        "curation": describe_curation(layout.phy),
        "units": [asdict(unit) for unit in units],
        "summaries": _describe_summaries(summaries, filtered),
        "candidates": _describe_candidates(layout, summaries),
        "beer": _describe_beer(layout) if validated else None,
        "benchmark": asdict(benchmark) if (benchmark := current_benchmark(layout)) else None,
        "settings": _describe_settings(settings),
        "stage_seconds": _stage_seconds(jobs),
        "versions": _versions(),
    }
    write_page(
        layout.report,
        layout.name + layout.suffix,
        ["charts", "probe", "units", "signals", "benchmark", "report"],
        content,
    )


def _describe_motion(motion: Motion) -> dict[str, Any]:
    return {
        "times_s": motion.times_s.round(2),
        "depths_um": motion.depths_um.round(),
        "shanks": motion.shanks,
        "displacement_um": packed(motion.displacement_um.T),
        "why_not": motion.why_not or "That takes a probe with rows of channels close together, and clear spikes.",
    }


def _describe_raster(summaries: Summaries) -> list[dict[str, np.ndarray]]:
    rows = (row[:, np.isfinite(row[0])].astype(float) for row in summaries.raster)
    return [{"times_s": times_s.round(2), "depths_um": depths_um.round(1)} for times_s, depths_um in rows]


def _describe_moments(summaries: Summaries, filtered: Filtered) -> list[dict[str, Any]]:
    moments = []
    for moment, row in enumerate(summaries.moment_channels):
        slots = np.flatnonzero(row >= 0)
        by_place = np.lexsort(filtered.probe.positions_um[row[slots]].T)
        slots = slots[by_place if filtered.probe.has_geometry else row[slots].argsort()]
        channels, spikes = row[slots].tolist(), summaries.moment_spikes[summaries.moment_spikes[:, 0] == moment]
        described = {
            "title": MOMENTS[moment],
            "start_s": summaries.moment_starts[moment] / filtered.rate_hz,
            "rate_hz": filtered.rate_hz / summaries.moment_stride,
            "channels": filtered.probe.columns[channels],
            "traces": packed(summaries.moment_traces[moment][:, slots]),
            "spikes": [(unit, channels.index(summaries.channels[unit, 0]), sample) for _, unit, sample in spikes],
        }
        moments.append(described)
    return moments


def _describe_summaries(summaries: Summaries, filtered: Filtered) -> dict[str, Any]:
    """Each unit's waveform is kept only on the channels nearest to its peak."""
    places_um = filtered.probe.positions_um[summaries.channels]
    distances_um = np.where(summaries.channels >= 0, np.linalg.norm(places_um - places_um[:, :1], axis=2), np.inf)
    shown = np.arange(len(places_um))[:, None], distances_um.argsort(axis=1, kind="stable")[:, :CHANNELS_A_UNIT]
    return {
        "channels": summaries.channels[shown],
        "waveforms_uv": packed(summaries.waveforms_uv[shown]),
        "spreads_uv": packed(summaries.spreads_uv[shown]),
        "lag_edges_ms": summaries.lag_edges_ms,
        "autocorrelograms": packed(summaries.autocorrelograms),
        "time_edges_s": summaries.time_edges_s,
        "rates_hz": packed(summaries.rates_hz),
        "amplitudes_uv": packed(summaries.amplitudes_uv.transpose(0, 2, 1)),
        "amplitude_edges": summaries.amplitude_edges,
        "amplitude_counts": packed(summaries.amplitude_counts),
        "separations": packed(summaries.separations),
    }


def _describe_candidates(layout: Layout, summaries: Summaries) -> dict[str, Any]:
    candidates = read_candidates(layout.candidates)
    return {
        "total": len(candidates),
        "pairs": [asdict(candidate) for candidate in candidates[:MOST_CANDIDATES]],
        "correlograms": packed(summaries.cross_correlograms[:MOST_CANDIDATES]),
        "chance_levels": summaries.chance_levels[:MOST_CANDIDATES],
    }


def _describe_beer(layout: Layout) -> dict[str, Any]:
    summary = read_summary(layout.beer_summary)
    paths = [layout.plots / name for name in summary["figures"]]
    return {**summary, "figures": [_describe_figure(layout.report, path) for path in paths if path.exists()]}


def _describe_figure(page: Path, figure: Path) -> dict[str, str]:
    """Embedded if a browser can show it, else only linked."""
    described = {"name": figure.name, "link": link(page, figure)}
    if (kind := mimetypes.guess_type(figure)[0]) in IMAGES_THAT_BROWSERS_SHOW:
        described["source"] = f"data:{kind};base64,{base64.b64encode(figure.read_bytes()).decode()}"
    return described


def _describe_settings(settings: Provenance) -> dict[str, list[dict[str, Any]]]:
    defaults = provenance(*(SECTIONS[name]() for name in settings))
    return {
        name: [
            {"key": key, "value": str(value), "changed": value != defaults[name].get(key)}
            for key, value in settings[name].items()
        ]
        for name in SECTIONS
        if name in settings
    }


def _stage_seconds(jobs: list[JobRecord]) -> dict[str, float]:
    seconds: dict[str, float] = {}
    for job in jobs:
        seconds[job.stage] = seconds.get(job.stage, 0) + job.seconds
    return seconds


def _versions() -> dict[str, str]:
    ours = {"snakecircus": __version__, "Python": platform.python_version()}
    return ours | {name: metadata.version(name) for name in LIBRARIES}
