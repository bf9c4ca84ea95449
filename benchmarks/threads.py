"""How much faster clustering and fitting run on `--cores` threads than on one, beside the most that the machine allows.

That ceiling comes from as many one-thread runs at once, which share nothing but the hardware. A virtual machine's speed
changes from minute to minute, so the three kinds of run take turns of a few seconds, and are suspended in between.
"""

import argparse
import gc
import os
import tempfile
import time
from contextlib import ExitStack
from multiprocessing import active_children, get_context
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
TURN_S = 4.0  # of one thread; long enough that waking an idle processor counts for little


def stage_times(files: Layout, threads: int) -> list[tuple[float, float]]:
    """When each of the COLUMNS began and ended."""
    gc.set_threshold(ALLOCATIONS_PER_COLLECTION)
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder)
        shared = {"filtered": files.filtered, "basis": files.basis, "motion": files.motion, "threads": threads}
        began = time.monotonic()
        learn_templates(**shared, clusters=out / "c", templates=out / "t", plots=out, clustering=Clustering())
        learned = time.monotonic()
        fit_shard(**shared, templates=out / "t", result=out / "r", shard=0, n_shards=1, fitting=Fitting(device="cpu"))
        ended = time.monotonic()
    return [(began, learned), (learned, ended), (began, ended)]


class Run:
    """New processes that work through the stages at once, but only in their turns."""

    def __init__(self, files: Layout, processes: int, threads: int, stack: ExitStack) -> None:
        earlier, pool = set(active_children()), stack.enter_context(get_context("spawn").Pool(processes))
        self._processes = [psutil.Process(own.pid) for own in set(active_children()) - earlier]
        self._turns, self._turn_s = [], TURN_S / threads**0.8  # so that all runs end at about the same time
        self.times = pool.starmap_async(stage_times, [(files, threads)] * processes)
        for process in self._processes:
            stack.callback(process.resume)
            process.suspend()

    def take_turn(self) -> None:
        began = time.monotonic()
        for process in self._processes:
            process.resume()
        self.times.wait(self._turn_s)
        for process in self._processes:
            process.suspend()
        self._turns.append((began, time.monotonic()))

    def seconds(self) -> np.ndarray:
        times, (starts, stops) = np.array(self.times.get()), np.transpose(self._turns)
        return np.diff((times[..., None].clip(starts, stops) - starts).sum(axis=-1)).mean(axis=0).ravel()


def one_round(files: Layout, cores: int) -> list[np.ndarray]:
    """The seconds of one thread, of all threads, and of as many processes."""
    before, began = psutil.cpu_times(), time.monotonic()
    with ExitStack() as stack:
        runs = [Run(files, *own, stack) for own in ((1, 1), (1, cores), (cores, 1))]
        while left := [run for run in runs if not run.times.ready()]:
            for run in left:
                run.take_turn()
        seconds = [run.seconds() for run in runs]
    stolen = getattr(psutil.cpu_times(), "steal", 0) - getattr(before, "steal", 0)
    for name, own in zip(("one thread", "all threads", "processes"), seconds, strict=True):
        print(f"  seconds of {name}: {listed(own)}")
    print(f"  The host took {stolen / (time.monotonic() - began):.0%} of a processor.", flush=True)
    return seconds


def listed(values: np.ndarray) -> str:
    return ", ".join(f"{name} {value:.2f}" for name, value in zip(COLUMNS, values, strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    harness.add_sets(parser)
    harness.add_options(parser)
    parser.add_argument("--repeats", type=int, default=1, help="for each recording")
    options = parser.parse_args()
    if options.set or options.reuse:
        parser.error("--set and --reuse are not taken here: the stages run afresh, with their defaults")
    os.environ.update(ONE_BLAS_THREAD)
    for kind in options.sets:
        rounds = []
        for seed in options.seeds:
            recording = harness.made_recording(options, kind, seed)
            harness.sort(options, recording, OURS)
            print(recording.name)
            files = harness.our_layout(options, recording)
            rounds += [one_round(files, options.cores) for _ in range(options.repeats)]
            files.filtered.unlink()
        alone, threaded, at_once = np.mean(rounds, axis=0)
        print(f"{kind}, times as fast: {listed(alone / threaded)}")
        print(f"{kind}, ceiling: {listed(options.cores * alone / at_once)}")


if __name__ == "__main__":
    harness.run_main(main)
