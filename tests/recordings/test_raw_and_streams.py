import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from snakecircus.errors import InputError
from snakecircus.recordings.layout import whole_probe, without_channels
from snakecircus.recordings.opening import open_recording, source_files
from snakecircus.recordings.recording import Recording, Segment
from snakecircus.settings.sections import Data


def raw(**settings):
    return Data(**{"sampling_rate": 20000, "data_dtype": "int16", "nb_channels": 2} | settings)


def write_parts(folder, names):
    """Part number i holds 10 * (i + 1) samples of the value i."""
    for index, name in enumerate(names):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        np.full((10 * (index + 1), 2), index, "i2").tofile(folder / name)


@pytest.mark.parametrize(
    ("size", "message"),
    [
        (33 * 2 * 1001, r"66066 bytes.* 32 int16 channels.*would fit: .*33.*data\.nb_channels"),
        (32 * 2 * 1000 - 1, r"63999 bytes.*63 bytes are left over\. No channel count fits"),
        (0, "empty: it has 0 bytes"),
    ],
)
def test_a_size_that_does_not_fit_is_explained(tmp_path, size, message):
    (tmp_path / "a.dat").write_bytes(bytes(size))
    with pytest.raises(InputError, match=message):
        open_recording([tmp_path / "a.dat"], raw(nb_channels=32))


def test_each_key_changes_how_bytes_are_read(tmp_path):
    np.array([1, 2, 3, 65535], "<u2").tofile(tmp_path / "a.dat")

    def read(**settings):
        recording = open_recording([tmp_path / "a.dat"], raw(**settings))
        return (recording.read(0, recording.n_samples) * recording.gain).tolist()

    assert read() == [[1, 2], [3, -1]]
    assert read(nb_channels=4) == [[1, 2, 3, -1]]
    (tmp_path / "a.prb").write_text("total_nb_channels = 4\nchannel_groups = {0: {'channels': [1]}}")
    assert read(nb_channels="auto", mapping=str(tmp_path / "a.prb")) == [[1, 2, 3, -1]]
    assert read(data_offset=4) == [[3, -1]]
    assert read(gain=0.5) == [[0.5, 1], [1.5, -0.5]]
    assert read(data_dtype="uint16") == [[-32767, -32766], [-32765, 32767]]
    assert read(data_dtype="uint16", dtype_offset=2) == [[-1, 0], [1, 65533]]
    assert open_recording([tmp_path / "a.dat"], raw(sampling_rate=24414.0625)).rate_hz == 24414.0625


def test_samples_beyond_two_to_the_32_are_exact(tmp_path):
    place = 2**32 + 12345
    with open(tmp_path / "a.dat", "wb") as file:  # sparse, so it takes no room
        file.seek(2 * place)
        file.write(np.array([7, 8, 9], "i2").tobytes())
    recording = open_recording([tmp_path / "a.dat"], raw(nb_channels=1))
    assert recording.n_samples == recording.parts[0].stop == place + 3
    assert recording.read(place - 1, place + 3).ravel().tolist() == [0, 7, 8, 9]
    os.remove(tmp_path / "a.dat")


@pytest.mark.parametrize(
    ("names", "strangers", "path", "stream_mode"),
    [
        (["m1_1.dat", "m1_2.dat", "m1_10.dat"], ["m1_0.dat", "m2_3.dat", "m1_3.lfp"], "m1_1.dat", "multi-files"),
        (["a_231231_235900.dat", "a_240101_000000.dat"], ["b_240101_000100.dat"], "a_231231_235900.dat", "multi-files"),
        (["a_t0.imec0.bin", "a_t1.imec0.bin"], ["a_t0.imec1.bin"], "a_t0.imec0.bin", "multi-files"),
        (["day1/a.dat", "day2/a.dat", "day10/a.dat"], ["night3/a.dat"], "day1/a.dat", "multi-folders"),
        (["d1/x1/d1.dat", "d2/x1/d2.dat"], [], "d1/x1/d1.dat", "multi-folders"),
        (["p1.dat", "p2.dat", "p10.dat"], ["q.dat"], "p*.dat", "none"),
        (["[x] {1}.dat"], ["x {1}.dat"], "[x] {1}.dat", "none"),
        (["p1.dat"], ["p2.dat"], "p1.dat", "none"),
    ],
)
def test_parts_are_found_in_natural_order(tmp_path, names, strangers, path, stream_mode):
    write_parts(tmp_path, [*names, *strangers])
    recording = open_recording([tmp_path / path], raw(stream_mode=stream_mode))
    assert [part.name for part in recording.parts] == names
    for index, part in enumerate(recording.parts):
        assert recording.read(part.start, part.stop).tolist() == [[index, index]] * 10 * (index + 1)
    assert source_files([tmp_path / path], raw(stream_mode=stream_mode)) == [tmp_path / name for name in names]


