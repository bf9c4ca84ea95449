import os
from pathlib import Path

import numpy as np
import pytest

from snakecircus.errors import InputError
from snakecircus.probes.probe import Probe
from snakecircus.runtime.checking import check_config, check_recording
from snakecircus.settings.config import resolve
from snakecircus.store.filtered import Filtered, Part, write_description

DATA = {"sampling_rate": 20000, "data_dtype": "int16", "nb_channels": 9, "mapping": "probe.prb"}


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.random.default_rng(0).integers(-99, 99, (10000, 9), np.int16).tofile("a.dat")
    Path("probe.prb").write_text("channel_groups = {1: {'channels': range(4)}, 2: {'channels': range(4, 8)}}")
    Path("words.txt").write_text("merge t1 t2\nmerge t3")


def check(overrides):
    return check_recording(resolve({"recordings": {"a": {"path": "a.dat"} | overrides}, "data": DATA})["a"])


def test_what_is_understood():
    found = check({"detection.dead_channels": {2: [5]}})
    assert (found.n_samples, found.rate_hz, found.n_columns, found.n_channels) == (10000, 20000, 9, 7)
    assert found.source_files == [Path("a.dat")]
    assert sorted(os.listdir()) == ["a.dat", "probe.prb", "words.txt"]


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"path": "b.dat"}, "b.dat"),
        ({"path": "day*.dat"}, r"day\*.dat"),
        ({"detection.spike_tresh": 5}, "Did you mean detection.spike_thresh"),
        ({"data.nb_channels": 11}, "180000 bytes"),
        ({"data.nb_channels": 6}, "channel 6 is not in the recording"),
        ({"data.mapping": "other.prb"}, "data.mapping: other.prb does not exist"),
        ({"data.output_dir": "a.dat/results"}, "a.dat is not a folder. Set data.output_dir"),
        ({"detection.dead_channels": {2: [1]}}, "channel 1 in group 2, but it is in group 1"),
        ({"detection.dead_channels": [9]}, "channel 9"),
        ({"detection.N_t": 0.1}, "detection.N_t"),
        ({"filtering.cut_off": 15000}, "filtering.cut_off"),
        ({"triggers": {"ignore_times": True, "dead_file": "dead.txt"}}, "triggers.dead_file: dead.txt"),
        ({"merging.merge_file": "words.txt"}, "merging.merge_file: words.txt, line 2"),
        ({"extracting.sorting": "phy"}, "extracting.sorting: phy"),
        ({"extracting.sorting": "words.txt"}, "extracting.sorting: words.txt"),
        ({"validating.juxta_file": "cell.dat"}, "cell.dat"),
        ({"validating.nearest_elec": 8}, "validating.nearest_elec"),
    ],
)
def test_faults_are_found_before_any_job(overrides, cause):
    with pytest.raises(InputError, match=cause):
        check(overrides)


@pytest.mark.parametrize(
    ("overrides", "warning"),
    [({"detection.N_t": 30}, "ms, not samples"), ({"converting.export_all": 1}, "collect_all")],
)
def test_doubtful_settings_give_a_warning(caplog, overrides, warning):
    check({})
    assert not caplog.text
    check(overrides)
    assert warning in caplog.text


def test_a_recording_that_sorting_would_overwrite():
    Path("a").mkdir()
    Path("a.dat").rename("a/a.filtered.dat")
    with pytest.raises(InputError, match="both the recording and a file that sorting writes"):
        check({"path": "a/a.filtered.dat", "data.output_dir": "."})


def test_results_of_another_program_are_a_fault(capsys):
    Path("a").mkdir()
    Path("a/a.result.hdf5").touch()
    Path("config.yaml").write_text(f"recordings: {{a: a.dat}}\ndata: {DATA}")
    assert not check_config(Path("config.yaml"))
    assert "a.result.hdf5 was not written by snakecircus" in capsys.readouterr().err


def test_a_config_is_checked_in_its_folder_and_to_its_end(tmp_path, monkeypatch, capsys):
    config = tmp_path / "config.yaml"
    monkeypatch.chdir(tmp_path.parent)
    config.write_text(f"recordings: {{b: b.dat, a: a.dat}}\ndata: {DATA}\ndetection: {{n_t: 1.5}}")
    assert not check_config(config)
    printed = capsys.readouterr()
    assert "0.5 s at 20000 Hz" in printed.out and "detection.N_t: 1.5" in printed.out
    assert "b.dat" in printed.err and "1 of 2 (b)" in printed.err
    config.write_text(f"recordings: {{a: a.dat}}\ndata: {DATA}")
    assert check_config(config)


def test_a_recording_that_is_a_folder_or_was_archived_is_checked_as_it_would_run(tmp_path, capsys):
    (tmp_path / "m1").mkdir()
    (tmp_path / "m1" / "a_g0_t0.nidq.ap.meta").write_text(
        "typeThis=nidq\nnSavedChans=1\nsnsMnMaXaDw=1,0,0,0\nniAiRangeMax=5\nniMNGain=200\nniSampRate=25000"
    )
    (tmp_path / "m1" / "a_g0_t0.nidq.ap.bin").write_bytes(bytes(50_000))
    (tmp_path / "m2").mkdir()
    probe, parts = Probe(np.arange(1), np.zeros((1, 2)), np.zeros(1, int), 100), (Part("m2.dat", 0, 10),)
    filtered = Filtered(tmp_path / "m2" / "m2.filtered.dat", 2e4, 10, 1, 1, probe, np.ones(1), np.zeros(0), parts, {})
    write_description(filtered, {})
    (tmp_path / "config.yaml").write_text("recordings: {m1: m1, m2: m2.dat}")
    assert check_config(tmp_path / "config.yaml")
    printed = capsys.readouterr().out
    assert "results in snakecircus_results/m1" in printed and "its raw file m2.dat is gone" in printed
