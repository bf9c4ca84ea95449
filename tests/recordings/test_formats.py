import builtins
import os
import re
import sys
from pathlib import Path

import h5py
import neo.rawio
import numpy as np
import pytest

from snakecircus.errors import InputError
from snakecircus.recordings.layout import whole_probe
from snakecircus.recordings.opening import open_recording, source_files
from snakecircus.settings.sections import Data
from snakecircus.signal.parallel import ordered_map


def opened(built, **settings):
    return open_recording([built.path], Data(**built.settings | settings))


def test_samples_rate_gain_and_geometry_come_back(build, counts, tmp_path, caplog):
    built = build(tmp_path, counts)
    recording = opened(built)
    assert (recording.file_format, recording.rate_hz) == (built.file_format, built.rate_hz)
    assert recording.auxiliary == built.auxiliary
    assert recording.gain == pytest.approx(built.gain)
    electrodes = np.delete(np.arange(4), built.auxiliary)
    spans = [(0, len(counts)), (0, 1), (99, 101), (999, 1025), (7000, 9001), (15359, 15360), (5, 5)]
    pieces = ordered_map(lambda span: recording.read(*span, electrodes), spans, threads=2)
    for (start, stop), piece in zip(spans, pieces, strict=True):
        np.testing.assert_allclose(piece, counts[start:stop, electrodes], atol=1e-3)
    probe = whole_probe(recording, Data())
    assert probe.columns.tolist() == electrodes.tolist()
    assert (probe.positions_um.tolist() if probe.has_geometry else None) == built.positions_um
    assert not caplog.messages


def kilobytes(field):
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak of resident memory from /proc")
def test_reading_a_whole_file_needs_memory_for_a_chunk_only(build, counts, tmp_path):
    (tmp_path / "small").mkdir(), (tmp_path / "large").mkdir()
    opened(build(tmp_path / "small", counts)).read(0, 100)  # imports are paid for here
    built = build(tmp_path / "large", np.tile(counts, (100, 4)))  # 49 MB
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = kilobytes("VmRSS")
    recording = opened(built)
    total = sum(recording.read(start, start + 15360)[:, 1].sum() for start in range(0, recording.n_samples, 15360))
    assert kilobytes("VmHWM") - before < 16_000
    assert total == pytest.approx(100 * counts[:, 1].sum())


def test_raw_files_are_only_ever_opened_for_reading(build, counts, tmp_path, monkeypatch):
    """Permissions would prove nothing to the superuser, so this watches how files are opened."""
    built = build(tmp_path, counts)
    files = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    modes = set()

    def watched(opener):
        def watching(path, mode="r", *arguments, **options):
            if str(tmp_path) in str(path):
                modes.add(mode)
            return opener(path, mode, *arguments, **options)

        return watching

    with monkeypatch.context() as patch:
        patch.setattr(builtins, "open", watched(open))
        patch.setattr(h5py.h5f, "open", watched(h5py.h5f.open))
        opened(built).read(0, 100)
    assert modes and modes <= {"r", "rb", h5py.h5f.ACC_RDONLY}
    assert files == {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}


def test_source_files_hold_all_that_is_read(build, counts, tmp_path):
    built = build(tmp_path, counts)
    needed = {path.absolute() for path in source_files([built.path], Data(**built.settings))}
    present = {path for path in tmp_path.rglob("*") if path.is_file() and path.name != "time.dat"}
    assert needed == present


@pytest.mark.parametrize("keep", [0, 10, 1001])
def test_a_file_cut_short_gives_a_message_or_its_first_samples(build, counts, tmp_path, keep):
    built = build(tmp_path, counts)
    for path in source_files([built.path], Data(**built.settings)):
        os.truncate(path, min(keep, path.stat().st_size))
    try:
        recording = opened(built)
        first = recording.read(0, 10)
    except InputError as error:
        assert str(tmp_path) in str(error)
    else:
        np.testing.assert_allclose(first[:, 1], counts[:10, 1])


