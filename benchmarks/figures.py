"""Draws the manual's pictures into docs/figures.

The drift and the accuracies come from `run.py cortex acute --seeds 2 3 --peers lupin`. Run that first, with the same
--work and --recordings.
"""

import argparse
import shutil
import subprocess
import sys
from pathlib import Path

import harness
import matplotlib.pyplot as plt
import numpy as np
from harness import OURS
from score_tissue import match

from snakecircus.matching.matcher import Banks, subtract_spikes
from snakecircus.matching.pursuit import pursue
from snakecircus.signal.chunks import Chunk
from snakecircus.signal.whitened import Whitened
from snakecircus.simulation import Unit, grid, simulate, write_demo
from snakecircus.store.layout import Layout
from snakecircus.store.motion import Motion
from snakecircus.store.records import read_record
from snakecircus.store.templates import Templates

FIGURES = harness.HERE.parent / "docs" / "figures"
STAGES = {
    "filtering": (0, 0), "whitening": (1, 0.5), "motion": (1, -0.5), "clustering\nor extracting": (2, 0),
    "fitting": (3, 0), "merging": (4, 0), "converting": (5, 0.5), "validating": (5, -0.5), "report": (6, 0),
}  # fmt: skip
ARROWS = [(0, 1), (0, 2), (1, 3), (2, 3), (3, 4), (4, 5), (5, 6), (5, 7), (6, 8), (7, 8)]
SIZE_EDGES = np.array([1.5, 2, 3, 4, 6, 8, 12, 60])


def save(figure: plt.Figure, name: str) -> None:
    figure.savefig(FIGURES / f"{name}.png", dpi=90, bbox_inches="tight")


def sorted_simulation(config: Path) -> Layout:
    subprocess.run([sys.executable, "-m", OURS, "run", config], check=True, capture_output=True)
    (folder,) = (path for path in (config.parent / "results").iterdir() if path.is_dir())
    return Layout(folder, folder.name)


def draw_stages() -> None:
    figure, axes = plt.subplots(figsize=(10, 1.8))
    style = {"ha": "center", "va": "center", "bbox": {"boxstyle": "round,pad=0.5", "fc": "#e3eef8", "ec": "C0"}}
    boxes = [axes.text(x, y, name, **style) for name, (x, y) in STAGES.items()]
    for source, target in ARROWS:
        ends = {"patchA": boxes[source].get_bbox_patch(), "patchB": boxes[target].get_bbox_patch()}
        arrow = {"arrowstyle": "->", "color": "0.3", **ends}
        axes.annotate("", boxes[target].get_position(), boxes[source].get_position(), arrowprops=arrow)
    axes.set(xlim=(-0.5, 6.5), ylim=(-0.9, 0.9))
    axes.axis("off")
    save(figure, "stages")


def draw_collision(work: Path) -> None:
    first_s = np.arange(0.1, 19.9, 0.1)
    second_s = first_s + np.where(np.arange(len(first_s)) == 50, 0.0002, 0.05)
    units = [Unit((0, 5), size=14, times_s=first_s), Unit((20, 25), size=11, width_ms=0.18, times_s=second_s)]
    made = simulate(grid(2, 2), units, 20)
    layout = sorted_simulation(made.write(work / "collision"))
    whitened = Whitened.open(layout.filtered, layout.basis, layout.motion)
    chunk = Chunk(made.trains[0][50] - 25, made.trains[0][50] + 40, whitened.padding)
    traces, (filters, bank) = whitened.read(chunk), Banks(whitened, read_record(layout.templates, Templates))(chunk)
    fit, panels = pursue(filters.apply(traces), bank), {"Whitened traces": (traces, "k")}
    for unit in range(2):
        own = np.zeros_like(traces)
        subtract_spikes(own, filters, fit.where(fit.units == unit))
        panels[f"Spike of unit {unit}"] = -own, f"C{unit}"
    panels["What is left"] = 2 * traces - sum(values for values, _ in panels.values()), "0.5"
    figure, row = plt.subplots(1, 4, figsize=(9, 2.8), sharey=True)
    times_ms = np.arange(chunk.stop - chunk.start) / whitened.rate_hz * 1000
    for axes, (title, (values, colour)) in zip(row, panels.items(), strict=True):
        axes.plot(times_ms, values[:, chunk.padding :][:, : len(times_ms)].T - 18 * np.arange(4), colour)
        axes.set(title=title, xlabel="ms", yticks=[])
    row[0].set_ylabel("four channels")
    save(figure, "collision")


def draw_drift(options: argparse.Namespace) -> None:
    recording = harness.recording_folder(options, "acute-2")
    truth, motion = np.load(recording / "truth.npz"), read_record(harness.our_layout(options, recording).motion, Motion)
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 2.8), layout="constrained")
    moved_um = motion.displacement_um - motion.displacement_um.mean(axis=0)
    mesh = left.pcolormesh(motion.times_s, motion.depths_um, moved_um.T, cmap="RdBu_r", shading="nearest")
    figure.colorbar(mesh, label="displacement (µm)")
    left.set(xlabel="time (s)", ylabel="depth (µm)", title="The estimate along the probe")
    # The generator moves each depth by its own multiple of the stored drift.
    true_um = (truth["drift_um"] - truth["drift_um"].mean()) * np.mean(1 + 0.25 * np.sin(motion.depths_um / 500))
    right.plot(np.linspace(0, truth["seconds"], len(true_um)), true_um, "0.6", label="true")
    right.plot(motion.times_s, moved_um.mean(axis=1), label="estimated")
    right.set(xlabel="time (s)", ylabel="displacement (µm)", title="Its mean, in simulated tissue")
    right.legend(frameon=False)
    save(figure, "drift")


def draw_accuracy(options: argparse.Namespace) -> None:
    figure, row = plt.subplots(1, 2, figsize=(9, 3), sharey=True)
    for axes, kind in zip(row, ("cortex", "acute"), strict=True):
        for sorter in (OURS, "lupin"):
            sizes, accuracies = np.hstack([cell_accuracies(options, f"{kind}-{seed}", sorter) for seed in (2, 3)])
            bands = np.digitize(sizes, SIZE_EDGES)
            means = [accuracies[bands == band].mean() for band in range(1, len(SIZE_EDGES))]
            axes.plot(means, "o-", label=sorter if sorter == OURS else "Lupin")
        axes.set_xticks(range(len(means)), [f"{edge:g}+" for edge in SIZE_EDGES[:-1]])
        axes.set(title=kind, xlabel="a cell's peak, in SDs of the noise", ylim=(0, 1.02))
    row[0].set_ylabel("mean accuracy")
    row[0].legend(frameon=False)
    save(figure, "accuracy")


def cell_accuracies(options: argparse.Namespace, name: str, sorter: str) -> np.ndarray:
    """(2, cells): each true cell's size, and the accuracy of its best unit."""
    recording = harness.recording_folder(options, name)
    truth = dict(np.load(recording / "truth.npz"))
    best = np.zeros(len(truth["snr"]))
    for unit in match(truth, harness.spikes_folder(options, recording, sorter)).values():
        best[unit["cell"]] = max(best[unit["cell"]], unit["accuracy"])
    return np.array([truth["snr"], best])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    harness.add_options(parser)
    options = parser.parse_args()
    FIGURES.mkdir(exist_ok=True)
    draw_stages()
    draw_collision(options.work)
    shutil.copy(sorted_simulation(write_demo(options.work / "demo")).plots / "beer-boundary.png", FIGURES)
    draw_drift(options)
    draw_accuracy(options)


if __name__ == "__main__":
    harness.run_main(main)
