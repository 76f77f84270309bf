"""Writing the report's files."""

from collections import Counter
from pathlib import Path
from typing import Any

import jinja2

from fresco_bench.benchmark.report import _paper_text, _print_figures, charts, leaderboard, table_text
from fresco_bench.benchmark.report._conditions import without_folder_names
from fresco_bench.benchmark.report._paper import paper_tables
from fresco_bench.benchmark.report.samples import Sample, read_samples
from fresco_bench.benchmark.report.table import Table, footnotes, grouped
from fresco_bench.benchmark.report.tables import shared_settings, summarise
from fresco_bench.benchmark.score_table import RESULTS, Row, read_results
from fresco_bench.errors import InputError, unknown
from fresco_bench.system.staging import write_whole

TASK_NAMES = {"msr": "MSR: the MSI's area, with all bands", "hsr": "HSR: the HSI's area, with fine pixels"}


def write_report(source: Path, out: Path | None = None, figures: str | None = None) -> list[Path]:
    """From a sweep's folder or its `results.csv`. Without the folder's `samples/`, it has no crops or spectra.

    With a format as `figures`, each figure also goes to a file of print quality.
    """
    if figures is not None and figures not in _print_figures.FORMATS:
        raise unknown("figure format", figures, _print_figures.FORMATS)
    results = source if source.is_file() else source / RESULTS
    folder, rows = results.parent, without_folder_names(read_results(results))
    out = out or folder
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is not a folder. Give another --out.")
    title, tables, facts = f"Sweep {folder.resolve().name}", summarise(rows), _facts(rows)
    files = {
        out / "report.html": _page(title, tables, facts, folder),
        out / "report.md": table_text.markdown(title, tables, facts),
        out / "summary.csv": table_text.summary_csv(tables),
        out / "tables.tex": table_text.latex(tables),
        out / "paper-table.tex": table_text.paper_latex(tables),
    }
    for path, text in files.items():
        write_whole(path, text.encode(errors="replace"))
    if figures is None:
        return list(files)
    samples = [_samples(table, folder)[1] for table in tables]
    return [*files, *_print_figures.write_figures(tables, samples, out / "figures", figures)]


def _facts(rows: list[Row]) -> dict[str, list[str]]:
    runs = Counter({row.run or index: row.status for index, row in enumerate(rows)}.values())
    facts = {
        "Command": [row.command for row in rows],
        "Hardware": [f"{row.hardware}; ran on {row.device}" for row in rows if row.hardware and row.device],
        "Seeds": [", ".join(map(str, sorted({row.seed for row in rows})))],
        "Runs": [", ".join(f"{count} {status}" for status, count in runs.most_common())],
    }
    optional = {
        "Settings of all pairs": [", ".join(shared_settings(rows))],
        "Weights": [f"{metric}: {files}" for row in rows for metric, files in row.metric_files.items()],
    }
    facts |= {name: texts for name, texts in optional.items() if any(texts)}
    return {
        name: list(dict.fromkeys(filter(None, texts))) or ["not recorded"] for name, texts in facts.items()
    }


def _page(title: str, tables: list[Table], facts: dict[str, list[str]], folder: Path) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    with charts.drawing():
        return environment.get_template("page.html").render(
            title=title,
            facts=facts,
            sections=[_section(group, folder) for group in grouped(tables, lambda table: table.task)],
            formats=table_text,
            leaderboard=leaderboard,
            boards=leaderboard.leaderboards(tables),
            papers=paper_tables(tables),
            paper_text=_paper_text,
            defeats=leaderboard.defeats(tables),
            footnotes=footnotes(tables),
            coloured_errors=charts.coloured_errors,
            error_scale=charts.error_scale(),
        )


def _section(tables: list[Table], folder: Path) -> dict[str, Any]:
    styles = charts.assign_styles(tables)
    series = grouped((table for table in tables if table.pose), lambda table: table.scene)
    blocks = []
    for table in tables:
        seed, samples = _samples(table, folder)
        chart = charts.overview(table, samples, styles)
        blocks.append({"table": table, "seed": seed, "samples": samples, "chart": chart})
    return {
        "task": tables[0].task,
        "title": TASK_NAMES[tables[0].task],
        "series": {group[0].scene: charts.misalignment(group, styles) for group in series if len(group) > 1},
        "blocks": blocks,
    }


def _samples(table: Table, folder: Path) -> tuple[str, dict[str, Sample]]:
    """For each method, that of its lowest seed that kept one; and which seeds those are."""
    seeds, samples = set(), {}
    for line in table.measured:
        for row in line.rows:
            if row.status == "ok" and (found := read_samples(folder, row.run).get(table.task)):
                seeds.add(row.seed)
                samples[line.label] = found
                break
    return ", ".join(map(str, sorted(seeds))), samples
