"""The noise over time, and which channels and periods went bad."""

from collections import defaultdict
from typing import Any

import numpy as np

from snakecircus.pages.page import packed
from snakecircus.store.basis import Basis
from snakecircus.store.filtered import Filtered

MOST_COLUMNS, MOST_ROWS = 400, 384
NOISY_LEVEL = 2.0  # times the usual noise, which halves every unit's distance from its neighbours
SILENT_LEVEL = 0.25
# Many cells that fire together raise the noise too, but only for a moment, and not often.
SHORTEST_S, LEAST_SHARE = 2.0, 0.1
SHORTEST_PAUSE_S = 5.0  # bad periods that lie closer are named as one
MOST_NAMED = 4


def describe_noise(basis: Basis, filtered: Filtered) -> dict[str, Any] | None:
    """None if the noise was not followed."""
    if not basis.noise_levels.size:
        return None
    levels = basis.noise_levels
    columns, rows = (
        np.arange(0, size, -(-size // most)) for size, most in zip(levels.shape, (MOST_COLUMNS, MOST_ROWS), strict=True)
    )
    means = np.add.reduceat(levels, columns, dtype=np.float32) / np.diff(columns, append=len(levels))[:, None]
    return {
        "edges_s": np.r_[columns * basis.period_samples, filtered.n_samples] / filtered.rate_hz,
        "channels": filtered.probe.columns[rows],
        "levels": packed(np.maximum.reduceat(means, rows, axis=1).T),
        "findings": noise_findings(basis, filtered),
    }


def noise_findings(basis: Basis, filtered: Filtered) -> list[str]:
    levels, period_s = basis.noise_levels, basis.period_samples / filtered.rate_hz
    # A channel is named only if it is bad while the median channel is near its usual level.
    others_are_usual = np.abs(np.log(np.median(levels, axis=1, keepdims=True).clip(1e-3))) < np.log(NOISY_LEVEL) / 2
    findings = []
    for bad, state in (
        (levels >= NOISY_LEVEL, f"at least {NOISY_LEVEL:g} times as noisy as usual"),
        (levels <= SILENT_LEVEL, "nearly silent"),
    ):
        most = 2 * bad.sum(axis=1) > bad.shape[1]
        if _lasts(most, period_s):
            findings.append(f"Most channels are {state} {_when(most, period_s)}.")
        alone = bad & others_are_usual
        by_time = defaultdict(list)
        for channel in np.flatnonzero([_lasts(own, period_s) for own in alone.T]):
            by_time[_when(bad[:, channel], period_s)].append(str(filtered.probe.columns[channel]))
        for when, columns in list(by_time.items())[:MOST_NAMED]:
            subject = f"Channel {columns[0]} is" if len(columns) == 1 else f"Channels {_some(columns, 16)} are"
            findings.append(f"{subject} {state} {when}.")
        if rest := [column for columns in list(by_time.values())[MOST_NAMED:] for column in columns]:
            findings.append(f"At other times, so {'are channels' if rest[1:] else 'is channel'} {_some(rest, 16)}.")
    return findings


def _lasts(bad: np.ndarray, period_s: float) -> bool:
    edges = np.flatnonzero(np.diff(bad, prepend=False, append=False))
    lengths_s = (edges[1::2] - edges[::2]) * period_s
    return bool(lengths_s.sum() >= SHORTEST_S and (lengths_s.max() >= SHORTEST_S or bad.mean() >= LEAST_SHARE))


def _when(bad: np.ndarray, period_s: float) -> str:
    periods = np.flatnonzero(bad)
    runs = np.split(periods, np.flatnonzero(np.diff(periods) * period_s > SHORTEST_PAUSE_S) + 1)
    longest_first = sorted(runs, key=len, reverse=True)
    spans = [f"{int(run[0] * period_s)} to {np.ceil((run[-1] + 1) * period_s):.0f} s" for run in longest_first]
    return f"for {len(periods) * period_s:.0f} s in all: from {_some(spans, MOST_NAMED)}"


def _some(items: list[str], most: int) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if items[most:] else "")
