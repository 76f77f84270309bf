"""Tables of numbers in text, as people and spreadsheets save them."""

import csv
import re
from dataclasses import dataclass, field
from itertools import zip_longest
from pathlib import Path

import numpy as np

from fresco_bench.errors import InputError

_FAILED = re.compile(
    r"(?i)#(DIV/0!|N/A|VALUE!|REF!|NUM!|NAME\?|NULL!|NV|WERT!|ZAHL!|#+$)|Err:\d+|(n/?a|nan|null)$"
)
"""What a spreadsheet or a script leaves where it has no number."""
_MARKED_THOUSANDS = re.compile(r"[1-9]\d?[.,]\d{3}")
_LEAST_NANOMETRES, _MOST_NANOMETRES = 200, 3000


@dataclass(frozen=True)
class Sheet:
    values: np.ndarray
    """Labels in the first column are NaN."""
    headings: list[str] = field(default_factory=list)
    """Of the columns, if the line above the numbers has one for each."""
    labels: list[str] = field(default_factory=list)
    """The first cell of each row."""
    fractions: list[float] = field(default_factory=list)
    """The other reading of lines that are all like `400,5`: as one number each."""


def parse(text: str, file: Path) -> Sheet:
    lines = [
        (number, line)
        for number, line in enumerate(text.replace("\N{MINUS SIGN}", "-").split("\n"), 1)
        if re.search(r"[^\s,;|\"]", line) and not line.lstrip().startswith("sep=")
    ]
    separator = _separator([line for _, line in lines if not _is_comment(line)])
    rows = [(number, _cells(line, separator)) for number, line in lines if not _is_comment(line)]
    width, remarks = (len(rows[-1][1]), _remarks([cells for _, cells in rows])) if rows else (0, [])

    def kept(cells: list[str]) -> list[str]:
        return [cell for index, cell in enumerate(cells) if index not in remarks or len(cells) < width]

    rows = [(number, kept(cells)) for number, cells in rows]
    while rows and _is_title(rows[0][1], width - len(remarks), separator):
        rows.pop(0)
    if not rows:
        raise InputError(f"{file} holds no table of numbers. Save it as CSV.")
    values = _numbers(rows, file)
    above = [
        line.lstrip("#%; ") if _is_comment(line) else line for number, line in lines if number < rows[0][0]
    ]
    if separator is None:  # A unit in brackets belongs to the word before it.
        above = [re.sub(r"\s+(?=[(\[])", "", line) for line in above]
    # Headings may go on over columns that are empty.
    headings = [
        kept(cells)
        for line in above[-2:]
        if len(cells := _cells(line, separator)) == width or (separator and width > 1 and len(cells) > width)
    ]
    names = [" ".join(words) for words in zip_longest(*headings, fillvalue="")]
    numbers = [line.strip() for number, line in lines if number >= rows[0][0] and not _is_comment(line)]
    fractions = (
        [_number(line) for line in numbers] if all(re.fullmatch(r"\d+,\d+", n) for n in numbers) else []
    )
    return Sheet(values, names, [cells[0] for _, cells in rows], fractions)


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%", ";;")) and not _FAILED.match(line.lstrip())


def _remarks(rows: list[list[str]]) -> list[int]:
    """The columns after the first that hold only words."""
    full = [cells for cells in rows if len(cells) >= len(rows[-1])]
    words = (
        index
        for index in range(1, len(rows[-1]))
        if all(np.isnan(_number(cells[index])) and not _FAILED.match(cells[index]) for cells in full)
    )
    return list(words) if len(full) > 2 else []


def _is_title(cells: list[str], width: int, separator: str | None) -> bool:
    """A title, or the names of the columns; not a row of numbers with a fault in it."""
    missing = np.isnan([_number(cell) for cell in cells])
    if not missing[0] and (separator or len(cells) == width):
        return False
    if len(cells) == width and (any(map(_FAILED.match, cells)) or not any(np.array(cells)[missing])):
        return False
    return bool(missing[len(cells) > 1 :].mean() >= 0.5)


def _cells(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|[^ \t]+', line.strip())]
    cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells


def _numbers(rows: list[tuple[int, list[str]]], file: Path) -> np.ndarray:
    table = [[_number(cell) for cell in cells] for _, cells in rows]
    numbered = np.isfinite([row[0] for row in table]).mean() >= 0.5
    for index, ((number, cells), row) in enumerate(zip(rows, table, strict=True)):
        # Above a column of numbers only a corner may be text: that of a row of headings, which are in order.
        corner = index == 0 and len(row) > 2 and (np.diff(row[1:]) > 0).mean() > 0.8 and np.min(row[2:]) > 0.2
        label = len(row) > 1 and (corner or not numbered) and not _FAILED.match(cells[0])
        if faults := [cell for cell, value in list(zip(cells, row, strict=True))[label:] if np.isnan(value)]:
            column = cells.index(faults[-1], label) + 1
            what = f"{faults[-1]!r} is not a number" if faults[-1] else "a cell is empty"
            raise InputError(
                f"{file}, line {number}: {what}, in column {column}. Correct it, or delete the line."
            )
        if len(row) != len(table[0]):
            raise InputError(
                f"{file}, line {number}: {len(row)} values, after rows of {len(table[0])}. Make them equal."
            )
    values = np.array(table)
    marked = np.array([[bool(_MARKED_THOUSANDS.fullmatch(cell)) for cell in cells] for _, cells in rows])
    for line, marks in (*zip(values.T, marked.T, strict=True), *zip(values, marked, strict=True)):
        # Among nanometres, 1,000 is a thousand.
        others = line[~marks & np.isfinite(line)]
        if len(others) > 1 and others.min() >= _LEAST_NANOMETRES:
            whole = np.where(marks & (line < 100), np.round(1000 * line), line)
            if np.nanmax(whole) < _MOST_NANOMETRES and (whole[marks] > others.min()).all():
                line[:] = whole
    return values


def _separator(lines: list[str]) -> str | None:
    """None stands for white space. A comma that separates nothing is a decimal comma."""
    lines = lines[len(lines) // 2 :]
    for separator in ";\t|":
        if lines and all(separator in line.strip() for line in lines):
            return separator
    bare = [re.sub(r'"[^"]*"', "0", line) for line in lines]
    spaced = any(re.search(r"\d[ \t]+[-+\d]", line) for line in bare)
    return "," if any("," in line for line in lines) and not spaced else None


def _number(cell: str) -> float:
    cell = re.sub(r"(?<=\d)[\s'\N{RIGHT SINGLE QUOTATION MARK}](?=\d{3}(?!\d))", "", cell)
    if "," in cell and "." in cell:  # The first of two marks groups thousands.
        cell = cell.replace(min(",.", key=cell.index), "")
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return np.nan
