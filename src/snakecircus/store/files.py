"""What every stored file shares: it appears whole or not at all, and says what made it."""

import io
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from snakecircus import __version__
from snakecircus.errors import InputError

if TYPE_CHECKING:
    import h5py
    from _typeshed import DataclassInstance

FORMAT_VERSION = 1

# HDF5 holds these parts of a stamp as JSON.
_NESTED = ("settings", "origin")

# The settings that made a file, as {section: {key: value}}.
Provenance = Mapping[str, Mapping[str, Any]]

# What the files of this process are made from, as `store.origins` defines it. Each job of the workflow fills it in.
origin: dict[str, Any] = {}


@contextmanager
def whole(path: Path) -> Iterator[Path]:
    """Yields a scratch path, which becomes `path` only if the block ends well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name}.partial")
    try:
        yield scratch
        os.replace(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)


def stamp(kind: str, settings: Provenance) -> dict[str, Any]:
    versions = {"format_version": FORMAT_VERSION, "snakecircus_version": __version__}
    return {"format": kind, **versions, "settings": settings, **({"origin": dict(origin)} if origin else {})}


def read_stamp(path: Path) -> dict[str, Any]:
    """Of an HDF5 or a JSON file. Empty if the file is missing, damaged or not ours."""
    try:
        if path.suffix == ".json":
            found = json.loads(path.read_bytes())
        else:
            with open_hdf5(path, kind=None) as file:
                found = {key: json.loads(text) if key in _NESTED else text for key, text in file.attrs.items()}
        return found if "snakecircus_version" in found else {}
    except (InputError, OSError, ValueError, TypeError):
        return {}


def known_fields(kind: "type[DataclassInstance]", stored: Mapping[str, Any]) -> dict[str, Any]:
    """For `kind(**...)`: a field that an earlier release did not write takes its default."""
    return {field.name: stored[field.name] for field in fields(kind) if field.name in stored}


def check_stamp(path: Path, kind: str, found: Mapping[str, Any]) -> None:
    if found.get("format") != kind:
        raise InputError(f"{path} is not a snakecircus {kind} file.")
    if found["format_version"] > FORMAT_VERSION:
        raise InputError(f"{path} was written by snakecircus {found['snakecircus_version']}. Upgrade to read it.")


def write_json(path: Path, kind: str, content: Mapping[str, Any], settings: Provenance) -> None:
    """For people to read too, so the stamp comes last."""
    text = json.dumps({**content, **stamp(kind, settings)}, indent=1, allow_nan=False)
    with whole(path) as scratch:
        scratch.write_text(text + "\n", encoding="utf-8")


def read_json(path: Path, kind: str) -> dict[str, Any]:
    stored = json.loads(path.read_text(encoding="utf-8"))
    check_stamp(path, kind, stored)
    return stored


class _DeferringErrors(io.FileIO):
    """Raises a failed write only as it is closed. HDF5 crashes the process if it meets a full disk itself."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        left = whole_data = memoryview(data).cast("B")
        try:
            while left and not self.error:
                left = left[super().write(left) :]
        except OSError as error:
            self.error = error
        return len(whole_data)

    def truncate(self, size: int | None = None) -> int:
        return (size or 0) if self.error else super().truncate(size)

    def __exit__(self, *_: object) -> None:
        self.close()
        if self.error:
            raise self.error


@contextmanager
def create_hdf5(path: Path, kind: str, settings: Provenance) -> Iterator["h5py.File"]:
    import h5py

    with whole(path) as scratch, _DeferringErrors(scratch, "w+") as raw, h5py.File(raw, "w") as file:
        for key, value in stamp(kind, settings).items():
            file.attrs[key] = json.dumps(value, default=str) if key in _NESTED else value
        yield file


@contextmanager
def open_hdf5(path: Path, kind: str | None) -> Iterator["h5py.File"]:
    """Without a `kind`, the file need not be ours."""
    import h5py

    try:
        file = h5py.File(path, "r", locking=False)  # locks fail on network disks
    except OSError as error:
        raise InputError(f"{path} cannot be read as HDF5: {error}") from None
    with file:
        if kind:
            check_stamp(path, kind, file.attrs)
        yield file
