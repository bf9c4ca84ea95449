"""Prints the accuracy, time and peak memory of `snakecircus run` on recordings whose spikes are known."""

import argparse
import compileall
from dataclasses import replace
from pathlib import Path
from statistics import mean

import harness
import numpy as np
from harness import OURS, RunFailed

import snakecircus
from snakecircus.simulation import NOISE_UV, grid, scattered_units, simulate

PLAIN_COLUMNS = {
    "true_units": ("units", ".4g"),
    "good_units": ("good", ".4g"),
    "spurious_units": ("spurious", ".3g"),
    "mean_accuracy": ("accuracy", ".3f"),
    "collision_recall": ("collisions", ".3f"),
}
TISSUE_COLUMNS = {
    "found_units": ("found", ".4g"),
    "good_units": ("good", ".4g"),
    "clear_cells": ("clear", ".4g"),
    "clear_good": ("clear good", ".4g"),
    "pieces": ("pieces", ".3g"),
}
COST_COLUMNS = {
    "seconds": ("seconds", ".1f"),
    "cpu_seconds": ("CPU s", ".1f"),
    "peak_gb": ("peak GB", ".2f"),
}


def columns_of(kind: str) -> dict[str, tuple[str, str]]:
    return (TISSUE_COLUMNS if kind in harness.TISSUE_SETS else PLAIN_COLUMNS) | COST_COLUMNS


def print_line(name: str, sorter: str, cells: list[str], note: str = "") -> None:
    print(f"{name:<22}{sorter:<15}{''.join(f'{cell:>11}' for cell in cells)}  {note}".rstrip(), flush=True)


def print_row(name: str, sorter: str, row: dict, columns: dict) -> None:
    stages = ", ".join(f"{stage} {seconds:.1f}" for stage, seconds in row.get("stages", {}).items())
    print_line(name, sorter, [format(row[key], style) for key, (_, style) in columns.items()], stages)


def warm_up(options: argparse.Namespace) -> None:
    """Sorts a small recording with drift and shared noise, so that no compiling is timed."""
    # Installing gives the peers their bytecode. A checkout under PYTHONDONTWRITEBYTECODE would never get its own.
    compileall.compile_dir(snakecircus.__path__[0], quiet=1)
    folder, positions = options.work.resolve() / "warm-up", grid(2, 12)
    made = simulate(positions, scattered_units(positions, 24), 15, 30_000, drift_um=lambda times_s: times_s)
    shared_uv = np.random.default_rng(0).normal(0, 2 * NOISE_UV, (len(made.traces_uv), 1)).astype(np.float32)
    replace(made, traces_uv=made.traces_uv + shared_uv).write(folder)
    harness.sort(options, folder, OURS)


def run_one(options: argparse.Namespace, recording: Path, sorter: str, columns: dict) -> dict | None:
    try:
        row = vars(harness.sort(options, recording, sorter)) | harness.score(options, recording, sorter)
    except RunFailed as failure:
        print_line(recording.name, sorter, [], str(failure))
        return None
    print_row(recording.name, sorter, row, columns)
    if sorter == OURS and not options.keep:
        harness.our_layout(options, recording).filtered.unlink(missing_ok=True)
    return row


def run_set(options: argparse.Namespace, kind: str) -> bool:
    columns = columns_of(kind)
    print_line("set", "sorter", [title for title, _ in columns.values()], "seconds by stage")
    rows: dict[str, list] = {sorter: [] for sorter in [OURS, *options.peers]}
    for seed in options.seeds:
        recording = harness.made_recording(options, kind, seed, options.seconds, options.without)
        for sorter, found in rows.items():
            found.append(run_one(options, recording, sorter, columns))
    for sorter, found in rows.items():
        if len(found) > 1 and all(found):
            print_row(f"{kind} mean", sorter, {key: mean(row[key] for row in found) for key in columns}, columns)
    return all(map(all, rows.values()))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    harness.add_sets(parser)
    parser.add_argument("--peers", nargs="+", choices=harness.PEERS, default=[])
    parser.add_argument("--seconds", type=int, help="length of the recordings (default: each set's own)")
    parser.add_argument("--without", nargs="+", default=[], metavar="TRAIT", help="see make_tissue.py --help")
    parser.add_argument("--keep", action="store_true", help="keep the filtered traces, which are large")
    parser.add_argument("--no-warm-up", action="store_true", help="skip the small run that compiles the kernels")
    harness.add_options(parser)
    options = parser.parse_args()
    if options.without and not set(options.sets) <= set(harness.TISSUE_SETS):
        parser.error("--without takes traits away from the tissue sets only")
    if not options.no_warm_up:
        warm_up(options)
    succeeded = [run_set(options, kind) for kind in options.sets]
    return 0 if all(succeeded) else 1


if __name__ == "__main__":
    harness.run_main(main)
