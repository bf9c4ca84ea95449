"""The files that describe the known cell: which one is meant, how it is read, and what can be wrong with it."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from snakecircus.errors import InputError
from snakecircus.settings.sections import Validating
from snakecircus.textfiles.headers import SECONDS, plain_words, unit_in
from snakecircus.textfiles.numbers import parse_number
from snakecircus.textfiles.reading import MAX_RECORDS_BYTES, read_text
from snakecircus.textfiles.records import read_records

FEWEST_KNOWN_SPIKES = 30
SAMPLE_TYPES = ("int8", "uint8", "int16", "uint16", "int32", "uint32", "float32", "int64", "uint64", "float64")
SPIKES_KEY = "validating.juxta_spikes"

log = logging.getLogger(__name__)


def known_cell_file(validating: Validating, paths: Sequence[Path | str], name: str) -> Path | None:
    """The spike times or the trace of the known cell. None means that there is nothing to validate."""
    if named := validating.juxta_spikes or validating.juxta_file:
        return Path(named)
    first = Path(paths[0])
    usual = (first.parent / stem / f"{stem}.juxta.dat" for stem in (name, first.stem))
    return next((path for path in usual if path.is_file()), None)


def check_known_cell(
    validating: Validating, paths: Sequence[Path | str], name: str, n_samples: int, rate_hz: float
) -> str | None:
    """What can be checked in a moment. Returns a line that says what was understood."""
    path = known_cell_file(validating, paths, name)
    if path is None:
        return None
    if validating.juxta_spikes:
        times_s = read_known_samples(path, n_samples, rate_hz) / rate_hz
        return (
            f"{len(times_s)} known spike times in {path}, the first at {times_s[0]:.6g} s, over {np.ptp(times_s):.6g} s"
        )
    check_trace(path, validating.juxta_dtype, n_samples)
    return f"juxtacellular trace of {validating.juxta_dtype} in {path}"


def read_trace(path: Path, dtype: str, start: int, stop: int) -> np.ndarray:
    return np.fromfile(path, dtype, stop - start, offset=start * np.dtype(dtype).itemsize)


def check_trace(path: Path, dtype: str, n_samples: int) -> None:
    if not path.is_file():
        raise InputError(f"validating.juxta_file: {path} {'is not a file' if path.exists() else 'does not exist'}.")
    if path.suffix.lower() == ".npy":
        raise InputError(
            f"validating.juxta_file: {path} is a NumPy file. Save a trace as bare samples, with `tofile`; "
            f"give spike times as {SPIKES_KEY}."
        )
    size, width = path.stat().st_size, np.dtype(dtype).itemsize
    if size != n_samples * width:
        fitting = " or ".join(other for other in SAMPLE_TYPES if size == n_samples * np.dtype(other).itemsize)
        fix = f"Its size would fit validating.juxta_dtype: {fitting}." if fitting else (
            "Check validating.juxta_dtype. The trace must be one channel without a header, with the recording's "
            f"rate, start and length; otherwise give the spike times as {SPIKES_KEY}."
        )  # fmt: skip
        raise InputError(
            f"{path} has the wrong length: {size:,} bytes are {size / width:,.10g} samples of {dtype}, "
            f"but the recording has {n_samples:,}. {fix}"
        )
    starts = np.linspace(0, n_samples, 20, endpoint=False).astype(int).tolist()
    excerpt = np.concatenate([read_trace(path, dtype, start, start + 20000) for start in starts])
    if likelier := _likelier_type(excerpt):
        raise InputError(f"{path} looks like {likelier}, not {dtype}. Set validating.juxta_dtype: {likelier}.")


def _likelier_type(values: np.ndarray) -> str | None:
    """Another type of the same width, if the bytes make no sense as the declared one."""
    bits = 8 * values.itemsize
    if bits >= 32 and values.any():
        with np.errstate(invalid="ignore"):
            sizes = np.abs(values[values.view(f"int{bits}") != 0].view(f"float{bits}"))
            sensible = np.mean((sizes > 1e-20) & (sizes < 1e12)) > 0.5
        if sensible != (values.dtype.kind == "f"):
            return f"float{bits}" if sensible else f"int{bits}"
    if values.dtype.kind == "f":
        return None
    # With the wrong sign, a trace leaps across the whole range each time that it passes zero or the middle.
    other = f"int{bits}" if values.dtype.kind == "u" else f"uint{bits}"
    if len(np.unique(values)) <= 2:  # pulses, which may truly span the range
        return None
    readings = (values.astype(float), values.view(other).astype(float))
    own_leaps, other_leaps = (np.sum(np.abs(np.diff(reading)) > 0.75 * 2.0**bits) for reading in readings)
    return other if own_leaps > 10 * other_leaps else None


def read_known_samples(path: Path, n_samples: int, rate_hz: float) -> np.ndarray:
    """Ascending int64 samples inside the recording, each once."""
    source = f"{SPIKES_KEY}: {path}"
    times = _read_array(path) if path.suffix.lower() == ".npy" else _read_text(path, rate_hz)
    if not np.isfinite(times).all():
        raise InputError(f"{source} holds NaN or infinite times. Remove them.")
    fractional = times != np.rint(times)
    # Samples may have fractions, but then they reach far into the recording.
    if fractional.any() and times.max() < n_samples / 5:
        raise InputError(
            f"{source} has times such as {times[fractional][0]:g} that end at {times.max():g}, in a recording of "
            f"{n_samples:,} samples. They look like seconds or ms: give whole samples, counted from 0, or name the "
            "unit in a header such as `time_s`."
        )
    inside = (times >= 0) & (np.rint(times) < n_samples)
    if not inside.all():
        outside = f"{source}: {np.sum(~inside)} of {len(times)} times lie outside the recording's {n_samples:,} samples"
        if inside.mean() < 0.5:
            raise InputError(f"{outside}. Give them in samples, counted from the recording's start.")
        log.warning(f"{outside}, and were left out.")
    samples = np.unique(np.rint(times[inside]).astype(np.int64))
    if len(samples) < inside.sum():
        log.warning(f"{source}: {inside.sum() - len(samples)} repeated times were counted once.")
    require_enough(len(samples), source, "Give more of the cell's spikes, in samples.")
    return samples


def _read_text(path: Path, rate_hz: float) -> np.ndarray:
    """A column, or one long row as MATLAB and `print` write a vector."""
    text = read_text(path, SPIKES_KEY, MAX_RECORDS_BYTES)
    rows = re.findall(r"(?m)^[ \t\[\",;]*[-+.\d].*", text)
    if len(rows) == 1:
        header = text.partition(rows[0])[0].strip().rpartition("\n")[2].strip('#/",; \t')
        times, unit = _numbers_in(rows[0], path), unit_in(plain_words(header))
        return np.rint(times * SECONDS[unit] * rate_hz) if unit in SECONDS else times
    records = read_records(path, SPIKES_KEY, "n", "timestep")
    samples = records.samples(rate_hz)[:, 0]
    return samples if records.units == ["timestep"] else np.rint(samples)


def _numbers_in(row: str, path: Path) -> np.ndarray:
    separators = r"[\s;]+" if ";" in row or "\t" in row else r"[\s,]+"
    try:
        return np.array([parse_number(cell) for cell in re.split(separators, row.strip("[],; \t"))], float)
    except ValueError:
        raise InputError(f"{SPIKES_KEY}: {path} is one row, with more in it than numbers.") from None


def _read_array(path: Path) -> np.ndarray:
    try:
        with path.open("rb") as file:
            array = np.lib.format.read_array(file, allow_pickle=False)
    except OSError as error:
        raise InputError(f"{SPIKES_KEY}: {path} cannot be read: {error.strerror}.") from None
    except (ValueError, EOFError, MemoryError):
        raise InputError(f"{SPIKES_KEY}: {path} is not a whole NumPy array of numbers. Use `numpy.save`.") from None
    if array.dtype.kind not in "iuf" or array.squeeze().ndim > 1:
        raise InputError(
            f"{SPIKES_KEY}: {path} holds {array.dtype} of shape {array.shape}. Give one row or column of samples."
        )
    return array.astype(float).ravel()


def require_enough(count: int, source: str, fix: str) -> None:
    if count < FEWEST_KNOWN_SPIKES:
        raise InputError(
            f"{source} gives {count} spikes, too few to learn from: BEER needs {FEWEST_KNOWN_SPIKES}. {fix}"
        )
