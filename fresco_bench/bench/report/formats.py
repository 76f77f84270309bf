"""The tables as Markdown, LaTeX and CSV. Names stay text in each."""

import re
from collections.abc import Callable, Iterator

from fresco_bench.bench.report.summary import Cell, Table, higher_is_better
from fresco_bench.bench.results_table import as_csv

QUOTED_NOTE = "Figures in brackets are quoted from the paper, not measured here."
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
}
_LATEX |= {
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "°": r"\textdegree{}",
    "±": r"$\pm$",
    "[": "{[}",
    "]": "{]}",
}
_LATEX |= {"↑": r"$\uparrow$", "↓": r"$\downarrow$", **{sign: f"\\{sign}" for sign in "&%$#_{}"}}


def heading(column: str) -> str:
    return column + {True: " ↑", False: " ↓", None: ""}[higher_is_better(column)]


def figure(cell: Cell) -> str:
    spread = "" if cell.spread is None else f" ± {cell.spread:.{cell.digits}f}"
    return f"{cell.mean:.{cell.digits}f}{spread}"


def markdown(tables: list[Table]) -> str:
    def escape(text: str) -> str:
        return re.sub(r"([\\`*\[\]<>|&#~$]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", " ".join(text.split()))

    parts = []
    for table in tables:
        header, *body = (f"| {' | '.join(row)} |" for row in _grid(table, escape, "**{}**"))
        rule = "|---|" + "--:|" * len(table.columns) + "---|"
        parts += [
            f"## {escape(table.title)}",
            "\n".join([header, rule, *body]),
            *[QUOTED_NOTE] * table.has_quotes,
        ]
    return "\n\n".join(parts) + "\n"


def latex(tables: list[Table]) -> str:
    def escape(text: str) -> str:
        return "".join(_LATEX.get(sign, sign) for sign in " ".join(text.split()))

    lines = [r"% Needs \usepackage{booktabs}."]
    for table in tables:
        header, *body = (f"{{}}{' & '.join(row)} \\\\" for row in _grid(table, escape, r"\textbf{{{}}}"))
        caption = escape(f"{table.title}. {QUOTED_NOTE * table.has_quotes}")
        lines += [r"\begin{table*}", r"\centering\small", rf"\caption{{{caption}}}"]
        lines += [
            rf"\begin{{tabular}}{{l{'r' * len(table.columns)}l}}",
            r"\toprule",
            header,
            r"\midrule",
            *body,
        ]
        lines += [r"\bottomrule", r"\end{tabular}", r"\end{table*}", ""]
    return "\n".join(lines)


def long_csv(tables: list[Table]) -> str:
    """A row for each method and metric."""
    keys = ("dataset", "synthetic", "degradation", "protocol", "shift", "angle", "task", "method", "variant")
    rows: list[list[object]] = [[*keys, "runs", "metric", "mean", "spread", "best", "quoted_from_paper"]]
    for line in (line for table in tables for line in table.lines):
        start = [*(line.rows[0][key] for key in keys), line.runs]
        scores = [[name, cell.mean, cell.spread, cell.best, cell.quoted] for name, cell in line.cells.items()]
        rows += [start + score for score in scores or [[None] * 5]]
    return as_csv(rows)


def _grid(table: Table, escape: Callable[[str], str], bold: str) -> Iterator[list[str]]:
    def shown(cell: Cell | None) -> str:
        if cell is None:
            return "n/a"
        text = bold.format(escape(figure(cell))) if cell.best else escape(figure(cell))
        return text if cell.quoted is None else f"{text} {escape(f'[{cell.quoted:g}]')}"

    yield ["method", *(escape(heading(column)) for column in table.columns), "runs"]
    for line in table.lines:
        yield [
            escape(line.label),
            *(shown(line.cells.get(column)) for column in table.columns),
            escape(line.runs),
        ]
