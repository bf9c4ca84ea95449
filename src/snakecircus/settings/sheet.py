"""The sheet of recordings: a row each, with `name`, `path` and columns like `detection.matched_thresh`."""

import csv
import difflib
import logging
import re
from collections.abc import Iterator
from itertools import islice, zip_longest
from pathlib import Path

from snakecircus.errors import InputError
from snakecircus.settings.keys import ALL_KEYS, gather_keys, sections_with
from snakecircus.settings.schema import allowed_values
from snakecircus.settings.section import fold_key
from snakecircus.settings.sections import SECTIONS
from snakecircus.settings.sections.files import NWB_KEYS
from snakecircus.textfiles.numbers import GROUPED, decimal_marks, is_number, plain_number
from snakecircus.textfiles.reading import read_text
from snakecircus.textfiles.tables import MAX_HEADING_ROWS, Row, split_rows

# The last two cannot be read. They are listed so that the message can say how to save them.
SHEET_ENDINGS = (".tsv", ".csv", ".txt", ".tab", ".xlsx", ".xlsm", ".xls", ".ods")
MAX_COLUMNS = 1000
NOTE_COLUMNS = ("note", "notes", "comment", "comments", "remark", "remarks", "description")
# How alike, by difflib, a column must be to a key to count as a slip for it.
MISSPELT = 0.8


def read_sheet(path: Path) -> list[tuple[int, dict[str, str]]]:
    """Each row's line, and its filled cells by column."""
    lines = read_text(path, "recordings").split("\n")
    try:
        header, rows = _find_header(lines, path)
        columns = _columns(header, path)
        filled = [(row.line, _filled_cells(row, columns, path)) for row in rows]
    except csv.Error as error:
        raise InputError(f"{path} is not a table ({error}). Look for a quote that is never closed.") from None
    _resolve_grouping([cells for _, cells in filled])
    return filled


def _find_header(lines: list[str], path: Path) -> tuple[Row, Iterator[Row]]:
    """The header is the row with a `path` cell, which also shows the separator."""
    for separator in ("\t", ";", ",", "|", " "):
        rows = split_rows(lines, separator)
        for row in islice(rows, MAX_HEADING_ROWS + 1):
            if "path" in map(fold_key, row.cells):
                return row, rows
    raise InputError(f"{path} has no column called path. A sheet starts with a header row such as: name, path")


def _columns(header: Row, path: Path) -> list[str]:
    if len(header.cells) > MAX_COLUMNS:
        raise InputError(f"{path} has more columns than the limit of {MAX_COLUMNS:,}.")
    columns = [_column(fold_key(cell)) for cell in header.cells]
    if extra := [name for name in columns if not _may_be_meant_for_us(name)]:
        logging.getLogger(__name__).warning(
            f"{path}: these columns are no settings, and are ignored: {', '.join(extra[:20])}. "
            "Start their names with # to silence this."
        )
        columns = ["#" if name in extra else name for name in columns]
    try:
        gather_keys(((name, None) for name in columns if name not in ("", "name", "path", "#")), ("name", "path"))
        if sections := [name for name in columns if name in SECTIONS]:
            raise InputError(f"{sections[0]} is a section. Give each key a column, such as detection.spike_thresh.")
        for name in ("name", "path"):
            if columns.count(name) > 1:
                raise InputError(f"the column {name} is repeated. Keep one.")
    except InputError as error:
        raise InputError(f"{path}, line {header.line}: {error} (A column that starts with # is for notes.)") from None
    return columns


def _column(name: str) -> str:
    if name in NOTE_COLUMNS or name.startswith("#"):
        return "#"
    homes = sections_with(name)
    return f"{homes[0]}.{name}" if len(homes) == 1 else name


def _may_be_meant_for_us(name: str) -> bool:
    """Whether a column is a key or looks like a slip for one, as opposed to the lab's own."""
    # `cage` is no slip for `age`.
    words = ["name", "path", *SECTIONS, *(key for _, key in ALL_KEYS if key not in NWB_KEYS), *map(".".join, ALL_KEYS)]
    first = re.split(r"[.:/]", name)[0]
    if name in ("", "#") or (first != name and difflib.get_close_matches(first, SECTIONS, 1, MISSPELT - 0.1)):
        return True
    return bool(difflib.get_close_matches(name[:60], words, 1, MISSPELT))


def _resolve_grouping(rows: list[dict[str, str]]) -> None:
    """Rewrites `15.000` and `1,234` in place, where the sheet's other numbers show which mark its decimals have."""
    if not any(GROUPED.fullmatch(cell) for cells in rows for cell in cells.values()):
        return
    keys = {column for cells in rows for column in cells if "." in column}
    numeric = {key for key in keys if re.match("a (whole )?number", allowed_values(*key.split(".", 1)))}
    places = [(cells, key) for cells in rows for key in numeric if is_number(cells.get(key, ""))]
    if len(marks := decimal_marks(cells[key] for cells, key in places)) == 1:
        for cells, key in places:
            if GROUPED.fullmatch(cells[key]):
                cells[key] = plain_number(cells[key], marks, "")


def _filled_cells(row: Row, columns: list[str], path: Path) -> dict[str, str]:
    cells = {}
    for column, cell in zip_longest(columns[: len(row.cells)], row.cells, fillvalue=""):
        if cell and not column:
            raise InputError(
                f"{path}, line {row.line}: {cell[:60]!r} is in a column without a header. "
                "A cell that holds the separator needs double quotes around it."
            )
        if "\n" in cell and (column != "#" or _holds_a_row(cell, len(columns))):
            raise InputError(f"{path}, line {row.line}: a cell runs over several lines. Look for a stray quote.")
        if cell and column != "#":
            cells[column] = cell
    return cells


def _holds_a_row(note: str, n_columns: int) -> bool:
    """A quote that is never closed takes the following recordings into the note."""
    return any(line.count(mark) >= n_columns - 1 for line in note.split("\n")[1:] for mark in "\t;,")
