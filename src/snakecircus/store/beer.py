"""`<name>.beer.dat` (HDF5) and its summary `<name>.beer.json`. docs/validation.md lists their contents."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from snakecircus.store.files import Provenance, create_hdf5, read_json, write_json


def write_data(path: Path, arrays: Mapping[str, Any], settings: Provenance) -> None:
    with create_hdf5(path, "beer", settings) as file:
        file.update(arrays)


def write_summary(path: Path, summary: Mapping[str, Any], settings: Provenance) -> None:
    write_json(path, "beer", summary, settings)


def read_summary(path: Path) -> dict[str, Any]:
    return read_json(path, "beer")
