"""What a report's table is made of."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from math import hypot
from typing import TypeVar

from fresco_bench.benchmark.score_table import Row

T = TypeVar("T")

SECONDS, MEMORY = "time (s)", "memory (MB)"
COSTS = {SECONDS: "seconds", MEMORY: "peak_memory_mb"}


@dataclass
class Cell:
    mean: float
    spread: float | None
    """The sample standard deviation; None for a single value."""
    count: int
    best: bool = False

    def ties_with(self, other: "Cell") -> bool:
        """Whether the two means differ by no more than that difference varies over seeds."""
        spread = hypot(self.spread or 0, other.spread or 0)
        return spread > 0 and abs(self.mean - other.mean) <= spread


@dataclass
class Line:
    """A method under one condition, over its seeds."""

    label: str
    cells: dict[str, Cell]
    rows: list[Row] = field(default_factory=list)
    """Empty if the figures are quoted."""

    @property
    def quoted(self) -> bool:
        return not self.rows

    @property
    def method(self) -> str:
        """The label without the condition."""
        return label_of(self.rows[0].method, self.rows[0].variant)

    @property
    def runs(self) -> str:
        counts = Counter(row.status for row in self.rows)
        return ", ".join(f"{count} {status}" for status, count in counts.items()) or "quoted"


@dataclass
class Table:
    """The methods that did one task on one pair."""

    task: str
    scene: str
    """The dataset, the degradation and the protocol, in words."""
    pose: tuple[float, float] | None
    lines: list[Line]
    metrics: dict[str, bool | None]
    """Whether higher is better, where that is known."""
    notes: list[str]
    absent: dict[str, list[str]] = field(default_factory=dict)
    """The metrics that no line has, with the reasons. They get no column."""
    brief: str = ""
    """`scene` without the settings that all tables of the report have."""

    @property
    def title(self) -> str:
        pose = f", shift {self.pose[0]:g}, angle {self.pose[1]:g}°" if self.pose else ""
        return f"{self.task.upper()} on {self.scene}{pose}"

    @property
    def heading(self) -> str:
        """The title, in brief."""
        return self.title.replace(self.scene, self.brief, 1)

    @property
    def columns(self) -> list[str]:
        return [*self.metrics, *COSTS]

    @property
    def measured(self) -> list[Line]:
        return [line for line in self.lines if line.cells and not line.quoted]


def grouped(items: Iterable[T], key: Callable[[T], Hashable]) -> list[list[T]]:
    """In the order of first appearance."""
    groups: dict[Hashable, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return list(groups.values())


def label_of(method: str, *details: str) -> str:
    return f"{method} ({', '.join(filter(None, details))})" if any(details) else method


def footnotes(tables: list[Table]) -> list[str]:
    """One for each metric that whole tables lack."""
    notes = []
    for name in dict.fromkeys(name for table in tables for name in table.absent):
        lacking = [table.absent[name] for table in tables if name in table.absent]
        where = f" in {len(lacking)} of {len(tables)} tables" * (len(lacking) < len(tables))
        reasons = dict.fromkeys(" ".join(reason.split()) for reasons in lacking for reason in reasons)
        notes.append(f"No {name}{where}: {' '.join(reasons)}")
    return notes
