"""Runs bombcell, phylib and SpikeInterface on an export, and compares their amplitudes with those of `units.tsv`.

    python benchmarks/other_tools.py results/recording

It needs those three packages, but not snakecircus.
"""

import argparse
import runpy
import tempfile
from pathlib import Path

import bombcell
import numpy as np
import pandas as pd
from phylib.io.model import load_model
from spikeinterface.core import create_sorting_analyzer, read_binary
from spikeinterface.extractors import read_kilosort_as_analyzer, read_phy

TOLERANCE = 0.1
CLEAR_SNR = 5


def from_bombcell(phy: Path, params: dict, **changes: object) -> dict:
    """Its `rawAmplitude` is from peak to peak, in the mean of some spikes."""
    settings = bombcell.get_default_parameters(
        str(phy), str(phy / params["dat_path"]), gain_to_uV=params["uv_per_count"]
    )
    settings |= {"nChannels": params["n_channels_dat"], "nSyncChannels": 0, "ephys_sample_rate": params["sample_rate"]}
    with tempfile.TemporaryDirectory() as folder:
        return bombcell.run_bombcell(str(phy), folder, settings | changes | {"plotGlobal": False, "verbose": False})[0]


def bombcell_ratios(phy: Path, params: dict, ours_uv: pd.Series) -> dict[str, pd.Series]:
    measures = {"computeDrift": True, "computeDistanceMetrics": True}
    width = np.load(phy / "templates.npy", mmap_mode="r").shape[1]
    default, usual = from_bombcell(phy, params, **measures), from_bombcell(phy, params, **measures, spike_width=width)
    for name in ("maxDriftEstimate", "isolationDistance"):
        print(f"bombcell gives a {name} for {min(np.isfinite(own[name]).sum() for own in (default, usual))} units.")
    # It spaces its 100 spikes evenly, so one more of them makes nearly all of them other ones.
    others, many = (from_bombcell(phy, params, spike_width=width, nRawSpikesToExtract=count) for count in (101, 1000))
    default, usual, others, many = (pd.Series(own["rawAmplitude"]) for own in (default, usual, others, many))
    return {
        "bombcell, from the traces": default / ours_uv,
        "bombcell, with the templates' spike_width": usual / ours_uv,
        "bombcell, with that and 1000 spikes": many / ours_uv,
        "bombcell with that width, against itself on other spikes": usual / others,
    }


def from_phylib(phy: Path, params: dict) -> np.ndarray:
    """From peak to peak, in the templates."""
    model = load_model(phy / "params.py")
    print(f"phylib gives a depth for {np.isfinite(model.get_depths()).mean():.1%} of the spikes.")
    return model.get_amplitudes_true(params["uv_per_count"])[2]


def from_spikeinterface(phy: Path, params: dict) -> list[np.ndarray]:
    """(units, channels) the peaks of the templates as it reads them, and of those that it makes from the traces."""
    read = read_kilosort_as_analyzer(phy, gain_to_uV=params["uv_per_count"], offset_to_uV=0)
    layout = params["sample_rate"], params["dtype"], params["n_channels_dat"]
    traces = read_binary(phy / params["dat_path"], *layout, gain_to_uV=params["uv_per_count"], offset_to_uV=0)
    traces.set_dummy_probe_from_locations(np.load(phy / "channel_positions.npy"))
    made = create_sorting_analyzer(read_phy(phy), traces, sparse=False)
    made.compute({"random_spikes": {"seed": 0}, "templates": {}})
    return [np.abs(own.get_extension("templates").get_data()).max(axis=1) for own in (read, made)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="a recording's results")
    options = parser.parse_args()
    phy, units = options.folder.resolve() / "phy", pd.read_csv(options.folder / "units.tsv", sep="\t")
    params = runpy.run_path(str(phy / "params.py"))
    read, made = from_spikeinterface(phy, params)
    rows = pd.Index(np.load(phy / "channel_map.npy")).get_indexer(units.channel)
    ratios = {
        "phylib, from the templates": from_phylib(phy, params) / units.peak_to_peak_uv,
        "SpikeInterface, from the templates": read[units.index, rows] / units.amplitude_uv,
        "SpikeInterface, from the traces": made[units.index, units.channel] / units.amplitude_uv,
        "SpikeInterface, from the templates, on any channel": read.max(axis=1) / units.amplitude_uv,
        "SpikeInterface, from the traces, on any channel": made.max(axis=1) / units.amplitude_uv,
    } | bombcell_ratios(phy, params, units.peak_to_peak_uv)
    groups = {
        "all": units.snr.notna(),
        "good": units.label == "good",
        f"snr of {CLEAR_SNR} or more": units.snr >= CLEAR_SNR,
    }
    print(f"| amplitudes | median ratio | within {TOLERANCE:.0%}: {' | '.join(groups)} |\n" + "|---" * 5 + "|")
    for name, ratio in ratios.items():
        close = (ratio - 1).abs() <= TOLERANCE
        counts = " | ".join(f"{close[group].sum()} of {group.sum()}" for group in groups.values())
        print(f"| {name} | {ratio.median():.3f} | {counts} |")


if __name__ == "__main__":
    main()