def test_a_list_keeps_its_order(tmp_path):
    write_parts(tmp_path, ["b.dat", "a.dat"])
    recording = open_recording([tmp_path / "b.dat", tmp_path / "a.dat"], raw())
    assert [(part.name, part.start, part.stop) for part in recording.parts] == [("b.dat", 0, 10), ("a.dat", 10, 30)]


@pytest.mark.parametrize(
    ("paths", "stream_mode", "message"),
    [
        (["a.dat", "a*.dat"], "none", "listed twice"),
        (["b.dat"], "none", "b.dat does not exist"),
        (["b*.dat"], "none", "Nothing matches"),
        (["a.dat"], "multi-files", "no number"),
    ],
)
def test_faulty_paths_are_named(tmp_path, paths, stream_mode, message):
    write_parts(tmp_path, ["a.dat"])
    with pytest.raises(InputError, match=message):
        open_recording([tmp_path / path for path in paths], raw(stream_mode=stream_mode))


def test_a_glob_never_takes_results_for_parts(tmp_path):
    write_parts(tmp_path, ["a/a.filtered.dat"])
    with pytest.raises(InputError, match="Nothing matches"):
        open_recording([tmp_path / "**" / "*.dat"], raw())


def test_a_key_that_the_format_does_not_use_is_named(tmp_path, caplog):
    np.save(tmp_path / "a.npy", np.ones((100, 4)))
    assert open_recording([tmp_path / "a.npy"], Data(sampling_rate=20000, data_offset=8, h5_key="x")).n_samples == 100
    assert [message.split()[0] for message in caplog.messages] == ["data.data_offset", "data.h5_key"]


def test_parts_that_differ_in_channels_are_refused(tmp_path):
    np.save(tmp_path / "1.npy", np.ones((100, 4))), np.save(tmp_path / "2.npy", np.ones((100, 5)))
    with pytest.raises(InputError, match=r"2\.npy has 5 channels.*1\.npy starts with 4"):
        open_recording([tmp_path / "*.npy"], Data(sampling_rate=20000))


@given(st.lists(st.integers(0, 50), max_size=6), st.integers(0, 50), st.integers(0, 50))
def test_reading_does_not_depend_on_how_samples_are_split(pauses, start, stop):
    stored = np.arange(150, dtype="i2").reshape(50, 3)
    whole = Segment(50, 3, stored.dtype, lambda low, high: stored[low:high], 1.0, 1.0, 0.0)
    recording = Recording(tuple(whole.split(sorted(pauses))), (), "", 1.0, 1.0)
    start, stop = sorted([start, stop])
    np.testing.assert_array_equal(recording.read(start, stop, np.array([0, 2])), stored[start:stop, [0, 2]])


def test_mapping_and_dead_channels_choose_the_columns(tmp_path, builders, counts, caplog):
    recording = open_recording([builders["openephys_binary"](tmp_path, counts).path], Data())
    (tmp_path / "a.prb").write_text("channel_groups = {0: {'channels': [1, 2, 3], 'geometry': {1: 0, 2: 20, 3: 40}}}")
    data = Data(mapping=str(tmp_path / "a.prb"))
    probe = whole_probe(recording, data)
    assert probe.columns.tolist() == [1, 2]
    assert "auxiliary channels, left out: [3]" in caplog.text
    assert without_channels(probe, {0: [1]}, recording.n_columns).columns.tolist() == [2]
    with pytest.raises(InputError, match="dead_channels names channel 4"):
        without_channels(probe, [4], recording.n_columns)
    with pytest.raises(InputError, match="No channel is left"):
        without_channels(probe, [1, 2], recording.n_columns)


def test_without_geometry_few_channels_are_one_group_and_many_need_a_mapping(tmp_path, caplog):
    np.zeros(16 * 256, "i2").tofile(tmp_path / "a.dat")
    probe = whole_probe(open_recording([tmp_path / "a.dat"], raw(nb_channels=16)), raw())
    assert len(probe.near(0, probe.radius_um)) == 16 and "data.mapping" in caplog.text
    with pytest.raises(InputError, match=r"256 channels.*data\.mapping"):
        whole_probe(open_recording([tmp_path / "a.dat"], raw(nb_channels=256)), raw())
