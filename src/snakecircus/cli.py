"""The `snakecircus` command. Each subcommand imports only what it needs."""

import argparse
import gc
import io
import os
import re
import signal
import sys
from contextlib import nullcontext
from pathlib import Path

from snakecircus import __version__
from snakecircus.errors import InputError
from snakecircus.installation import CONFIG_VARIABLE, ONE_BLAS_THREAD, SNAKEFILE
from snakecircus.runtime.notices import shown_on_terminal
from snakecircus.runtime.terminal import quietly

SETS_CORES = re.compile(r"-[cj](\d+|all|unlimited)?|--(cores|jobs|profile|executor)(=.*)?")
SHOWS_SNAKEMAKE = re.compile(r"-p|--(verbose|printshellcmds|debug|debug-dag|show-failed-logs|logger(=.*)?)")


def main(argv: list[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # some terminals have no µ
    arguments = vars(_parser().parse_args(argv))
    try:
        sys.exit(arguments.pop("command")(**arguments))
    except (InputError, OSError) as fault:
        sys.exit(f"Error: {fault}")
    except KeyboardInterrupt:
        print("Stopped. Type the same command to go on from here.", file=sys.stderr)
        sys.exit(128 + signal.SIGINT)


def run(config: Path, options: list[str]) -> None:
    """Sort the recordings that CONFIG lists."""
    _enter_folder_of(config)
    os.environ[CONFIG_VARIABLE] = os.path.abspath(config.name)
    cores = [] if any(map(SETS_CORES.fullmatch, options)) else ["--cores", "all"]
    is_verbose = any(map(SHOWS_SNAKEMAKE.fullmatch, options))
    if "--verbose" in options:
        options.remove("--verbose")  # a second one reaches Snakemake, and turns its debugging on
    gc.set_threshold(50_000)  # Snakemake's imports leave no garbage to search for

    from snakemake.cli import main as snakemake

    with nullcontext() if is_verbose else quietly():
        snakemake([*cores, "--snakefile", str(SNAKEFILE), *options])


def check(config: Path) -> int:
    """Check the settings, files and probes of CONFIG, and print what was understood."""
    from snakecircus.runtime.checking import check_config

    return 0 if check_config(config) else 1


def init(recordings: list[Path]) -> None:
    """Write a commented config.yaml, the profiles and a Snakefile into the current folder."""
    from snakecircus.runtime.project import start_project

    print(start_project(Path(), recordings))


def import_(params: Path) -> None:
    """Print the config that is equivalent to a .params file of SpyKING CIRCUS."""
    from snakecircus.settings.params import import_params

    imported = import_params(params)
    print(imported.yaml, end="")
    for note in imported.notes:
        print(note, file=sys.stderr)


def compare_devices(config: Path) -> None:
    """Fit each recording of CONFIG on the CPU and on the GPU, and compare spikes and speed."""
    _enter_folder_of(config)

    from snakecircus.fitting import comparison
    from snakecircus.runtime.planning.recordings import resolve_batch
    from snakecircus.settings.config import load_config

    for name, settings in resolve_batch(load_config(config.name)).items():
        files = {key: getattr(settings.layout, key) for key in ("filtered", "basis", "motion", "templates")}
        if missing := [path for path in files.values() if not path.exists()]:
            raise InputError(f"{missing[0]} is missing. Make it with `snakecircus run {config} clustering`.")
        with shown_on_terminal(name):
            print(f"{name}: {comparison.compare_devices(**files, fitting=settings.fitting, threads=_usable_cores())}")


def _enter_folder_of(config: Path) -> None:
    if not config.is_file():
        raise InputError(f"There is no config file {config}. `snakecircus init` writes one.")
    os.chdir(config.parent)
    os.environ.update(ONE_BLAS_THREAD)


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="snakecircus", description="A spike sorter that runs as a Snakemake workflow."
    )
    parser.add_argument("--version", action="version", version=f"snakecircus {__version__}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    functions = {"run": run, "check": check, "init": init, "import": import_, "compare-devices": compare_devices}
    commands = {}
    for name, function in functions.items():
        commands[name] = subparsers.add_parser(name, help=function.__doc__, description=function.__doc__)
        commands[name].set_defaults(command=function)
    for name in ("run", "check", "compare-devices"):
        commands[name].add_argument("config", type=Path, metavar="CONFIG", help="relative paths start at its folder")
    commands["run"].add_argument(
        "options", nargs=argparse.REMAINDER, help="Snakemake's targets and options; --verbose shows its own output"
    )
    commands["init"].add_argument("recordings", type=Path, nargs="*", metavar="RECORDING")
    commands["import"].add_argument("params", type=Path, metavar="FILE.params")
    return parser
