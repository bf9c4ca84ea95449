"""Which of a recording's columns are sorted, and where they lie."""

import logging
from collections.abc import Iterable, Mapping

import numpy as np

from snakecircus.errors import InputError
from snakecircus.probes.files import read_probe
from snakecircus.probes.probe import Probe
from snakecircus.recordings.geometry import probe_at
from snakecircus.recordings.recording import Recording
from snakecircus.settings.sections import Data

logger = logging.getLogger(__name__)

DeadChannels = Iterable[int] | Mapping[object, Iterable[int]]

# More channels than this are unlikely to be one bundle, and are slow to sort as one neighbourhood.
MOST_WITHOUT_GEOMETRY = 64


def whole_probe(recording: Recording, data: Data) -> Probe:
    """From `data.mapping`, else from the recording, else all electrodes as one group."""
    probe = read_probe(data.mapping, recording.n_columns) if data.mapping else recording.probe or _one_group(recording)
    auxiliary = np.isin(probe.columns, recording.auxiliary)
    if auxiliary.any():
        logger.warning(f"data.mapping lists sync or auxiliary channels, left out: {probe.columns[auxiliary].tolist()}.")
    return probe.subset(~auxiliary & ~np.isin(probe.columns, recording.unused))


def without_channels(probe: Probe, dead_channels: DeadChannels, n_columns: int) -> Probe:
    groups = dead_channels.values() if isinstance(dead_channels, Mapping) else [dead_channels]
    dead = sorted({channel for group in groups for channel in group})
    if beyond := [channel for channel in dead if not 0 <= channel < n_columns]:
        raise InputError(
            f"detection.dead_channels names channel {beyond[0]}, but the recording's channels are 0 to {n_columns - 1}."
        )
    kept = ~np.isin(probe.columns, dead)
    if not kept.any():
        raise InputError("No channel is left to sort. Check detection.dead_channels and data.mapping.")
    return probe.subset(kept)


def _one_group(recording: Recording) -> Probe:
    columns = np.delete(np.arange(recording.n_columns), recording.auxiliary)
    if len(columns) > MOST_WITHOUT_GEOMETRY:
        raise InputError(
            f"The recording does not say where its {len(columns)} channels lie. Set data.mapping to a probe file."
        )
    if len(columns) > 4:
        logger.warning(
            f"The recording does not say where its {len(columns)} channels lie, so all count as neighbours. "
            "Set data.mapping to a probe file for a faster and better sorting."
        )
    return probe_at(None, recording.parts[0].name, columns=columns)
