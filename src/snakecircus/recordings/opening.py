"""From a recording's paths and its `data` settings to a Recording."""

import importlib
import logging
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import accumulate
from pathlib import Path

import numpy as np

from snakecircus.errors import InputError
from snakecircus.recordings.catalogue import FORMATS, files_of, format_of
from snakecircus.recordings.joining import SAME_WITHIN, check_alike, find_overlap
from snakecircus.recordings.recording import Recording, Segment
from snakecircus.recordings.streams import part_names, part_paths
from snakecircus.settings.sections import Data
from snakecircus.store.filtered import Part

logger = logging.getLogger(__name__)

# The keys of `data` that only some formats use.
USED_ONLY_BY = {"data_offset": ("raw_binary",), "h5_key": ("hdf5", "nwb", "mcs_h5", "brw", "maxwell")}


def open_recording(paths: Sequence[Path | str], data: Data) -> Recording:
    """Reads headers only."""
    found, file_format = _locate(paths, data)
    segments: list[Segment] = []
    lengths: dict[str, int] = {}
    for path, name in zip(found, part_names(found), strict=True):
        own = [_completed(segment, path, data) for segment in _read_segments(path, file_format, data)]
        segments += own
        check_alike(path, own, found[0], segments[0])
        if data.stream_mode == "single-file":
            lengths |= {f"{name} segment {index}": segment.n_samples for index, segment in enumerate(own, 1)}
        else:
            lengths[name] = sum(segment.n_samples for segment in own)
    first = segments[0]
    assert first.rate_hz is not None and first.gain is not None
    _warn_of_contradictions(found[0], first, data)
    _warn_of_unused_keys(found[0], file_format, data)
    stops = accumulate(lengths.values())
    parts = tuple(Part(name, stop - size, stop) for (name, size), stop in zip(lengths.items(), stops, strict=True))
    if overlap := find_overlap(segments):
        logger.warning(f"{overlap} Their spikes will be counted twice.")
    delays = first.delays_samples if data.align_channels else None
    span = _span(data, first.rate_hz, parts[-1].stop)
    return Recording(tuple(segments), parts, file_format, first.rate_hz, _common_gain(first), delays, span)


def source_files(paths: Sequence[Path | str], data: Data) -> list[Path]:
    """Every file whose change changes what `open_recording` reads."""
    found, file_format = _locate(paths, data)
    if file_format == "spikeinterface":
        from snakecircus.recordings.formats.spikeinterface import files_behind

        return list(dict.fromkeys(file for path in found for file in files_behind(path)))
    files = [file for path in found for file in files_of(path, file_format)]
    code = Path(file_format.rpartition(":")[0]).expanduser()
    return list(dict.fromkeys([*files, code] if code.suffix == ".py" else files))


def _locate(paths: Sequence[Path | str], data: Data) -> tuple[list[Path], str]:
    """One path for each part, and the format. Files that belong together, such as `*.ncs`, are one part."""
    found = part_paths(paths, data.stream_mode)
    file_format = format_of(found[0], data.file_format)
    parts: list[Path] = []
    covered: set[Path] = set()
    for path in found:
        if path not in covered:
            parts.append(path)
            covered.update(files_of(path, file_format) if file_format in FORMATS else [])
    return parts, file_format


def _reader(file_format: str) -> Callable[[Path, Data], list[Segment]]:
    if file_format in FORMATS:
        module, function = FORMATS[file_format].reader.split(":")
        return getattr(importlib.import_module(f"snakecircus.recordings.formats.{module}"), function)
    if ":" in file_format:
        from snakecircus.recordings.formats.custom import own_reader

        return own_reader(file_format)
    from snakecircus.recordings.formats.vendors import neo_reader

    return neo_reader(file_format)