@pytest.mark.parametrize(
    ("name", "lengths"),
    [
        ("kwd", [7680, 7680]),
        ("mcs_h5", [1000, 14360]),
        ("brw_4", [1000, 14360]),
        ("openephys_binary", [7680, 7680]),
        ("neuralynx", [100, 15260]),
        ("blackrock", [1000, 14360]),
        ("plexon", [15360]),
    ],
)
def test_single_file_makes_each_segment_a_part(builders, counts, tmp_path, name, lengths):
    built = builders[name](tmp_path, counts)
    assert [part.stop - part.start for part in opened(built, stream_mode="single-file").parts] == lengths
    as_one = opened(built)
    assert [segment.n_samples for segment in as_one.segments] == lengths
    assert [(part.start, part.stop) for part in as_one.parts] == [(0, 15360)]


@pytest.mark.parametrize("name", ["mcs_raw_binary", "brw_3", "maxwell", "openephys_legacy", "plexon"])
def test_neo_reads_the_built_files_as_we_do(builders, counts, tmp_path, name):
    """Guards against a builder and a reader that share a mistake."""
    built = builders[name](tmp_path, counts, *([(512,)] if name == "plexon" else []))
    reader = {
        "mcs_raw_binary": neo.rawio.RawMCSRawIO,
        "brw_3": neo.rawio.BiocamRawIO,
        "maxwell": neo.rawio.MaxwellRawIO,
        "openephys_legacy": neo.rawio.OpenEphysRawIO,
        "plexon": lambda path: neo.rawio.PlexonRawIO(path, progress_bar=False),
    }[name](str(built.path))
    reader.parse_header()
    stream = next(i for i in range(reader.signal_streams_count()) if reader.signal_channels_count(i) == 4)
    stored = reader.get_analogsignal_chunk(0, 0, 0, 14000, stream)
    theirs = reader.rescale_signal_raw_to_float(stored, "float64", stream) * (1000 if name == "plexon" else 1)
    recording = opened(built)
    centre = 512 * 6.3 if name == "maxwell" else 0  # neo leaves these unsigned
    np.testing.assert_allclose(recording.read(0, 14000) * recording.gain + centre, theirs, atol=1e-2)


def test_nwb_time_stamps_give_the_rate_and_the_pauses(builders, counts, tmp_path):
    built = builders["nwb"](tmp_path, np.tile(counts, (40, 1)))
    with h5py.File(built.path, "r+") as file:
        samples = np.arange(40 * 15360)
        file["acquisition/wide/timestamps"] = 7 + samples / 24414.0625 + 3.0 * (samples >= 500_001) + (samples >= 9)
        del file["acquisition/wide/starting_time"]
    recording = opened(built)
    assert (recording.rate_hz, recording.edges.tolist()) == (24414.0625, [0, 9, 500_001, 614_400])


def test_h5_key_chooses_among_datasets_series_and_wells(builders, counts, tmp_path):
    for name, source, copy in [
        ("hdf5", "rig/traces", "other"),
        ("nwb", "acquisition/wide", "acquisition/other"),
        ("maxwell", "wells/well000", "wells/other"),
    ]:
        built = builders[name](tmp_path, counts)
        with h5py.File(built.path, "r+") as file:
            file.copy(source, copy)
            file[copy + {"hdf5": "", "nwb": "/data", "maxwell": "/rec0000/groups/routed/raw"}[name]][0, 0] += 5
        with pytest.raises(InputError, match=r"more than one .* data\.h5_key to one of: .*other"):
            opened(built)
        with pytest.raises(InputError, match="called nothing"):
            opened(built, h5_key="nothing")
        assert opened(built, h5_key="other").read(0, 1)[0, 0] == pytest.approx(counts[0, 0] + 5)


