import numpy as np
import pytest

from snakecircus.errors import InputError
from snakecircus.settings.sections import Validating
from snakecircus.validating.inputs import check_known_cell, check_trace, known_cell_file, read_known_samples

N_SAMPLES = 100000
SAMPLES = np.arange(500, 90000, 2000)
SIGNAL = np.rint(np.random.default_rng(0).normal(0, 300, N_SAMPLES))


def test_the_trace_is_looked_for_beside_the_recording_unless_a_file_is_named(tmp_path):
    paths, usual = [tmp_path / "day1.dat"], tmp_path / "m1" / "m1.juxta.dat"
    assert known_cell_file(Validating(), paths, "m1") is None
    assert check_known_cell(Validating(), paths, "m1", N_SAMPLES, 20000) is None
    usual.parent.mkdir()
    (SIGNAL + 32768).astype(np.uint16).tofile(usual)
    assert known_cell_file(Validating(), paths, "m1") == usual
    assert str(usual) in check_known_cell(Validating(), paths, "m1", N_SAMPLES, 20000)
    assert known_cell_file(Validating(juxta_file="a.dat"), paths, "m1").name == "a.dat"
    assert known_cell_file(Validating(juxta_file="a.dat", juxta_spikes="b.npy"), paths, "m1").name == "b.npy"


@pytest.mark.parametrize("key", ["juxta_file", "juxta_spikes"])
@pytest.mark.parametrize("name", ["gone.npy", "gone.txt"])
def test_a_named_file_must_exist(tmp_path, key, name):
    with pytest.raises(InputError, match=f"validating.{key}.*{name}"):
        check_known_cell(Validating(**{key: str(tmp_path / name)}), ["m1.dat"], "m1", N_SAMPLES, 20000)


@pytest.mark.parametrize(
    ("stored", "declared", "message"),
    [
        (SIGNAL.astype(np.int16)[:-10], "int16", "wrong length.*99,990 samples.*has 100,000"),
        (SIGNAL.astype(np.int16)[:0], "int16", "wrong length"),
        (SIGNAL.astype(np.float32), "uint16", "would fit validating.juxta_dtype: .*float32"),
        (SIGNAL.astype(np.int16), "uint16", "juxta_dtype: int16"),
        ((SIGNAL + 32768).astype(np.uint16), "int16", "juxta_dtype: uint16"),
        (SIGNAL.astype(np.int32), "float32", "juxta_dtype: int32"),
        ((SIGNAL * 1e-7).astype(np.float32), "int32", "juxta_dtype: float32"),
    ],
)
def test_a_trace_of_the_wrong_length_or_type_is_named(tmp_path, stored, declared, message):
    stored.tofile(tmp_path / "juxta.dat")
    with pytest.raises(InputError, match=message):
        check_trace(tmp_path / "juxta.dat", declared, N_SAMPLES)
    if len(stored) == N_SAMPLES:
        check_trace(tmp_path / "juxta.dat", stored.dtype.name, N_SAMPLES)


@pytest.mark.parametrize("array", [SAMPLES.astype(np.uint32), SAMPLES[::-1, None].astype(">f8"), SAMPLES[None] + 0.25])
def test_arrays_of_any_type_order_and_shape_give_the_same_samples(tmp_path, array):
    np.save(tmp_path / "times.npy", array)
    assert np.array_equal(read_known_samples(tmp_path / "times.npy", N_SAMPLES, 20000), SAMPLES)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("\n".join(map(str, SAMPLES)), "utf-8"),
        ("sample\r\n" + "".join(f"{sample}\r\n" for sample in SAMPLES), "utf-16"),
        ("# cell 1\n" + "".join(f"   {sample:.7e}\n" for sample in SAMPLES), "utf-8-sig"),
        ("".join(f"{sample},0;\n" for sample in SAMPLES), "cp1252"),
        (" ".join(map(str, SAMPLES)), "utf-8"),
        (",".join(map(str, SAMPLES)) + "\r\n", "utf-8"),
        (str(SAMPLES.tolist()), "utf-8"),
    ],
    ids=["plain", "windows", "matlab", "decimal commas", "row", "csv row", "list"],
)
def test_text_however_it_was_saved_gives_the_same_samples(tmp_path, text, encoding):
    (tmp_path / "times.txt").write_bytes(text.encode(encoding))
    assert np.array_equal(read_known_samples(tmp_path / "times.txt", N_SAMPLES, 20000), SAMPLES)


@pytest.mark.parametrize("separator", ["\n", ",", " "], ids=["column", "csv row", "row"])
@pytest.mark.parametrize(("header", "size"), [("time_ms", 20), ("# time (s)", 20000), ("The cell\nsample", 1)])
def test_a_headers_unit_is_obeyed_above_a_row_as_above_a_column(tmp_path, separator, header, size):
    (tmp_path / "times.txt").write_text(f"{header}\n" + separator.join(f"{time:g}" for time in SAMPLES / size))
    assert np.array_equal(read_known_samples(tmp_path / "times.txt", N_SAMPLES, 20000), SAMPLES)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (SAMPLES / 20000, "look like seconds or ms"),
        (SAMPLES / 20 + 0.05, "look like seconds or ms"),
        (SAMPLES + 10**6, "45 of 45 times lie outside"),
        (SAMPLES[:5], "5 spikes, too few to learn from"),
        (SAMPLES[:0], "0 spikes, too few to learn from"),
        (np.r_[SAMPLES, np.nan], "NaN"),
        (np.c_[SAMPLES, SAMPLES], r"shape \(45, 2\)"),
        (np.array([{"times": 1}]), "not a whole NumPy array of numbers"),
    ],
)
def test_unusable_times_are_refused_with_the_cause(tmp_path, array, message):
    np.save(tmp_path / "times.npy", array)
    with pytest.raises(InputError, match=f"validating.juxta_spikes.*{message}"):
        read_known_samples(tmp_path / "times.npy", N_SAMPLES, 20000)


def test_a_few_stray_or_repeated_times_are_dropped_and_counted(tmp_path, caplog):
    np.save(tmp_path / "times.npy", np.r_[-1, SAMPLES, SAMPLES[:3], N_SAMPLES])
    assert np.array_equal(read_known_samples(tmp_path / "times.npy", N_SAMPLES, 20000), SAMPLES)
    assert "2 of 50 times lie outside" in caplog.text
    assert "3 repeated" in caplog.text
