"""SpikeGLX and Open Ephys with Neuropixels, against probeinterface, SpikeInterface and the vendors' descriptions."""

import json
import re
import shutil
from importlib.resources import files
from xml.etree import ElementTree

import numpy as np
import probeinterface
import pytest
from spikeinterface.extractors.neuropixels_utils import get_neuropixels_sample_shifts_from_probe

from snakecircus.errors import InputError
from snakecircus.recordings.formats.neuropixels import reference_channels
from snakecircus.recordings.layout import whole_probe
from snakecircus.recordings.opening import open_recording
from snakecircus.settings.sections import Data


@pytest.fixture
def glx(builders, counts, tmp_path):
    """Writes a run of channels 100 to 102 and sync, with changes to its header."""
    (tmp_path / "model").mkdir(), (tmp_path / "runs").mkdir()
    model = builders["spikeglx"](tmp_path / "model", counts).path.with_suffix(".meta").read_text()

    def write(name="a_g0_t0.imec0", **changes):
        meta = dict(line.lstrip("~").split("=") for line in model.splitlines()) | changes
        (tmp_path / "runs" / f"{name}.ap.meta").write_text("".join(f"{key}={meta[key]}\n" for key in meta))
        counts.tofile(path := tmp_path / "runs" / f"{name}.ap.bin")
        return path

    return write


def test_an_export_is_not_joined_to_its_original(glx):
    glx()
    with pytest.raises(InputError, match=r"several probes or copies.*exported"):
        open_recording([glx("a_g0_t0.exported.imec0").parent], Data())


def test_runs_of_different_probes_are_not_joined(glx):
    runs = [glx(imDatPrb_sn=11), glx("b_g0_t0.imec0", imDatPrb_sn=22)]
    for paths in (runs, [runs[0].parent]):
        with pytest.raises(InputError, match=r"b_g0_t0.*a_g0_t0.*different probes \(serial numbers 22 and 11"):
            open_recording(paths, Data())


def test_runs_of_one_probe_are_joined_aloud(glx, caplog):
    glx(imDatPrb_sn=11, firstSample=5)
    assert open_recording([glx("b_g0_t0.imec0", imDatPrb_sn=11, firstSample=5).parent], Data()).n_samples == 2 * 15360
    assert "several runs" in caplog.text


def test_triggers_are_joined_unless_they_overlap(glx, caplog):
    triggers = [glx(firstSample=1000), glx("a_g0_t1.imec0", firstSample=16360)]
    assert open_recording([triggers[0].parent], Data()).n_samples == 2 * 15360 and not caplog.messages
    glx("a_g0_t1.imec0", firstSample=16000)
    with pytest.raises(InputError, match="overlap by 360 samples"):
        open_recording([triggers[0].parent], Data())
    open_recording(triggers, Data())
    assert "overlap by 360 samples" in caplog.text


@pytest.mark.parametrize("key", ["snsGeomMap", "snsShankMap"])
def test_unused_sites_are_not_sorted_even_with_a_probe_file(glx, tmp_path, key):
    path = glx(**{key: "(NP1000,1,0,70)(0:27:0:1)(0:59:0:0)(0:11:20:1)"})
    (tmp_path / "a.prb").write_text("channel_groups = {0: {'channels': [0, 1, 2]}}")
    for data in (Data(), Data(mapping=tmp_path / "a.prb")):
        assert whole_probe(open_recording([path], data), data).columns.tolist() == [0, 2]


def test_an_unknown_probe_type_is_placed_by_its_map(glx):
    unknown = {"imDatPrb_pn": "NP9999", "imDatPrb_type": 9999, "imChan0apGain": 100, "imMaxInt": 2048}
    with pytest.raises(InputError, match=r"not understood.*data\.mapping"):
        open_recording([glx(**unknown)], Data())
    recording = open_recording([glx(**unknown, snsGeomMap="(NP9999,2,250,70)(0:27:0:1)(0:59:15:1)(1:27:0:1)")], Data())
    assert recording.probe.positions_um.tolist() == [[27, 0], [59, 15], [277, 0]]
    assert recording.probe.shanks.tolist() == [0, 0, 1]
    assert recording.gain == pytest.approx(0.6e6 / 2048 / 100)


def test_the_gain_of_np1110_comes_from_the_header_of_its_table(glx):
    table = "(1110,2,0,1000,250,1)" + "".join(f"({group} 0 0)" for group in range(24))
    recording = open_recording([glx(imDatPrb_pn="NP1110", imDatPrb_type=1110, imroTbl=table)], Data())
    assert recording.gain == pytest.approx(0.6e6 / 512 / 1000)


