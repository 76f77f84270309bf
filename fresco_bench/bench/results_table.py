"""`results.csv`: a row for each run and task. A cell that a spreadsheet would compute is kept as text."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from fresco_bench.errors import InputError
from fresco_bench.io.text import read_text
from fresco_bench.output import write_whole

NAME = "results.csv"
LEADING = (
    "method",
    "variant",
    "dataset",
    "degradation",
    "shift",
    "angle",
    "protocol",
    "seed",
    "task",
    "status",
)
TRAILING = ("seconds", "peak_memory_mb", "offset_given", "synthetic", "device", "hardware", "reason", "run")
REQUIRED = ("method", "dataset", "degradation", "seed", "task", "status")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")

Row = dict[str, Any]


def metric_names(rows: Iterable[Row]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row if name not in (*LEADING, *TRAILING)))


def write(path: Path, rows: Sequence[Row]) -> None:
    """A metric that a run lacks is an empty cell."""
    columns = [*LEADING, *dict.fromkeys(["psnr", *metric_names(rows)]), *TRAILING]
    write_whole(path, as_csv([columns, *([row.get(name) for name in columns] for row in rows)]).encode())


def as_csv(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell for cell in row]
        for row in rows
    )
    return text.getvalue()


def read(path: Path) -> list[Row]:
    """Numbers come back as floats, or None if absent; all else as text."""
    if not path.is_file():
        raise InputError(f"{path.parent} holds no {NAME}. Give the --out folder of a sweep.")
    text = read_text(path)
    separator = max(",;\t", key=text.partition("\n")[0].count)
    table = csv.DictReader(io.StringIO(text), delimiter=separator, restval="")
    if missing := [name for name in REQUIRED if name not in (table.fieldnames or ())]:
        raise InputError(f"{path} has no column {missing[0]}. Run the sweep again to rewrite it.")
    rows = []
    for cells in table:
        row: Row = dict.fromkeys((*LEADING, *TRAILING), "")
        row |= {name.removeprefix("'"): cell.removeprefix("'") for name, cell in cells.items() if name}
        for name in (*metric_names([row]), "shift", "angle", "seconds"):
            try:
                row[name] = float(row[name].replace(",", ".")) if row[name].strip() else None
            except ValueError:
                raise InputError(
                    f"{path}, line {table.line_num}: {name} is {row[name]!r}. Make it a number, or empty."
                ) from None
        if row["method"]:
            rows.append(row)
    if not rows:
        raise InputError(f"{path} has no rows yet. Run the sweep first.")
    return rows
