"""What reaches the terminal. `snakecircus run` hides Snakemake's own output, and says the essentials itself."""

import errno
import io
import logging
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, suppress
from dataclasses import dataclass, field
from typing import TextIO

BAR_AFTER_S = 0.5

# Names the log for a job's shell, which answers in it that the terminal is now on another descriptor.
LOG_VARIABLE = "SNAKECIRCUS_STARTUP_LOG"
_TERMINAL_DESCRIPTOR = 3


@dataclass
class Quiet:
    terminal: TextIO
    at_end: list[Callable[[], None]] = field(default_factory=list)  # empty unless jobs are executed
    is_interrupted: bool = False
    is_explained: bool = False  # whether our own lines have told why the run failed
    errors: list[str] = field(default_factory=list)  # Snakemake's
    has_summary: bool = False


quiet: Quiet | None = None


def say(text: str) -> None:
    with suppress(OSError):  # the connection may have dropped
        print(text, file=quiet.terminal if quiet else sys.stderr, flush=True)


def close_with(summary: str, is_failure: bool) -> None:
    if quiet:
        quiet.has_summary, quiet.is_explained = True, is_failure
    if not (quiet and quiet.is_interrupted):
        say(summary if quiet else f"\n{summary}\n")


def hide_snakemake_output() -> None:
    """For a run that ends before its summary, and has said why."""
    if quiet:
        quiet.has_summary = quiet.is_explained = True


@contextmanager
def quietly() -> Iterator[None]:
    """Holds a call of Snakemake's command line. What it printed is shown after all if no summary takes its place."""
    global quiet
    state = quiet = Quiet(sys.stderr)
    held, failed = io.StringIO(), True

    def interrupt(*_: object) -> None:
        state.is_interrupted = True
        raise KeyboardInterrupt

    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
        signal.signal(signal.SIGINT, interrupt)
    logging.getLogger("snakemake.logging").addFilter(_follow)
    try:
        with redirect_stderr(held):
            yield
    except SystemExit as end:
        failed = bool(end.code)
        if isinstance(end.code, str):
            held = io.StringIO()
        raise
    finally:
        for close in state.at_end:
            close()
        if state.is_interrupted:
            raise KeyboardInterrupt
        if failed and state.errors and not state.is_explained:
            say(_essentials(state.errors))
        elif not state.has_summary:
            sys.stderr.write(held.getvalue())


def _follow(record: logging.LogRecord) -> bool:
    """Prints each job's message as it starts."""
    if quiet and record.levelno >= logging.ERROR:
        quiet.errors.append(record.getMessage())
    elif quiet and quiet.at_end and (message := getattr(record, "rule_msg", None)):
        say(message)
    return True


def _essentials(errors: list[str]) -> str:
    if any("Directory cannot be locked" in error for error in errors):
        return (
            "Error: another run is working on these recordings, or jobs of an earlier one are still alive. Wait for "
            "them, or stop them. If there are none, run once with --unlock."
        )
    if any(os.strerror(code) in error for error in errors for code in (errno.ENOSPC, errno.EDQUOT)):
        return f"Error: The disk is full, and Snakemake cannot write to {os.getcwd()}. Free some space, and run again."
    return "\n".join(errors[-3:])


def shell_for_jobs(log: str) -> str:
    """Until a job is under way, Ctrl-C gives a traceback. This sends that, and what the shell says, to the log."""
    os.environ[LOG_VARIABLE] = log
    return f'exec {_TERMINAL_DESCRIPTOR}>&2 2>>"${LOG_VARIABLE}"; export {LOG_VARIABLE}=redirected;'


def attach_job() -> None:
    if os.environ.pop(LOG_VARIABLE, "") == "redirected":
        os.dup2(_TERMINAL_DESCRIPTOR, 2)


def with_bar(heading: str, values: Iterator, total: int, label: str) -> Iterator:
    """Jobs that run side by side share one terminal, so each heads its bars with its recording's name."""
    if not sys.stderr.isatty():
        return values
    from tqdm import tqdm

    layout = "{desc}: {percentage:3.0f}% |{bar}| {remaining} left"
    return iter(tqdm(values, f"{heading}: {label}", total, leave=False, delay=BAR_AFTER_S, bar_format=layout))
