"""SpikeGLX: a `.bin` of interleaved samples and the `.meta` that describes it."""

import logging
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from snakecircus.errors import InputError
from snakecircus.probes.building import from_probeinterface
from snakecircus.probes.probe import Probe
from snakecircus.recordings.catalogue import files_of, samples_file
from snakecircus.recordings.formats.compressed import int16_samples
from snakecircus.recordings.formats.neuropixels import catalogued, catalogued_delays, delays_from, reference_channels
from snakecircus.recordings.geometry import probe_at
from snakecircus.recordings.joining import find_overlap
from snakecircus.recordings.recording import Segment, Source
from snakecircus.settings.sections import Data

logger = logging.getLogger(__name__)

Meta = dict[str, str]

# `version` tells the probe, and whether this is the original, CatGT's output or an export.
NAME = re.compile(r"(?P<gate>(?P<run>.*)_g\d+)_t\d*(?P<version>.*)")
# For files too old to name their probe's part number.
PART_NUMBERS = {"0": "NP1000", "21": "NP2000", "24": "NP2010"}


def read_spikeglx(path: Path, data: Data) -> list[Segment]:
    """In a folder, the gates and triggers of one probe are the segments."""
    files = sample_files(path)
    if not files:
        raise InputError(f"There is no SpikeGLX .ap.bin file at {path}.")
    names = ", ".join(str(file.relative_to(path)) if path.is_dir() else file.name for file in files[:8])
    if len(set(map(version_of, files))) > 1:
        raise InputError(f"{path} holds several probes or copies. Give the files of one as the path, among: {names}.")
    segments = [_read_file(file, data) for file in files]
    if overlap := find_overlap(segments):
        raise InputError(f"{overlap} Join them with CatGT, which drops what is repeated, or give one as the path.")
    if len(set(map(run_of, files))) > 1:
        logger.warning(f"{path} holds several runs, which are sorted as one recording in this order: {names}.")
    return segments


def sample_files(path: Path) -> list[Path]:
    files = [file for file in files_of(path, "spikeglx") if file.suffix in (".bin", ".cbin")]
    return [file for file in files if file in (path, samples_file(file, ".bin"))]


def run_of(file: Path) -> str:
    return name["run"] if (name := NAME.fullmatch(file.stem)) else file.stem


def version_of(file: Path) -> str:
    return name["version"] if (name := NAME.fullmatch(file.stem)) else file.stem.partition(".")[2]


def _read_file(path: Path, data: Data) -> Segment:
    meta_path = path.with_suffix(".meta")
    if not meta_path.is_file():
        raise InputError(f"{meta_path}, which describes {path.name}, does not exist.")
    lines = meta_path.read_text(encoding="utf-8-sig", errors="replace").splitlines()
    meta = {key.strip("~ "): value.strip() for key, _, value in (line.partition("=") for line in lines)}
    segment = int16_samples(path, int(meta["nSavedChans"]))
    if 2 * segment.n_samples * segment.n_columns < int(meta.get("fileSizeBytes", 0)):
        logger.warning(f"{path} is shorter than {meta_path.name} says. Was it copied in full?")
    if meta.get("typeThis") == "nidq":
        n_electrodes = int(meta["snsMnMaXaDw"].split(",")[0])
        gain = float(meta["niAiRangeMax"]) / int(meta.get("niMaxInt", 32768)) / float(meta["niMNGain"]) * 1e6
        segment = replace(segment, rate_hz=float(meta["niSampRate"]), gain=gain)
        channels = np.arange(n_electrodes)
    else:
        saved = re.findall(r"\((AP|LF)(\d+);", meta["snsChanMap"])
        n_electrodes, channels = len(saved), np.array([int(channel) for _, channel in saved], int)
        rest = (0, segment.n_columns - n_electrodes)
        delays = _delays(path, meta)
        segment = replace(
            segment,
            rate_hz=float(meta["imSampRate"]),
            gain=np.pad(_imec_gains(meta, saved), rest, constant_values=np.nan),
            probe=None if data.mapping else _probe(meta_path, meta, channels),
            delays_samples=None if delays is None else np.pad(delays[channels], rest),
        )
    auxiliary = tuple(range(n_electrodes, segment.n_columns))
    return replace(segment, auxiliary=auxiliary, unused=_unused(meta, channels), source=_source(path, meta))


