"""What the benchmarks share: making recordings, running sorters on them, and measuring the cost."""

import argparse
import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

import psutil
import yaml

from snakecircus.store.jobs import read_jobs
from snakecircus.store.layout import Layout

HERE = Path(__file__).resolve().parent
OURS = "snakecircus"
PEERS = ("lupin", "spykingcircus2", "tridesclous2", "mountainsort5", "kilosort4")
PLAIN_SETS = ("tetrode", "probe", "drift", "mea", "retina", "mea252", "neuropixels", "mea4225")
TISSUE_SETS = ("cortex", "acute", "hippocampus", "hour", "rare", "cortex384")
SETS = PLAIN_SETS + TISSUE_SETS
MEMORY_INTERVAL_S = 0.2
MEMORY_CPU_SHARE = 0.02  # large processes are slow to measure, and measuring must not slow them


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    peak_gb: float
    stages: dict[str, float] = field(default_factory=dict)


class RunFailed(Exception):
    pass


def run_main(main: Callable[[], int | None]) -> None:
    try:
        sys.exit(main())
    except RunFailed as failure:
        sys.exit(str(failure))


def add_sets(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("sets", nargs="+", choices=SETS, metavar="SET", help=", ".join(SETS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[1])


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--work", type=Path, default=HERE / "work", help="where everything is written")
    parser.add_argument("--recordings", type=Path, help="recordings are kept here, and reused (default: in --work)")
    parser.add_argument("--cores", type=int, default=2, help="for every sorter alike (default: 2)")
    parser.add_argument(
        "--tools",
        default=os.environ.get("SNAKECIRCUS_TOOLS_PYTHON", sys.executable),
        help="the Python that has SpikeInterface and the peers (default: SNAKECIRCUS_TOOLS_PYTHON, or this one)",
    )
    parser.add_argument("--reuse", nargs="+", default=[], choices=["peers", OURS], help="score earlier sortings again")
    parser.add_argument("--set", nargs="+", default=[], metavar="SECTION.KEY=VALUE", help="settings of snakecircus")


def recording_folder(options: argparse.Namespace, name: str) -> Path:
    return (options.recordings or options.work / "recordings").resolve() / name


def made_recording(
    options: argparse.Namespace, kind: str, seed: int, seconds: int | None = None, without: Sequence[str] = ()
) -> Path:
    """`without` names traits to take away from a tissue set."""
    endings = [*([f"{seconds}s"] if seconds else []), *(f"no-{trait}" for trait in sorted(without))]
    folder = recording_folder(options, "-".join([kind, str(seed), *endings]))
    if not (folder / "truth.npz").exists():
        script = "make_tissue.py" if kind in TISSUE_SETS else "make_recording.py"
        length, traits = ["--seconds", seconds] if seconds else [], ["--without", *without] if without else []
        _tool(options, script, kind, folder, "--seed", seed, *length, *traits)
    return folder


def is_tissue(recording: Path) -> bool:
    return recording.name.partition("-")[0] in TISSUE_SETS


def our_layout(options: argparse.Namespace, recording: Path) -> Layout:
    return Layout(_out(options, recording, OURS) / "results" / "recording", "recording")


def sort(options: argparse.Namespace, recording: Path, sorter: str) -> Cost:
    """Sorts from nothing, unless --reuse allows an earlier result."""
    out = _out(options, recording, sorter)
    record = out / "cost.json"
    if not (record.exists() and (OURS if sorter == OURS else "peers") in options.reuse):
        shutil.rmtree(out, ignore_errors=True)
        out.mkdir(parents=True)
        cost = _sort_ours(options, recording, out) if sorter == OURS else _sort_peer(options, recording, out, sorter)
        record.write_text(json.dumps(asdict(cost)))
    return Cost(**json.loads(record.read_text()))


def spikes_folder(options: argparse.Namespace, recording: Path, sorter: str) -> Path:
    return our_layout(options, recording).phy if sorter == OURS else _out(options, recording, sorter)


def score(options: argparse.Namespace, recording: Path, sorter: str) -> dict:
    spikes = spikes_folder(options, recording, sorter)
    script = "score_tissue.py" if is_tissue(recording) else "score.py"
    return json.loads(_tool(options, script, recording / "truth.npz", spikes).splitlines()[-1])


def _out(options: argparse.Namespace, recording: Path, sorter: str) -> Path:
    return options.work.resolve() / "sortings" / recording.name / sorter


def _sort_ours(options: argparse.Namespace, recording: Path, out: Path) -> Cost:
    config = yaml.safe_load((recording / "config.yaml").read_text())
    config["recordings"]["recording"]["path"] = str(recording / "recording.dat")
    config["data"]["mapping"] = str(recording / "probe.prb")
    for setting in options.set:
        name, _, value = setting.partition("=")
        section, _, key = name.partition(".")
        config.setdefault(section, {})[key] = yaml.safe_load(value)
    (out / "config.yaml").write_text(yaml.safe_dump(config))
    command = [Path(sys.executable).with_name(OURS), "run", out / "config.yaml", "--cores", options.cores]
    cost = measure(command, out / "run.log", options.cores)
    for job in read_jobs(our_layout(options, recording).logs):
        cost.stages[job.stage] = cost.stages.get(job.stage, 0) + job.seconds
    return cost


def _sort_peer(options: argparse.Namespace, recording: Path, out: Path, peer: str) -> Cost:
    command = [options.tools, HERE / "run_peer.py", peer, recording, out, "--cores", options.cores]
    cost = measure(command, out / "run.log", options.cores)
    return Cost(float((out / "seconds.txt").read_text()), cost.cpu_seconds, cost.peak_gb)


def _tool(options: argparse.Namespace, script: str, *arguments: object) -> str:
    done = subprocess.run([options.tools, HERE / script, *map(str, arguments)], capture_output=True, text=True)
    if done.returncode:
        raise RunFailed(f"{script} failed under {options.tools} (see --tools):\n{done.stderr[-1000:]}")
    return done.stdout


def measure(command: list, log: Path, cores: int) -> Cost:
    """Runs a command on `cores` processors. Its memory is that of all its processes together."""

    def pin() -> None:
        if hasattr(os, "sched_setaffinity"):
            os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])

    before, began, peak = os.times(), time.perf_counter(), 0
    with log.open("w") as output:
        process = subprocess.Popen(list(map(str, command)), stdout=output, stderr=output, preexec_fn=pin)
        while process.returncode is None:
            looked = time.process_time()
            peak = max(peak, _tree_bytes(process.pid))
            with suppress(subprocess.TimeoutExpired):
                process.wait(max(MEMORY_INTERVAL_S, (time.process_time() - looked) / MEMORY_CPU_SHARE))
    seconds, after = time.perf_counter() - began, os.times()
    if process.returncode:
        raise RunFailed(f"failed; see {log}")
    cpu_seconds = after.children_user + after.children_system - before.children_user - before.children_system
    return Cost(seconds, cpu_seconds, peak / 1e9)


def _tree_bytes(pid: int) -> int:
    """Proportional set sizes, where the system has them, so that pages which processes share count once."""
    total = 0
    with suppress(psutil.Error):
        root = psutil.Process(pid)
        for process in [root, *root.children(recursive=True)]:
            with suppress(psutil.Error):
                total += process.memory_full_info().pss if psutil.LINUX else process.memory_info().rss
    return total
