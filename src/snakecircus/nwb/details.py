"""What an NWB file says of its session and subject: from the config, else from an NWB recording. Needs no pynwb."""

import logging
import re
from collections.abc import Sequence
from datetime import datetime
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from snakecircus.errors import InputError
from snakecircus.recordings.catalogue import format_of
from snakecircus.recordings.streams import part_paths
from snakecircus.settings.sections import Converting, Data

log = logging.getLogger(__name__)

SEXES = {"m": "M", "male": "M", "f": "F", "female": "F", "u": "U", "unknown": "U", "o": "O", "other": "O"}
SEXES |= {"xx": "XX", "xo": "XO"}  # of C. elegans
DURATION = r"P(?=.)([\d.]+Y)?([\d.]+M)?([\d.]+W)?([\d.]+D)?(T(?=.)([\d.]+H)?([\d.]+M)?([\d.]+S)?)?"
AGE_IN_WORDS = re.compile(r"(\d+(?:\.\d+)?) *(d|days?|w|wks?|weeks?|months?|y|years?)", re.IGNORECASE)


class Details(NamedTuple):
    """As pynwb's arguments."""

    session: dict[str, Any]
    subject: dict[str, Any]


def nwb_sources(paths: Sequence[Path], data: Data) -> list[Path]:
    """The recording's files, if they are NWB. Other recordings need not exist any more."""
    if data.file_format != "nwb" and paths[0].suffix.lower() != ".nwb":
        return []
    found = part_paths(paths, data.stream_mode)
    return found if format_of(found[0], data.file_format) == "nwb" else []


def read_details(converting: Converting, sources: Sequence[Path]) -> Details:
    session = {"session_description": converting.session_description, "session_start_time": _start_time(converting)}
    subject = {"subject_id": converting.subject_id, "species": converting.species}
    subject |= {"sex": _sex(converting.sex), "age": _age(converting.age)}
    carried: tuple[dict[str, Any], dict[str, Any]] = ({}, {})
    if sources:
        from snakecircus.nwb.source import read_session

        carried = read_session(sources[0])
    typed = ({key: value for key, value in own.items() if value} for own in (session, subject))
    return Details(*(theirs | ours for theirs, ours in zip(carried, typed, strict=True)))


def check_details(converting: Converting, paths: Sequence[Path], data: Data) -> None:
    if find_spec("pynwb") is None:
        raise InputError("converting.nwb needs pynwb: pip install 'snakecircus[nwb]'")
    session, subject = read_details(converting, nwb_sources(paths, data))
    known = {*session, *subject, *["age"] * ("date_of_birth" in subject)}
    if missing := [key for key in ("subject_id", "species", "sex", "age", "session_start_time") if key not in known]:
        keys = ", ".join(f"converting.{key}" for key in missing)
        log.warning(f"The NWB file will lack details that archives such as DANDI require. Set {keys}.")


def _start_time(converting: Converting) -> datetime | None:
    if not (typed := converting.session_start_time):
        return None
    try:
        time = datetime.fromisoformat(typed)
        return time if time.tzinfo else time.astimezone()
    except (ValueError, OverflowError):
        raise InputError(f"converting.session_start_time cannot be {typed!r}. Write it as 2024-03-13 14:40.") from None


def _sex(typed: str) -> str:
    if typed and typed.lower() not in SEXES:
        raise InputError(f"converting.sex cannot be {typed!r}: expected M, F, U for unknown or O for other.")
    return SEXES.get(typed.lower(), "")


def _age(typed: str) -> str:
    """As an ISO 8601 duration, or a range of two."""
    if words := AGE_IN_WORDS.fullmatch(typed):
        return f"P{words[1]}{words[2][0].upper()}"
    if re.fullmatch(r"P\d+", typed.upper()):  # postnatal day
        return f"{typed.upper()}D"
    if typed and not re.fullmatch(f"({DURATION})?/({DURATION})?|{DURATION}", typed.upper()):
        raise InputError(f"converting.age cannot be {typed!r}. Give its unit, as in `90 days`, `12 weeks` or `P90D`.")
    return typed.upper()