def _part_number(meta: Meta) -> str:
    if "imProbeOpt" in meta:  # phase 3A, a prototype of Neuropixels 1.0
        return "NP1010"
    kind = meta.get("imDatPrb_type", "")
    return meta.get("imDatPrb_pn") or PART_NUMBERS.get(kind, f"NP{kind}")


def _entries(table: str) -> list[list[str]]:
    """`(a,b)(c d)(e:f)` as rows, the header first."""
    return [re.split(r"[,: ]", entry.strip()) for entry in re.findall(r"\((.*?)\)", table)]


def _imec_gains(meta: Meta, saved: list[tuple[str, str]]) -> np.ndarray:
    """µV per count of each saved band and channel."""
    header, *rows = _entries(meta["imroTbl"])
    facts = getattr(catalogued(_part_number(meta)), "annotations", {})
    # Only probes like Neuropixels 1.0 have a gain for each channel. The tables of NP1110 have one in their header.
    each_its_own = len(rows[0]) == (5 if "imProbeOpt" in meta else 6)
    each_its_own = each_its_own and float(meta.get("imChan0apGain", rows[0][3])) == float(rows[0][3])

    def amplification(band: str, channel: str) -> float:
        place = 3 if band == "AP" else 4
        if each_its_own:
            return float(rows[int(channel)][place])
        stated = header[place] if len(header) == 6 else facts.get(f"{band.lower()}_gain", "nan")
        return float(meta.get(f"imChan0{band.lower()}Gain", stated))

    most = int(meta.get("imMaxInt", 2 ** (facts.get("adc_bit_depth", 10) - 1)))
    return float(meta["imAiRangeMax"]) / most / np.array([amplification(*one) for one in saved]) * 1e6


def _delays(path: Path, meta: Meta) -> np.ndarray | None:
    """CatGT aligns the channels unless it is told not to."""
    commands = [command for key, command in meta.items() if key.startswith("catGTCmdline")]
    if not all("-no_tshift" in command for command in commands) or ("_tcat" in path.name and not commands):
        return None
    if "muxTbl" not in meta:
        return catalogued_delays(_part_number(meta))
    # The header of this map counts the channels of each band that were acquired, whether saved or not.
    return delays_from(meta["muxTbl"], has_lfp_band=int(_entries(meta["snsChanMap"])[0][1]) > 0)


def _sites(table: str, channels: np.ndarray) -> np.ndarray | None:
    """A map's rows of shank, x, y and whether the site is used, for the saved channels."""
    rows = np.array(_entries(table)[1:], float).reshape(-1, 4)
    if len(rows) == len(channels):
        return rows
    return rows[channels] if len(rows) > channels.max(initial=0) else None


def _unused(meta: Meta, channels: np.ndarray) -> tuple[int, ...]:
    maps = [
        sites for key in ("snsGeomMap", "snsShankMap") if (sites := _sites(meta.get(key, ""), channels)) is not None
    ]
    if not maps:
        return tuple(np.flatnonzero(np.isin(channels, reference_channels(_part_number(meta)))).tolist())
    return tuple(np.flatnonzero(np.any([sites[:, 3] == 0 for sites in maps], axis=0)).tolist())


def _probe(meta_path: Path, meta: Meta, channels: np.ndarray) -> Probe:
    import probeinterface

    try:
        probe = from_probeinterface(probeinterface.read_spikeglx(meta_path), str(meta_path))
        if probe.n_channels == len(channels):
            return probe
        fault = f"{probe.n_channels} sites for {len(channels)} channels"
    except Exception as error:  # the library meets a type that it does not know with errors of every kind
        fault = f"{error!r:.200}"
    if (sites := _sites(meta.get("snsGeomMap", ""), channels)) is None:
        raise InputError(f"The probe in {meta_path} is not understood ({fault}). Set data.mapping.")
    shanks, x, y, _ = sites.T
    shank_pitch_um = float(_entries(meta["snsGeomMap"])[0][2])
    return probe_at(np.column_stack([x + shanks * shank_pitch_um, y]), str(meta_path), shanks.astype(int))


def _source(path: Path, meta: Meta) -> Source:
    """Only within a gate is it certain that `firstSample` went on counting."""
    serial = meta.get("imDatPrb_sn") or meta.get("imProbeSN", "")
    if (name := NAME.fullmatch(path.stem)) and "firstSample" in meta:
        clock = f"{name['gate']} {meta.get('fileCreateTime', '')[:10]} {serial}"
        return Source(str(path), serial, clock, int(meta["firstSample"]))
    return Source(str(path), serial)