def _read_segments(path: Path, file_format: str, data: Data) -> list[Segment]:
    reader = _reader(file_format)
    with _blaming(path, file_format):
        if path.is_dir() and file_format in FORMATS and not FORMATS[file_format].in_folder:
            raise InputError(f"{path} is a folder, but a recording in the format {file_format} is a file.")
        if not path.is_dir() and path.stat().st_size == 0:
            raise InputError(f"{path} is empty: it has 0 bytes.")
        segments = [segment for segment in reader(path, data) if segment.n_samples and segment.n_columns]
    if not segments:
        raise InputError(f"{path} holds no continuous samples.")
    return [replace(segment, read=_blaming(path, file_format)(segment.read)) for segment in segments]


@contextmanager
def _blaming(path: Path, file_format: str) -> Iterator[None]:
    """Libraries meet a damaged file with any kind of exception."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{path} cannot be read as {file_format} ({type(error).__name__}: {str(error)[:300]}). "
            "Check data.file_format, and that the file is whole."
        ) from error


def _completed(segment: Segment, path: Path, data: Data) -> Segment:
    """Fills in from the settings what the header does not say."""
    rate_hz = segment.rate_hz or data.sampling_rate
    if rate_hz == "auto" or not 0 < rate_hz < math.inf:
        raise InputError(f"{path} does not give its sampling rate. Set data.sampling_rate.")
    stated, zero = np.asarray(np.nan if segment.gain is None else segment.gain, float), segment.zero
    gain = np.where(np.isfinite(stated) & (stated != 0), stated, 1.0 if data.gain == "auto" else data.gain)
    if data.dtype_offset != "auto":
        zero = data.dtype_offset
    elif zero is None:
        zero = 2.0 ** (8 * segment.dtype.itemsize - 1) if segment.dtype.kind == "u" else 0.0
    return replace(segment, rate_hz=float(rate_hz), gain=gain, zero=zero)


def _span(data: Data, rate_hz: float, n_samples: int) -> tuple[int, int] | None:
    """A range that ends after the recording ends with it, so that one range can serve a whole batch."""
    seconds = n_samples / rate_hz
    if data.stop_s != "auto" and data.stop_s <= data.start_s:
        raise InputError(f"data.stop_s ({data.stop_s:g}) must be later than data.start_s ({data.start_s:g}).")
    if data.start_s >= seconds:
        raise InputError(f"data.start_s is {data.start_s:g}, but the recording lasts only {seconds:.6g} s.")
    stop = n_samples if data.stop_s == "auto" else round(min(data.stop_s, seconds) * rate_hz)
    span = round(data.start_s * rate_hz), stop
    return None if span == (0, n_samples) else span


def _common_gain(segment: Segment) -> float:
    """Columns with another gain are scaled to this one as they are read."""
    gains = np.broadcast_to(np.asarray(segment.gain, float), segment.n_columns)
    electrodes = np.sort(np.abs(np.delete(gains, segment.auxiliary)))
    return float(electrodes[len(electrodes) // 2]) if len(electrodes) else 1.0


def _warn_of_contradictions(path: Path, segment: Segment, data: Data) -> None:
    electrodes = segment.n_columns - len(segment.auxiliary)
    in_file = {
        "sampling_rate": segment.rate_hz or 0,
        "gain": _common_gain(segment),
        "nb_channels": electrodes if data.nb_channels == electrodes else segment.n_columns,
    }
    for key, value in in_file.items():
        if (typed := getattr(data, key)) != "auto" and not math.isclose(typed, value, rel_tol=SAME_WITHIN):
            logger.warning(f"data.{key} is {typed:g}, but {path} says {value:g}, which is used. Remove the setting.")
    if data.data_dtype not in ("auto", segment.dtype.name):
        logger.warning(f"data.data_dtype is {data.data_dtype}, but {path} says {segment.dtype.name}, which is used.")


def _warn_of_unused_keys(path: Path, file_format: str, data: Data) -> None:
    for key, formats in USED_ONLY_BY.items():
        if getattr(data, key) and file_format not in formats:
            logger.warning(f"data.{key} does nothing for {path}, which is read as {file_format}. Remove the setting.")
