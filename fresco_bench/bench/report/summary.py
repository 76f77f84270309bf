"""From rows to tables: mean and spread over seeds, the best of each column, and the paper's figures."""

import tomllib
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean, stdev

from fresco_bench.bench.results_table import Row, metric_names
from fresco_bench.plugin import Metric
from fresco_bench.registry import registry

PUBLISHED = tomllib.loads(Path(__file__).with_name("published.toml").read_text(encoding="utf-8"))
CONDITION = ("dataset", "degradation", "protocol", "shift", "angle", "task")
"""Runs are compared only if these are equal."""


@dataclass
class Cell:
    mean: float
    spread: float | None
    """The sample standard deviation, if there are several seeds."""
    best: bool = False
    quoted: float | None = None

    @property
    def digits(self) -> int:
        return 3 if abs(self.mean) < 1.5 else 2


@dataclass(frozen=True)
class Line:
    label: str
    rows: list[Row]
    cells: dict[str, Cell]

    @property
    def runs(self) -> str:
        return ", ".join(
            f"{count} {status}" for status, count in Counter(row["status"] for row in self.rows).items()
        )


@dataclass(frozen=True)
class Table:
    condition: Row
    """Any of its rows."""
    columns: list[str]
    lines: list[Line]

    @property
    def scene(self) -> str:
        return self.condition["dataset"] + " (synthetic)" * (self.condition["synthetic"].lower() == "true")

    @property
    def series(self) -> str:
        """The title without the pose."""
        offsets = {row["offset_given"].lower() for line in self.lines for row in line.rows} - {""}
        offset = {"true": "offset given", "false": "offset hidden"}.get("".join(offsets))
        protocol = [
            part
            for part in self.condition["protocol"].split(", ")
            if part != "hide_offset=true" or not offset
        ]
        facts = ", ".join(filter(None, [self.condition["degradation"], offset, *protocol]))
        return f"{self.condition['task'].upper()} on {self.scene}: {facts}"

    @property
    def pose(self) -> str:
        shift, angle = self.condition["shift"], self.condition["angle"]
        return "" if shift is None else f"shift {shift:g}, {angle or 0:g}°"

    @property
    def title(self) -> str:
        return f"{self.series}, {self.pose}" if self.pose else self.series

    @property
    def has_quotes(self) -> bool:
        return any(cell.quoted is not None for line in self.lines for cell in line.cells.values())


def label(row: Row) -> str:
    return f"{row['method']} ({row['variant']})" if row["variant"] else row["method"]


def higher_is_better(column: str) -> bool | None:
    """None for a column that no installed metric owns."""
    name = column.removesuffix("_inside").removesuffix("_outside")
    return getattr(registry().of(Metric).get(name), "higher_is_better", None)


def summarise(rows: list[Row]) -> list[Table]:
    tables = []
    for group in _grouped(rows, CONDITION):
        lines = [_line(runs) for runs in _grouped(group, ("method", "variant"))]
        columns = [
            name for name in (*metric_names(group), "seconds") if any(name in line.cells for line in lines)
        ]
        for column in columns:
            cells = [line.cells[column] for line in lines if column in line.cells]
            if len(cells) > 1 and (upward := higher_is_better(column)) is not None:
                best = (max if upward else min)(round(cell.mean, cell.digits) for cell in cells)
                for cell in cells:
                    cell.best = round(cell.mean, cell.digits) == best
        tables.append(Table(group[0], columns, lines))
    first_seen = list(dict.fromkeys(row["dataset"] for row in rows))
    return sorted(
        tables, key=lambda t: (first_seen.index(t.condition["dataset"]), t.condition["task"] != "msr")
    )


def _line(rows: list[Row]) -> Line:
    cells = {}
    for name in (*metric_names(rows), "seconds"):
        if values := [row[name] for row in rows if row["status"] == "ok" and row[name] is not None]:
            cells[name] = Cell(
                fmean(values), stdev(values) if len(values) > 1 else None, quoted=_quoted(rows[0], name)
            )
    return Line(label(rows[0]), rows, cells)


def _quoted(row: Row, metric: str) -> float | None:
    """The paper's figure, if scene, windows and protocol are the paper's."""
    methods = PUBLISHED["methods"].get(row["task"], [])
    if row["protocol"] != PUBLISHED["protocol"] or row["shift"] is not None or row["method"] not in methods:
        return None
    if row["variant"] not in ("", "preset=paper", "preset=fast"):
        return None
    figures = PUBLISHED["figures"].get(row["dataset"], {}).get(row["degradation"], {}).get(row["task"], {})
    return figures[metric][methods.index(row["method"])] if metric in figures else None


def _grouped(rows: Iterable[Row], keys: tuple[str, ...]) -> list[list[Row]]:
    groups: dict[tuple[object, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[key] for key in keys), []).append(row)
    return list(groups.values())
