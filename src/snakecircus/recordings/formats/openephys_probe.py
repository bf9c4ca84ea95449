"""The Neuropixels probe of an Open Ephys stream.

`settings.xml` describes the probe and the whole signal chain, but not where in the chain a file was recorded. So only
the probe is taken from it, and each channel's entry in `structure.oebin` says which of its sites that channel is.
"""

import re
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from snakecircus.errors import InputError
from snakecircus.recordings.formats.neuropixels import catalogued, catalogued_delays, reference_channels
from snakecircus.recordings.geometry import probe_at
from snakecircus.recordings.recording import Segment, Source

PROBE_TAG = re.compile(rb"<NP_PROBE|<NEUROPIXELSV")


def with_neuropixels(segment: Segment, structure: Path, stream: dict[str, Any], needs_probe: bool) -> Segment:
    """Adds the sites, delays and reference channels, if the stream comes from such a probe."""
    experiment = structure.absolute().parent.parent
    number = experiment.name.removeprefix("experiment")
    settings = experiment.parent / ("settings.xml" if number == "1" else f"settings_{number}.xml")
    if not settings.is_file() or not PROBE_TAG.search(settings.read_bytes()):
        return segment
    try:
        probe = _whole_probe(settings, stream["folder_name"].strip("/"))
        return segment if probe is None else _placed(segment, probe, stream["channels"], structure)
    except Exception as error:  # the library meets a type that it does not know with errors of every kind
        if needs_probe:
            raise InputError(
                f"The probe in {settings} is not understood ({error!r:.200}). Set data.mapping."
            ) from error
        return segment


def _whole_probe(settings: Path, stream: str) -> Any:
    """A contact for each readout channel, in their order: the probe as if nothing followed it in the chain."""
    import probeinterface

    tree = ElementTree.parse(settings)
    for chain in tree.iter("SIGNALCHAIN"):
        for processor in chain.findall("PROCESSOR"):
            if not PROBE_TAG.search(ElementTree.tostring(processor)):
                chain.remove(processor)
    with tempfile.TemporaryDirectory() as folder:
        tree.write(bare := Path(folder, "settings.xml"))
        return probeinterface.read_openephys_neuropixels(bare, stream_name=stream, raise_error=False)


def _placed(segment: Segment, probe: Any, entries: list[dict[str, Any]], structure: Path) -> Segment:
    part_number = probe.annotations["part_number"]
    columns = np.delete(np.arange(segment.n_columns), segment.auxiliary)
    sites, channels = _sites_and_channels(probe, [entries[column] for column in columns])
    shanks = None if sites.shank_ids is None else np.unique(sites.shank_ids, return_inverse=True)[1]
    delays = None
    if (by_channel := catalogued_delays(part_number)) is not None:
        delays = np.zeros(segment.n_columns)
        delays[columns] = by_channel[channels]
    return replace(
        segment,
        probe=probe_at(sites.contact_positions, str(structure), shanks, columns),
        unused=tuple(columns[np.isin(channels, reference_channels(part_number))].tolist()),
        delays_samples=delays,
        source=Source(str(structure), probe.serial_number or ""),
    )


def _sites_and_channels(probe: Any, entries: list[dict[str, Any]]) -> tuple[Any, np.ndarray]:
    """probeinterface's contact and the readout channel of each entry."""
    indices = [
        fact["value"][0]
        for entry in entries
        for fact in entry.get("channel_metadata", ())
        if fact.get("name") == "electrode_index"
    ]
    if len(set(indices)) < len(entries):  # older plug-ins do not write it
        channels = _numbers_in_names(entries)
        return probe.get_slice(channels), channels
    sites = catalogued(probe.annotations["part_number"]).get_slice(np.array(indices))
    wiring = {site: channel for channel, site in enumerate(probe.contact_ids)}
    if all(site in wiring for site in sites.contact_ids):
        return sites, np.array([wiring[site] for site in sites.contact_ids])
    return sites, _numbers_in_names(entries)  # other sites were chosen after settings.xml was written


def _numbers_in_names(entries: list[dict[str, Any]]) -> np.ndarray:
    """`AP1` or `CH1` is channel 0, except in the plug-ins that start at `CH0`."""
    numbers = np.array([int(re.findall(r"\d+", entry["channel_name"])[-1]) for entry in entries])
    return numbers - min(numbers.min(), 1)
