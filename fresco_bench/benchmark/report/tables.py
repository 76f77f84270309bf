"""A sweep's rows as tables: mean and spread over seeds, the best marked, and published figures beside."""

import statistics
import tomllib
from collections import Counter
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

from fresco_bench.benchmark.report._conditions import split_settings
from fresco_bench.benchmark.report.table import COSTS, MEMORY, SECONDS, Cell, Line, Table, grouped, label_of
from fresco_bench.benchmark.score_table import Row
from fresco_bench.fusion import TASKS
from fresco_bench.plugin import Metric
from fresco_bench.plugin_host.registry import registry

__all__ = ["COSTS", "MEMORY", "SECONDS", "Cell", "Line", "Table", "grouped", "shared_settings", "summarise"]


def summarise(rows: list[Row]) -> list[Table]:
    """A table for each task and pair. Scores of different pairs never share one."""
    directions = {name: metric.higher_is_better for name, metric in registry().of(Metric).items()}
    for row in rows:
        directions |= row.higher_is_better
    copies = Counter(name for name, _ in {(row.dataset, row.data_checksum) for row in rows})
    groups = grouped(
        sorted(rows, key=lambda row: TASKS.index(row.task)),
        lambda row: (
            row.task,
            row.dataset,
            row.data_checksum,
            row.degradation,
            row.protocol,
            row.shift,
            row.angle,
        ),
    )
    shared = shared_settings(rows)
    return [_table(group, directions, shared, ambiguous=copies[group[0].dataset] > 1) for group in groups]


def shared_settings(rows: list[Row]) -> list[str]:
    protocols = [split_settings(protocol) for protocol in dict.fromkeys(row.protocol for row in rows)]
    return (
        [setting for setting in protocols[0] if all(setting in others for others in protocols)]
        if rows
        else []
    )


def _table(rows: list[Row], directions: dict[str, bool], shared: list[str], *, ambiguous: bool) -> Table:
    first = rows[0]
    names = dict.fromkeys(name for row in rows for name in row.scores)
    absent: dict[str, list[str]] = {}
    for name, reason in (item for row in rows for item in row.absent.items() if item[0] not in names):
        absent.setdefault(name, []).append(reason)
    # A score inside or outside the overlap has the direction of its metric.
    metrics = {name: directions.get(name, directions.get(name.rpartition("_")[0])) for name in names}
    varying = [key for key in ("offset", "response") if len({getattr(row, key) for row in rows}) > 1]
    lines = []
    for alike in grouped(rows, lambda row: (row.offset, row.response)):
        condition = _condition(alike[0], varying)
        ours = [_line(seeds, metrics, condition) for seeds in grouped(alike, lambda r: (r.method, r.variant))]
        _mark_best(ours, metrics)
        lines += [*ours, *_quoted(alike, metrics, condition)]

    dataset = first.dataset + f" #{first.data_checksum[:6]}" * ambiguous + " (synthetic)" * first.synthetic
    constant = _condition(first, [key for key in ("offset", "response") if key not in varying])
    scene = ", ".join(filter(None, [dataset, first.degradation, first.protocol, *constant]))
    own = [setting for setting in split_settings(first.protocol) if setting not in shared]
    brief = ", ".join([dataset, first.degradation, *own, *constant])
    pose = None if first.shift is None else (first.shift, first.angle or 0)
    return Table(first.task, scene, pose, lines, metrics, _notes(lines, metrics), absent, brief)


def _condition(row: Row, keys: list[str]) -> list[str]:
    return [f"{key} {getattr(row, key)}" for key in keys if getattr(row, key)]


def _line(rows: list[Row], metrics: Iterable[str], condition: list[str]) -> Line:
    # A seed counts once, though its task may have been run both alone and with the other.
    by_seed = {row.seed: row for row in sorted(rows, key=lambda row: row.status == "ok")}
    rows = [by_seed[seed] for seed in sorted(by_seed)]
    done = [row for row in rows if row.status == "ok"]
    columns = {name: [row.scores.get(name) for row in done] for name in metrics}
    columns |= {name: [getattr(row, key) for row in done] for name, key in COSTS.items()}
    cells = {}
    for name, column in columns.items():
        if values := [value for value in column if value is not None]:
            independent = len(values) > 1 and (name in COSTS or not _share_weights(done))
            spread = statistics.stdev(values) if independent else None
            cells[name] = Cell(statistics.fmean(values), spread, len(values))
    return Line(label_of(rows[0].method, rows[0].variant, *condition), cells, rows)


def _share_weights(rows: list[Row]) -> bool:
    """Then a deviation over the seeds would leave out the chance of training."""
    weights = [row.weights or row.trained_on for row in rows if row.weights or row.trained_on]
    return len(set(weights)) < len(weights)


def _mark_best(lines: list[Line], metrics: dict[str, bool | None]) -> None:
    for name, higher in metrics.items():
        cells = [line.cells[name] for line in lines if name in line.cells]
        if higher is not None and len(cells) > 1:
            best = (max if higher else min)(cell.mean for cell in cells)
            for cell in cells:
                cell.best = cell.mean == best


@cache
def _published() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_name("quoted.toml").read_text(encoding="utf-8"))


def _quoted(rows: list[Row], metrics: Iterable[str], condition: list[str]) -> list[Line]:
    """The published figures of these rows' methods, if the scene and the protocol are the publication's."""
    published, ours, lines = _published(), rows[0], []
    if ours.protocol or ours.shift is not None or ours.synthetic:
        return []
    for table in published["table"]:
        if all(getattr(ours, key) == value for key, value in table["where"].items()):
            for name, values in table["figures"].items():
                method, _, variant = name.partition(" ")
                if any(row.method == method and variant in ("", *row.variant.split(", ")) for row in rows):
                    figures = dict(zip(published["metrics"], values, strict=True))
                    cells = {key: Cell(figures[key], None, 0) for key in metrics if key in figures}
                    lines.append(Line(label_of(method, variant, *condition), cells))
    return lines


def _ties(lines: list[Line], name: str) -> list[str]:
    """The lines that the seeds' spread does not set apart from the best one."""
    notes = []
    for alike in grouped(
        (line for line in lines if line.rows), lambda line: (line.rows[0].offset, line.rows[0].response)
    ):
        cells = {line.label: line.cells[name] for line in alike if name in line.cells}
        best = next((label for label, cell in cells.items() if cell.best), "")
        if best and (
            tied := [label for label in cells if label != best and cells[label].ties_with(cells[best])]
        ):
            notes.append(f"In {name}, {best} is within the seeds' spread of {', '.join(tied)}.")
    return notes


def _notes(lines: list[Line], metrics: dict[str, bool | None]) -> list[str]:
    notes = _ties(lines, next(iter(metrics), ""))
    for line in lines:
        for alike in grouped(line.rows, lambda row: (row.status, row.reason)):
            if alike[0].status != "ok":
                seeds = ", ".join(str(row.seed) for row in alike)
                notes.append(f"{line.label}, seed {seeds}: {alike[0].status}. {alike[0].reason}")
        notes += [f"{line.label} was trained on {row.trained_on}." for row in line.rows if row.trained_on]
        notes += [f"{line.label} {row.caveat}." for row in line.rows if row.caveat]
        if _share_weights(line.rows):
            notes.append(f"The seeds of {line.label} share one set of weights, so they give no deviation.")
    notes += [
        f"No {name}: {why}"
        for line in lines
        for row in line.rows
        for name, why in row.absent.items()
        if name in metrics
    ]
    if any(line.quoted for line in lines):
        notes.append(_published()["note"])
    return list(dict.fromkeys(" ".join(note.split()) for note in notes))
