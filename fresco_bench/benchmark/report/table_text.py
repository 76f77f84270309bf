"""Tables as text: the cells that all formats show, and Markdown, LaTeX and CSV."""

import re
from collections.abc import Callable
from math import floor, log10

from fresco_bench.benchmark.report import _paper_text, leaderboard
from fresco_bench.benchmark.report._paper import paper_tables
from fresco_bench.benchmark.report.table import MEMORY, Line, Table, footnotes
from fresco_bench.benchmark.score_table import csv_text

LEGEND = (
    "Cells give the mean ± the sample standard deviation over the seeds that finished. "
    "The best mean is bold, for each offset and response apart."
)
_FLOATS = 12
_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},  # After \\ they would be read as its arguments.
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "±": r"$\pm$", "°": r"$^\circ$"},
    **{"↑": r"$\uparrow$", "↓": r"$\downarrow$"},
}


def heading(table: Table, column: str) -> str:
    return column + {True: " ↑", False: " ↓", None: ""}[table.metrics.get(column)]


def cell_parts(table: Table, line: Line, column: str) -> tuple[str, str]:
    """The mean, and what follows it. Numbers in a column have the same decimals."""
    cell = line.cells.get(column)
    if cell is None:
        return "absent" if any(column in row.absent for row in line.rows) else "-", ""
    if line.quoted:
        return f"{cell.mean:g}", ""
    if column == MEMORY:
        return f"{cell.mean:.0f}", ""
    smallest = min(abs(other.cells[column].mean) for other in table.measured if column in other.cells)
    digits = 3 if column in table.metrics else 1
    decimals = min(4, max(2, digits - 1 - floor(log10(smallest or 1))))
    spread = "" if cell.spread is None else f" ± {cell.spread:.{decimals}f}"
    fewer = f" (n={cell.count})" if cell.count < sum(row.status == "ok" for row in line.rows) else ""
    return f"{cell.mean:.{decimals}f}", spread + fewer


def _grid(table: Table, escape: Callable[[str], str], bold: str) -> list[list[str]]:
    grid = [[escape(text) for text in ("method", "runs", *(heading(table, name) for name in table.columns))]]
    for line in table.lines:
        texts = [escape(line.label), line.runs]
        for column in table.columns:
            mean, rest = cell_parts(table, line, column)
            best = column in line.cells and line.cells[column].best
            texts.append((bold % mean if best else mean) + escape(rest))
        grid.append(texts)
    return grid


def _markdown_text(text: str) -> str:
    return re.sub(r"[\\`*\[\]<>|&~$#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", re.sub(r"\s", " ", text))


def _markdown_table(grid: list[list[str]], labels: int = 2) -> str:
    rule = [*[":--"] * labels, *["--:"] * (len(grid[0]) - labels)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (grid[0], rule, *grid[1:]))


def _markdown_list(items: list[str]) -> str:
    return "\n".join(f"- {_markdown_text(item)}" for item in items)


def markdown(title: str, tables: list[Table], facts: dict[str, list[str]]) -> str:
    parts = [f"# {_markdown_text(title)}"]
    if boards := leaderboard.leaderboards(tables):
        parts += ["## Leaderboard", leaderboard.LEGEND]
    for board in boards:
        grid = [list(map(_markdown_text, row)) for row in (leaderboard.HEADER, *board.rows)]
        parts += [f"### {board.title}", _markdown_table(grid)]
    if defeats := leaderboard.defeats(tables):
        parts += [f"### Where {leaderboard.DEFAULT_METHOD} is beaten", _markdown_list(defeats)]
    for index, paper in enumerate(paper_tables(tables)):
        grid = [list(map(_markdown_text, _paper_text.header(paper)))]
        for block in paper.blocks:
            grid.append([f"*{_markdown_text(block.title)}*", *[""] * len(paper.columns)])
            grid += [_paper_text.cells(paper, entry, _markdown_text, "**%s**") for entry in block.entries]
        parts += ["## Over all scenes" * (not index), _markdown_text(paper.caption(with_conditions=False))]
        parts += [_markdown_table(grid, labels=1), _markdown_list(paper.notes)]
    for index, table in enumerate(tables):
        parts += [f"## {_markdown_text(table.heading)}", LEGEND * (not index)]
        parts += [_markdown_table(_grid(table, _markdown_text, "**%s**")), _markdown_list(table.notes)]
    if notes := footnotes(tables):
        parts += ["## Absent metrics", _markdown_list(notes)]
    parts.append("## How it was made")
    for name, texts in facts.items():
        parts += [f"{name}:", "\n".join("    " + re.sub(r"\s", " ", text) for text in texts)]
    return "\n\n".join(filter(None, parts)) + "\n"


def _latex_text(text: str) -> str:
    r"""
    >>> print(_latex_text("50%_a & b"))
    50\%\_a \& b
    """
    return "".join(_LATEX.get(character, character) for character in re.sub(r"\s", " ", text))


def paper_latex(tables: list[Table]) -> str:
    """The tables over all scenes alone."""
    parts = [_paper_text.latex(paper, _latex_text) for paper in paper_tables(tables)]
    return "\n\n".join([r"% Needs \usepackage{booktabs} and \usepackage{graphicx}.", *parts]) + "\n"


def latex(tables: list[Table]) -> str:
    """The tables over all scenes, and then one for each pair."""
    parts = [paper_latex(tables).rstrip()]
    for table in tables:
        header, *body = (" & ".join(cells) + r" \\" for cells in _grid(table, _latex_text, r"\textbf{%s}"))
        lines = [
            r"\begin{table*}",
            r"\centering",
            rf"\caption{{{_latex_text(f'{table.title}. {LEGEND}')}}}",
            r"\resizebox{\linewidth}{!}{%",
            rf"\begin{{tabular}}{{ll{'r' * len(table.columns)}}}",
            *(r"\toprule", header, r"\midrule", *body, r"\bottomrule"),
            r"\end{tabular}}",
            *(rf"\par{{\footnotesize {_latex_text(note)}}}" for note in table.notes),
            r"\end{table*}",
            # LaTeX holds back only so many floats.
            *[r"\clearpage"] * (len(parts) % _FLOATS == 0),
        ]
        parts.append("\n".join(lines))
    parts += [rf"\par{{\footnotesize {_latex_text(note)}}}" for note in footnotes(tables)]
    return "\n\n".join(parts) + "\n"


def summary_csv(tables: list[Table]) -> str:
    """A row per table, method and measure. A method without scores has one row, which says why."""
    lines: list[list[object]] = [
        ["task", "scene", "shift", "angle", "method", "runs", "measure", "mean", "std", "count", "best"]
    ]
    for table in tables:
        for line in table.lines:
            start = [table.task, table.scene, *(table.pose or (None, None)), line.label, line.runs]
            lines += [
                [*start, name, cell.mean, cell.spread, cell.count or None, cell.best]
                for name, cell in line.cells.items()
            ] or [[*start, *[None] * 5]]
    return csv_text(lines)
