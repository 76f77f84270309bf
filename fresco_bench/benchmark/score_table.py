"""`results.csv`: what a sweep writes and a report reads, a row per run and task."""

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from fresco_bench.errors import InputError
from fresco_bench.fusion import Task
from fresco_bench.io.text import read_text
from fresco_bench.options import explain
from fresco_bench.system.staging import write_whole

RESULTS = "results.csv"
ELSEWHERE = "computed elsewhere"
"""The variant of results that another program made."""

Status = Literal["ok", "skipped", "diverged", "failed", "timed out"]

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", "'")
_SCORE_PREFIX = "metric "
"""Goes before a metric that has the name of another column."""


class Row(BaseModel):
    """One task of one run. In the file, `scores` is a column for each metric."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    method: str
    variant: str = ""
    """The parts, preset and options that the method was given."""
    dataset: str
    synthetic: bool = False
    degradation: str
    shift: float | None = None
    angle: float | None = None
    protocol: str = ""
    """The named protocol, if any, and every other setting of the pair and its scoring that departs from it."""
    scale: float | None = None
    scene: str = ""
    """Under a named protocol, the scene's name in the dataset's splits."""
    offset: str = ""
    response: str = ""
    seed: int
    task: Task
    status: Status
    scores: dict[str, float] = Field(default_factory=dict)
    seconds: float | None = None
    peak_memory_mb: float | None = None
    gpu_seconds: float | None = None
    gpu_memory_mb: float | None = None
    reason: str = ""
    absent: dict[str, str] = Field(default_factory=dict)
    higher_is_better: dict[str, bool] = Field(default_factory=dict)
    trained_on: str = ""
    weights: str = ""
    """The file of a trained network."""
    parameters: int | None = None
    flops: int | None = None
    caveat: str = ""
    """What makes the scores unfair to the method."""
    metric_files: dict[str, str] = Field(default_factory=dict)
    """The weights that each metric read."""
    device: str = ""
    gpu: str = ""
    hardware: str = ""
    command: str = ""
    data_checksum: str = ""
    code_version: str = ""
    run: str = Field("", pattern=r"^[0-9a-f]*$")
    key: str = ""
    format_version: int = Field(1, le=1)

    @field_validator("parameters", "flops", mode="before")
    @classmethod
    def _from_exponent(cls, value: Any) -> Any:
        """A spreadsheet saves a large count as 1.36037E+10."""
        return float(value) if isinstance(value, str) else value

    @field_validator("absent", "higher_is_better", "metric_files", mode="before")
    @classmethod
    def _from_json(cls, value: Any) -> Any:
        return json.loads(value) if isinstance(value, str) else value


def run_title(columns: Mapping[str, Any]) -> str:
    """Name a run by all that sets it apart.

    >>> print(run_title({"method": "m", "variant": "steps=5", "dataset": "d", "degradation": "g", "seed": 1}))
    m (steps=5), d, g, seed 1
    """
    value = columns.get
    parts = (
        columns["method"] + (f" ({columns['variant']})" if value("variant") else ""),
        columns["dataset"] + (" (synthetic)" if value("synthetic") else ""),
        columns["degradation"],
        value("shift") is not None and f"shift {columns['shift']:g}, angle {value('angle') or 0:g}",
        value("protocol"),
        value("offset") == "hidden" and "offset hidden",
        value("response") == "estimated" and "response estimated",
        f"seed {columns['seed']}",
    )
    return ", ".join(part for part in parts if part)


def write_results(path: Path, rows: Sequence[Row], metrics: Iterable[str]) -> None:
    """There is a column for each of `metrics` and for any other score. A missing score is an empty cell."""
    names = dict.fromkeys([*metrics, *(name for row in rows for name in row.scores)])
    fields = list(Row.model_fields)
    split = fields.index("scores")
    before, after = fields[:split], fields[split + 1 :]
    header = [*before, *(_SCORE_PREFIX * (name in fields) + name for name in names), *after]
    lines = [
        [
            *(getattr(row, key) for key in before),
            *map(row.scores.get, names),
            *(getattr(row, key) for key in after),
        ]
        for row in rows
    ]
    write_whole(path, csv_text([header, *lines]).encode(errors="replace"))


def read_results(path: Path) -> list[Row]:
    if not path.is_file():
        raise InputError(f"There is no {path}. Give the folder that `fresco-bench sweep --out` wrote.")
    text = read_text(path)
    separator = max(",;\t", key=text.partition("\n")[0].count)
    reader, rows = csv.DictReader(io.StringIO(text, newline=""), delimiter=separator), []
    try:
        for line in reader:
            if None in line or None in line.values():
                raise csv.Error("it has not as many cells as the header")
            cells = {_unguarded(name): _unguarded(cell) for name, cell in line.items() if cell}
            scores = {k.removeprefix(_SCORE_PREFIX): v for k, v in cells.items() if k not in Row.model_fields}
            rows.append(Row.model_validate(cells | {"scores": scores}))
    except (ValidationError, csv.Error) as error:
        cause = explain(error) if isinstance(error, ValidationError) else error
        raise InputError(
            f"Line {reader.line_num} of {path} is not a sweep's result: {cause}. Run the sweep again to rewrite it."
        ) from None
    if not rows:
        raise InputError(f"{path} holds no run yet. Run the sweep first.")
    return rows


def csv_text(lines: Iterable[Iterable[Any]]) -> str:
    """CSV in which no text reads as a formula in a spreadsheet.

    >>> csv_text([["=1+1", -2.5, None]])
    "'=1+1,-2.5,\\n"
    """
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(map(_cell, line) for line in lines)
    return buffer.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, dict):
        return json.dumps(value, ensure_ascii=False) if value else None
    if not isinstance(value, str):
        return value
    return "'" * value.startswith(_FORMULA_STARTS) + value.replace("\r", "\n")


def _unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS) else cell
