"""A batch's CSV and page: a line for each pair. Both are made to be passed on, so they name no folder."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cache, cached_property
from importlib.resources import files
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2

from fresco_bench.benchmark.score_table import csv_text
from fresco_bench.engine import _verdict
from fresco_bench.fusion import SRI_NAMES, TASKS
from fresco_bench.system._folder_names import without_folders
from fresco_bench.system.staging import write_whole

FILES = TABLE, PAGE = "results.csv", "report.html"


@dataclass(frozen=True)
class Line:
    """What became of a row."""

    name: str
    status: str
    """`ok`, `failed`, `timed out`, or `waiting` if its turn has not come."""
    reason: str = ""
    record: dict[str, Any] = field(default_factory=dict)
    words: tuple[str, ...] = ()
    """Those of its command, which show what in a message is a path."""

    @cached_property
    def warnings(self) -> list[str]:
        return [self._public(warning) for warning in self.record.get("warnings", [])]

    @cached_property
    def cells(self) -> dict[str, Any]:
        """Its line of the CSV."""
        found, errors = self.record.get("registration", {}), self.record.get("expected_error", {})
        return {
            "name": self.name,
            "status": self.status,
            "reason": self._public(self.reason),
            "method": self.record.get("method"),
            "registration_found": found.get("found"),
            "registration_source": found.get("source"),
            **{key: found.get(key) for key in ("rotation_degrees", "scale", "overlap", "moved_hsi_pixels")},
            **{
                f"{task}_expected_{measure}": errors.get(task, {}).get(measure)
                for task in TASKS
                for measure in ("rmse", "relative_rmse")
            },
            "seconds": self.record.get("seconds", {}).get("total"),
            "warnings": " ".join(self.warnings),
            "page": f"{self.name}/{PAGE}" if PAGE in self.record.get("outputs", ()) else None,
        }

    @property
    def alignment(self) -> str:
        return _verdict._alignment(self.record) if self.record else ""

    def link(self, *names: str) -> str | None:
        """To the first of these files that the row has written."""
        written = (name for name in names if name in self.record.get("outputs", ()))
        return next((f"./{quote(self.name, safe='')}/{name}" for name in written), None)

    def _public(self, text: str) -> str:
        paths = [word.partition("=")[2] if word.startswith("--") else word for word in self.words]
        return without_folders(text, [path for path in paths if "://" not in path])


def counts(lines: list[Line]) -> str:
    return ", ".join(
        f"{count} {status}" for status, count in Counter(line.status for line in lines).most_common()
    )


def write(lines: list[Line], title: str, out: Path) -> None:
    table = csv_text([lines[0].cells, *(line.cells.values() for line in lines)])
    write_whole(out / TABLE, table.encode(errors="replace"))
    page = _template().render(
        title=title,
        lines=lines,
        counts=counts(lines),
        previews=[f"{name}.png" for name in SRI_NAMES.values()],
        percent=_verdict.percent,
    )
    write_whole(out / PAGE, page.encode(errors="replace"))


@cache
def _template() -> jinja2.Template:
    return jinja2.Template(files(__package__).joinpath("page.html").read_text("utf-8"), autoescape=True)