@pytest.mark.parametrize(
    ("name", "meta", "settings", "delayed"),
    [
        ("a_g0_t0.imec0", {}, {}, True),
        ("a_g0_t0.imec0", {}, {"align_channels": False}, False),
        ("a_g0_tcat.imec0", {}, {}, False),
        ("renamed.imec0", {"catGTCmdline0": "<CatGT -ap -gblcar>"}, {}, False),
        ("a_g0_tcat.imec0", {"catGTCmdline0": "<CatGT -ap -no_tshift>"}, {}, True),
    ],
)
def test_delays_are_known_unless_they_were_corrected(glx, name, meta, settings, delayed):
    delays = open_recording([glx(name, **meta)], Data(**settings)).delays_samples
    # Neuropixels 1.0 converts channels in pairs, 12 pairs in 13 turns, starting anew at channel 96.
    assert (delays if delays is None else delays.tolist()) == ([2 / 13, 2 / 13, 3 / 13, 0] if delayed else None)


def test_reference_channels_are_those_of_the_makers_table():
    table = json.loads((files("probeinterface") / "resources" / "neuropixels_probe_features.json").read_text())
    for part_number, facts in table["neuropixels_probes"].items():
        assert (reference_channels(part_number) or [-1]) == [int(facts["on_shank_ref_chan"])], part_number


@pytest.mark.parametrize(
    ("name", "unused", "gain"),
    [
        ("3A_g0_t0.imec", [36, 75, 112, 151, 188, 227, 264, 303, 340, 379], 2.34375),
        ("3B2_exported.imec0", [191], 2.34375),
        ("3B_version202304", [191], 2.34375),
        ("NP2.1_g0_t0.imec", [127], 0.5e6 / 8192 / 80),
        ("NP2.4_4shanks_appVersion20230905", [], 0.62e6 / 2048 / 100),
        ("NPultra_g0_t0.imec0", [], 2.34375),
    ],
)
def test_real_headers_give_spikeinterfaces_delays(real_data, tmp_path, name, unused, gain):
    meta = shutil.copyfile(real_data / "spikeglx_meta" / f"{name}.ap.meta", tmp_path / f"{name}.ap.meta")
    meta.with_suffix(".bin").write_bytes(bytes(2 * 385 * 302))
    recording, theirs = open_recording([tmp_path], Data()), probeinterface.read_spikeglx(meta)
    np.testing.assert_allclose(recording.delays_samples[:-1], get_neuropixels_sample_shifts_from_probe(theirs))
    np.testing.assert_array_equal(recording.probe.positions_um, theirs.contact_positions)
    assert (list(recording.unused), recording.gain) == (unused, pytest.approx(gain))


@pytest.mark.parametrize("chain", ["as recorded", "before the map", "a subset with sync", "without indices"])
def test_open_ephys_channels_lie_at_their_own_sites(real_data, tmp_path, chain):
    node = tmp_path / "node"
    shutil.copytree(real_data / "openephys_neuropixels" / "Record_Node_101", node, copy_function=shutil.copyfile)
    structure = node / "experiment1" / "recording1" / "structure.oebin"
    content, settings = json.loads(structure.read_text()), ElementTree.parse(node / "settings.xml")
    *electrodes, sync = content["continuous"][0]["channels"]
    numbers = [int(electrode["channel_name"][2:]) for electrode in electrodes]
    if chain == "before the map":  # with a second record node behind it
        electrodes = [electrodes[place] for place in np.argsort(numbers)]
        settings.find("SIGNALCHAIN").insert(1, settings.find(".//PROCESSOR[@name='Record Node']"))
    elif chain == "a subset with sync":
        electrodes = electrodes[10:86]
        settings.find(".//STREAM[@recording_state]").set("recording_state", "0" * 10 + "1" * 76 + "0" * 298 + "1")
    elif chain == "without indices":
        electrodes = [electrode | {"channel_metadata": []} for electrode in electrodes]
    content["continuous"][0]["channels"] = [*electrodes, sync]
    structure.write_text(json.dumps(content))
    settings.write(node / "settings.xml")

    recording = open_recording([node], Data())
    names = [electrode["channel_name"] for electrode in electrodes]
    sites = [[float(settings.find(f".//ELECTRODE_{axis}POS").get(name)) for axis in "XY"] for name in names]
    np.testing.assert_array_equal(recording.probe.positions_um + np.array([8, 0]), sites)
    # Neuropixels 2.0 converts channels in pairs, 16 pairs in 16 turns.
    turns = [int(re.sub(r"\D", "", name)) % 32 // 2 for name in names]
    assert recording.delays_samples.tolist() == [*(turn / 16 for turn in turns), 0]


def test_a_run_can_be_named_by_its_header(glx):
    assert open_recording([glx().with_suffix(".meta")], Data()).n_samples == 15360
