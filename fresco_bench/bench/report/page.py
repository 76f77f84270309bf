"""Writing the report of a sweep's folder."""

import json
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from fresco_bench.bench import results_table
from fresco_bench.bench.report import formats
from fresco_bench.bench.report.plots import Plotter
from fresco_bench.bench.report.summary import Table, label, summarise
from fresco_bench.output import write_whole
from fresco_bench.plugin import Metric
from fresco_bench.registry import registry

MOST_GALLERIES = 12
"""Keeps the page small."""
PLOTTED_METRICS = ("psnr", "lpips")


def write_report(folder: Path) -> list[Path]:
    """Write the page and the tables beside `results.csv`. Returns their files."""
    rows = results_table.read(folder / results_table.NAME)
    tables = summarise(rows)
    texts = {
        "report.html": _html(folder, rows, tables),
        "tables.md": formats.markdown(tables),
        "tables.csv": formats.long_csv(tables),
        "tables.tex": formats.latex(tables),
    }
    for name, text in texts.items():
        write_whole(folder / name, text.encode())
    return [folder / name for name in texts]


def _html(folder: Path, rows: list[results_table.Row], tables: list[Table]) -> str:
    plotter = Plotter(tables)
    series: dict[str, list[Table]] = {}
    for table in tables:
        if table.pose:
            series.setdefault(table.series, []).append(table)
    trends = {
        title: [plotter.misalignment(members, name) for name in PLOTTED_METRICS if name in members[0].columns]
        for title, members in series.items()
        if len(members) > 1
    }
    # Of a series of poses, the hardest stands for all.
    pictured = [table for table in tables if not table.pose or table is series[table.series][-1]][
        :MOST_GALLERIES
    ]
    sections = [
        (table, plotter.runtime(table), plotter.gallery(table, folder / "runs"))
        if table in pictured
        else (table, None, None)
        for table in tables
    ]
    scored = {name for table in tables for name in table.columns}
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=StrictUndefined
    )
    return environment.get_template("report.html.jinja").render(
        about={"name": folder.absolute().name, "description": "", "commands": [], "threads": None}
        | _about(folder),
        hardware=sorted({f"{row['hardware']} ({row['device']})" for row in rows if row["hardware"]}),
        seeds=list(dict.fromkeys(row["seed"] for row in rows)),
        unscored=[name for name in registry().of(Metric) if name not in scored],
        problems=[row for row in rows if row["status"] != "ok"],
        trends=trends,
        sections=sections,
        formats=formats,
        label=label,
    )


def _about(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / "sweep.json").read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}