def test_a_missing_hdf5_filter_is_named_before_any_sample_is_read(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("traces", (1000, 4), "i2", chunks=(100, 4), compression=401, allow_unknown_filter=True)
    with pytest.raises(InputError, match=r"filter 401.*HDF5_PLUGIN_PATH"):
        open_recording([tmp_path / "a.h5"], Data(sampling_rate=20000))


def test_channels_of_another_gain_are_scaled_to_the_common_one(builders, counts, tmp_path):
    built = builders["nwb"](tmp_path, counts)
    with h5py.File(built.path, "r+") as file:
        file["acquisition/wide/data"].attrs["offset"] = 0
        file["acquisition/wide/channel_conversion"][2] = 2
    recording = opened(built)
    np.testing.assert_allclose(recording.read(0, 99) * recording.gain, (counts[:99] + 100) * [0.5, 0.5, 2, 0.5])


def test_a_glob_of_files_that_belong_together_is_one_part(builders, counts, tmp_path):
    builders["neuralynx"](tmp_path, counts)
    recording = open_recording([tmp_path / "CSC*.ncs"], Data())
    assert (recording.n_samples, recording.n_columns, len(recording.parts)) == (15360, 4, 1)


def test_a_neuralynx_channel_that_lacks_a_record_is_refused(builders, counts, tmp_path):
    built = builders["neuralynx"](tmp_path, counts)
    content = (tmp_path / "CSC9.ncs").read_bytes()
    (tmp_path / "CSC9.ncs").write_bytes(content[: 16384 + 5 * 1044] + content[16384 + 6 * 1044 :])
    with pytest.raises(InputError, match=r"CSC9\.ncs is out of step"):
        opened(built)


def test_two_probes_in_one_folder_are_not_taken_for_parts(builders, counts, tmp_path):
    builders["spikeglx"](tmp_path, counts)
    for path in list(tmp_path.iterdir()):
        path.with_name(path.name.replace("imec0", "imec1")).write_bytes(path.read_bytes())
    with pytest.raises(InputError, match=r"several probes.*imec1"):
        open_recording([tmp_path], Data())


def test_the_header_wins_over_a_setting_and_says_so(builders, counts, tmp_path, caplog):
    recording = opened(builders["kwd"](tmp_path, counts), sampling_rate=30000, gain=0.195, nb_channels=5)
    assert (recording.rate_hz, recording.n_columns) == (20000, 4)
    assert [message.split()[0] for message in caplog.messages] == ["data.sampling_rate", "data.nb_channels"]


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("a.xyz", {}, "cannot be told.*data.file_format"),
        ("a.dat", {"file_format": "neuralinx"}, "Did you mean neuralynx"),
        ("a.dat", {"file_format": "nwb"}, "cannot be read as HDF5"),
        ("a.dat", {"file_format": "mcs_raw_binary"}, "no MC_DataTool header"),
        ("a.dat", {"sampling_rate": 20000}, r"Set data.data_dtype, data.nb_channels\."),
    ],
)
def test_a_wrong_or_unknown_format_is_named(tmp_path, counts, name, settings, message):
    counts.tofile(tmp_path / name)
    with pytest.raises(InputError, match=message):
        open_recording([tmp_path / name], Data(**settings))


def test_the_manuals_reader_class_works(tmp_path, counts):
    manual = (Path(__file__).parents[2] / "docs" / "formats.md").read_text(encoding="utf-8")
    (tmp_path / "rig_reader.py").write_text(re.search(r"```python\n(.*?)```", manual, re.S)[1], encoding="utf-8")
    (tmp_path / "a.rig").write_bytes(np.array([4, 25000], "<u4").tobytes() + counts.astype(">i2").tobytes())
    data = Data(file_format=f"{tmp_path / 'rig_reader.py'}:RigReader")
    recording = open_recording([tmp_path / "a.rig"], data)
    assert (recording.rate_hz, recording.gain, recording.probe.positions_um[3].tolist()) == (25000, 0.195, [0, 75])
    np.testing.assert_array_equal(recording.read(10, 900), counts[10:900])
    assert source_files([tmp_path / "a.rig"], data) == [tmp_path / "a.rig", tmp_path / "rig_reader.py"]


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("import no_such_module", "cannot be loaded.*no_such_module"),
        ("class Other: pass", "has no class Reader"),
        ("Reader = str", "lacks n_samples and n_columns and read"),
        ("class Reader(str):\n n_samples = n_columns = 2\n def read(self, *span): return [1]", r"gave shape \(1,\)"),
    ],
)
def test_a_faulty_reader_class_is_explained(tmp_path, code, message):
    (tmp_path / "reader.py").write_text(code)
    with pytest.raises(InputError, match=message):
        open_recording([tmp_path / "reader.py"], Data(file_format=f"{tmp_path / 'reader.py'}:Reader"))
