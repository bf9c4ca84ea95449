"""`<name>.result.hdf5`, `<name>.result-merged.hdf5` and the shards of fitting: spikes, unit by unit."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from snakecircus.errors import InputError
from snakecircus.store.files import Provenance, create_hdf5, open_hdf5


@dataclass(frozen=True)
class Train:
    """One unit's spikes, in order of time."""

    samples: np.ndarray  # int64
    amplitudes: np.ndarray  # float32, as a multiple of the template
    log_odds: np.ndarray  # float32, twice the log odds of this spike against the best explanation without its unit


@dataclass(frozen=True)
class Spikes:
    trains: list[Train]  # one for each template, even without a spike; after merging, one for each unit
    unexplained: dict[int, np.ndarray]  # by the recording's column: int64 threshold crossings that no template explains


def write_spikes(path: Path, spikes: Spikes, settings: Provenance) -> None:
    with create_hdf5(path, "result", settings) as file:
        times, amplitudes, unexplained = (file.create_group(name) for name in ("spiketimes", "amplitudes", "gspikes"))
        for unit, train in enumerate(spikes.trains):
            times[f"temp_{unit}"] = train.samples.astype(np.int64)
            amplitudes[f"temp_{unit}"] = np.column_stack([train.amplitudes, train.log_odds]).astype(np.float32)
        for column, samples in spikes.unexplained.items():
            unexplained[f"elec_{column}"] = samples.astype(np.int64)


def read_spikes(path: Path) -> Spikes:
    with open_hdf5(path, "result") as file:
        names = [f"temp_{unit}" for unit in range(len(file["spiketimes"]))]
        trains = [Train(file["spiketimes"][name][()], *file["amplitudes"][name][()].T) for name in names]
        unexplained = {int(name.removeprefix("elec_")): samples[()] for name, samples in file["gspikes"].items()}
    return Spikes(trains, dict(sorted(unexplained.items())))


def read_spike_times(path: Path) -> dict[int, np.ndarray]:
    """Samples by unit, from any file with `/spiketimes/temp_i`: ours, or one of SpyKING CIRCUS."""
    with open_hdf5(path, kind=None) as file:
        times = file.get("spiketimes")
        if not isinstance(times, Mapping) or not all(name.removeprefix("temp_").isdecimal() for name in times):
            raise InputError(f"{path} has no /spiketimes/temp_i. Give a .result.hdf5 file or a phy folder.")
        return {int(name.removeprefix("temp_")): times[name][()].astype(np.int64).ravel() for name in times}
