"""How much faster clustering and fitting run on `--cores` threads than on one, beside the most that the machine allows.

That ceiling comes from as many one-thread runs at once, which share nothing but the hardware. The three kinds of run
take turns, so that a change in the machine's speed falls on all alike.
"""

import argparse
import gc
import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import harness
import numpy as np
import psutil
from harness import OURS

from snakecircus.clustering.stage import learn_templates
from snakecircus.fitting.stage import fit_shard
from snakecircus.installation import ONE_BLAS_THREAD
from snakecircus.runtime.jobs import ALLOCATIONS_PER_COLLECTION
from snakecircus.settings.sections import Clustering, Fitting
from snakecircus.store.layout import Layout

COLUMNS = ("clustering", "fitting", "both")


def stage_seconds(files: Layout, threads: int) -> tuple[float, float, float]:
    gc.set_threshold(ALLOCATIONS_PER_COLLECTION)
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder)
        shared = {"filtered": files.filtered, "basis": files.basis, "motion": files.motion, "threads": threads}
        began = time.perf_counter()
        learn_templates(**shared, clusters=out / "c", templates=out / "t", plots=out, clustering=Clustering())
        learned = time.perf_counter()
        fit_shard(**shared, templates=out / "t", result=out / "r", shard=0, n_shards=1, fitting=Fitting(device="cpu"))
        ended = time.perf_counter()
    return learned - began, ended - learned, ended - began


def stolen_seconds() -> float:
    """What the host of a virtual machine has taken from its processors."""
    return getattr(psutil.cpu_times(), "steal", 0.0)


def timed(files: Layout, processes: int, threads: int) -> np.ndarray:
    """The mean seconds of new processes that run at once."""
    stolen = stolen_seconds()
    with ProcessPoolExecutor(processes, get_context("spawn")) as pool:
        seconds = np.mean([*pool.map(stage_seconds, [files] * processes, [threads] * processes)], axis=0)
    print(
        f"  {processes} x {threads} threads: {listed(seconds)} s; {stolen_seconds() - stolen:.1f} s stolen", flush=True
    )
    return seconds


def listed(values: np.ndarray) -> str:
    return ", ".join(f"{name} {value:.2f}" for name, value in zip(COLUMNS, values, strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    harness.add_sets(parser)
    harness.add_options(parser)
    parser.add_argument("--repeats", type=int, default=3, help="for each recording (default: 3)")
    options = parser.parse_args()
    if options.set or options.reuse:
        parser.error("--set and --reuse are not taken here: the stages run afresh, with their defaults")
    os.environ.update(ONE_BLAS_THREAD)
    kinds = ((1, 1), (1, options.cores), (options.cores, 1))
    for kind in options.sets:
        rounds = []
        for seed in options.seeds:
            recording = harness.made_recording(options, kind, seed)
            harness.sort(options, recording, OURS)
            print(recording.name)
            files = harness.our_layout(options, recording)
            rounds += [[timed(files, *own) for own in kinds] for _ in range(options.repeats)]
            files.filtered.unlink()
        alone, threaded, at_once = np.mean(rounds, axis=0)
        print(f"{kind}, times as fast: {listed(alone / threaded)}")
        print(f"{kind}, ceiling: {listed(options.cores * alone / at_once)}")


if __name__ == "__main__":
    harness.run_main(main)
