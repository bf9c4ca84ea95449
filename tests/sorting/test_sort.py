"""`snakecircus.sort`, and that compressed files and SpikeInterface's objects give the spikes of the raw file."""

import mtscomp
import numpy as np
import pytest
import spikeinterface.core as si
from spikeinterface.preprocessing import phase_shift, scale

import snakecircus
from snakecircus.recordings.handover import hand_over
from snakecircus.recordings.opening import open_recording, source_files
from snakecircus.settings.config import load_config, resolve
from snakecircus.settings.sections import Data
from snakecircus.simulation import Unit, grid, simulate

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    """5 s of a tetrode: its path, its `data` settings, and the same as a SpikeInterface recording."""
    folder = tmp_path_factory.mktemp("raw")
    units = [Unit(position, size=size, rate_hz=20) for position, size in [((0, 0), 14), ((25, 0), 20), ((12, 30), 16)]]
    simulate(grid(2, 2), units, seconds=5, seed=3).write(folder, "m1")
    [settings] = resolve(load_config(folder / "config.yaml"), folder).values()
    data = settings.data.model_dump(exclude_defaults=True, exclude={"output_dir"})
    options = {"num_channels": 4, "gain_to_uV": data.get("gain", 1.0), "offset_to_uV": 0}
    recording = si.read_binary(settings.paths[0], data["sampling_rate"], data["data_dtype"], **options)
    recording.set_dummy_probe_from_locations(grid(2, 2))
    return settings.paths[0], data, recording


@pytest.fixture(scope="module")
def expected(raw, tmp_path_factory):
    result = snakecircus.sort(raw[0], tmp_path_factory.mktemp("sorted"), cores=1, data=raw[1])
    assert len(result.labels) == 3 and sum(map(len, result.spike_trains.values())) > 250
    return trains(result)


def trains(result):
    return {unit: train.tolist() for unit, train in result.spike_trains.items()}


def test_a_cbin_gives_the_spikes_of_the_raw_file(raw, expected, tmp_path, monkeypatch):
    path, data, _ = raw
    monkeypatch.chdir(tmp_path)
    mtscomp.compress(path, "a.cbin", "a.ch", sample_rate=data["sampling_rate"], n_channels=4, dtype=data["data_dtype"])
    known = {key: data[key] for key in data.keys() & {"gain", "mapping"}}
    assert trains(snakecircus.sort("a.cbin", "sorted", cores=1, data=known)) == expected
    assert trains(snakecircus.load_result("sorted")) == trains(snakecircus.load_result("sorted/a")) == expected


def test_a_zarr_store_gives_the_spikes_of_the_raw_file(raw, expected, tmp_path):
    raw[2].save(format="zarr", folder=tmp_path / "a.zarr", progress_bar=False)
    assert trains(snakecircus.sort(tmp_path / "a.zarr", tmp_path, name="a", cores=1)) == expected


def test_a_lazy_recording_gives_the_same_spikes_and_is_sorted_once(raw, expected, tmp_path):
    def lazy():
        return scale(scale(raw[2], gain=2.0, dtype="float32"), gain=0.5)

    result = snakecircus.sort(lazy(), tmp_path, cores=1, detection={"dead_channels": np.array([], int)})
    assert trains(result) == expected and not list(tmp_path.glob("*.raw"))
    written = result.source.stat().st_mtime_ns
    assert snakecircus.sort(lazy(), tmp_path, cores=1).source.stat().st_mtime_ns == written
    assert si.create_sorting_analyzer(result.to_spikeinterface(), lazy(), progress_bar=False).get_num_units() == 3


def test_a_recording_in_memory_is_copied_only_when_it_differs(raw, tmp_path):
    def handed(traces):
        recording = si.NumpyRecording([traces[:1000], traces[1000:]], 20000)
        recording.set_dummy_probe_from_locations(grid(2, 2))
        recording.set_property("inter_sample_shift", np.zeros(4))
        hand_over(phase_shift(recording), path := tmp_path / "recording.json")
        return open_recording([path], Data()), [file.stat().st_mtime_ns for file in source_files([path], Data())]

    traces = raw[2].get_traces(end_frame=3000).astype(np.float32)
    recording, times = handed(traces)
    np.testing.assert_allclose(recording.read(0, 3000), traces, atol=0.01)
    assert recording.probe.positions_um.tolist() == grid(2, 2).tolist() and recording.delays_samples is None
    assert len(times) == 3 and handed(traces)[1] == times != handed(-traces)[1]


def test_faults_are_raised_with_their_cause(raw, tmp_path):
    with pytest.raises(snakecircus.InputError, match=r"Did you mean detection\.spike_thresh"):
        snakecircus.sort(raw[0], tmp_path, detection={"spike_tresh": 5})
    with pytest.raises(snakecircus.InputError, match="not ndarray"):
        snakecircus.sort(np.zeros((9, 4)), tmp_path)
    with pytest.raises(snakecircus.InputError, match=r"Set data\.sampling_rate"):
        snakecircus.sort(raw[0], tmp_path, cores=1)
    with pytest.raises(snakecircus.InputError, match=r"config\.yaml was not written by snakecircus\.sort"):
        snakecircus.sort(raw[0], raw[0].parent)
