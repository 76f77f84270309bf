"""Reading a table of pairs, as people and spreadsheets save it."""

import csv
import io
import os
import re
import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

from fresco_bench.errors import InputError, unknown
from fresco_bench.io.text import read_text

REQUIRED = ("hsi", "msi")
REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks")
"""These columns are the user's own, as is any whose heading starts with #."""
_SEPARATORS = ",;\t|"
_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods", ".numbers")
_WINDOWS_REFUSES = re.compile(r'(?i)[<>:"|?*]|\.$|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)')
_LONGEST_NAME_BYTES = 200
"""Leaves room for a suffix in the 255 that file systems allow."""


@dataclass(frozen=True)
class Row:
    name: str
    line: int
    cells: dict[str, list[str]]
    """By column, those that are not empty. A column may stand several times."""
    problem: str = ""
    """Why the row cannot run."""


def read_rows(file: Path, columns: Collection[str], reserved: Collection[str] = ()) -> list[Row]:
    """A fault in the headings is refused, and one in a row becomes its `problem`. No row is named as in `reserved`."""
    if file.suffix.lower() in _WORKBOOKS:
        raise InputError(f"{file} is a workbook. Save its sheet of pairs as CSV, and give that.")
    (_, headings), *lines = _from_headings(read_text(file), file)
    headings = [_column(heading) for heading in headings]
    known = {"name", *REQUIRED, *columns}
    ignored = [heading in REMARKS or heading.startswith("#") for heading in headings]
    ignored[0] |= not headings[0]  # The index that pandas and R write.
    for heading, skip in zip(headings, ignored, strict=True):
        if heading and not skip and heading not in known:
            raise InputError(
                f"{file}: {unknown('column', heading, known)} To keep a column of your own, start its heading with #."
            )
    rows: list[Row] = []
    taken = dict.fromkeys(map(_folded, reserved), "one of the batch's own files")
    for number, values in lines:
        cells: dict[str, list[str]] = {}
        for index, value in enumerate(values):
            heading, skip = (headings[index], ignored[index]) if index < len(headings) else ("", False)
            # R writes NA for an empty cell.
            if value and not skip and (value != "NA" or heading == "name"):
                cells.setdefault(heading, []).append(value)
        if not cells or (values[0].startswith("#") and not all(role in cells for role in REQUIRED)):
            continue
        name = cells.pop("name", [PureWindowsPath(cells.get("hsi", [""])[0].partition("?")[0]).stem])[0]
        problem = _fault_of_cells(cells) or _fault_of_name(name, taken.get(_folded(name)))
        taken.setdefault(_folded(name), f"line {number}")
        rows.append(Row(name, number, cells, problem and f"Line {number}: {problem}"))
    if not rows:
        raise InputError(f"{file} has headings but no pair. Add a row for each.")
    return rows


def _from_headings(text: str, file: Path) -> list[tuple[int, list[str]]]:
    """The numbered lines from the headings on, with the separator that gives such headings. Titles may precede."""
    lines = text.split("\n")
    for start, line in enumerate(lines):
        for separator in _SEPARATORS:
            if set(REQUIRED) <= {_column(cell.strip().strip('"')) for cell in line.split(separator)}:
                return list(_parsed("\n".join(lines[start:]), separator, start, file))
    raise InputError(f"{file} has no line with the headings hsi and msi. Start it with: name,hsi,msi")


def _parsed(text: str, separator: str, skipped: int, file: Path) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text + "\n\0"), delimiter=separator, skipinitialspace=True)
    number = skipped + 1
    try:
        for cells in reader:
            if cells == ["\0"]:
                return
            yield number, [cell.strip() for cell in cells]
            last, number = number, skipped + reader.line_num + 1
    except csv.Error:
        last = number
    # The mark at the end went into a cell, and with it every later row.
    raise InputError(f"{file}, line {last}: a quotation mark is never closed. Close it, or remove it.")


def _column(heading: str) -> str:
    """
    >>> _column("--trust-map"), _column("Bad bands"), _column("hsi_mask")
    ('trust-map', 'bad-bands', 'hsi-mask')
    """
    return re.sub(r"[\s_]+", "-", heading.casefold()).lstrip("'-")


def _fault_of_cells(cells: dict[str, list[str]]) -> str:
    if "" in cells:
        return "a cell stands under no heading. Put a cell that holds the separator in quotes."
    missing = [role for role in REQUIRED if role not in cells]
    return f"the cell under {missing[0]} is empty. Name a file there." if missing else ""


def _fault_of_name(name: str, taken_by: str | None) -> str:
    if taken_by:
        return f"the name {name!r} is taken by {taken_by}. Give this row another, in the column name."
    if (
        not name
        or re.search(r"^\.|[/\\\x00-\x1f]", name)
        or len(name.encode(errors="replace")) > _LONGEST_NAME_BYTES
        or (os.name == "nt" and _WINDOWS_REFUSES.search(name))
    ):
        return "a folder cannot have this name. Use letters, digits, spaces, - and _."
    return ""


def _folded(name: str) -> str:
    """Windows and macOS take names that differ only in case, or in how an accent is encoded, for one folder."""
    return unicodedata.normalize("NFC", name).casefold()
