"""The paper's table as text."""

from collections.abc import Callable
from math import floor, log10

from fresco_bench.benchmark.report._paper import COSTS, Entry, PaperTable

_NAMES = {"psnr": "PSNR (dB)", "sam": "SAM (°)", "q2n": "Q2n", "ergas_paper": "ERGAS (mean)"}
_LONGEST_ACRONYM = 5


def header(table: PaperTable) -> list[str]:
    def heading(name: str) -> str:
        if name not in table.metrics:
            return COSTS[name][0]
        arrow = {True: " ↑", False: " ↓", None: ""}[table.metrics[name]]
        return _NAMES.get(name, name.upper() if len(name) <= _LONGEST_ACRONYM else name) + arrow

    return ["Method", *map(heading, table.columns)]


def cell_parts(table: PaperTable, entry: Entry, name: str) -> tuple[str, str, bool]:
    """The mean, what follows it, and whether it is the best. Scores in a column have the same decimals."""
    if (cell := entry.cells.get(name)) is None:
        return "-", "", False
    if name not in table.metrics:
        value = cell.mean / COSTS[name][1]
        return f"{value:.3f}" if name == "parameters" or value < 1 else f"{value:.1f}", "", False
    largest = max(
        abs(each.cells[name].mean) for block in table.blocks for each in block.entries if name in each.cells
    )
    decimals = 2 if largest > 1 else min(5, 3 - floor(log10(largest or 1)))
    decimals = 4 if name == "ssim" else decimals
    return (
        f"{cell.mean:.{decimals}f}",
        "" if cell.spread is None else f" ± {cell.spread:.{decimals}f}",
        cell.best,
    )


def cells(table: PaperTable, entry: Entry, escape: Callable[[str], str], bold: str) -> list[str]:
    parts = (cell_parts(table, entry, name) for name in table.columns)
    return [
        escape(entry.label),
        *((bold % mean if best else mean) + escape(rest) for mean, rest, best in parts),
    ]


def latex(table: PaperTable, escape: Callable[[str], str]) -> str:
    body = []
    for block in table.blocks:
        title = rf"\multicolumn{{{len(table.columns) + 1}}}{{l}}{{\emph{{{escape(block.title)}}}}}"
        rows = [title, *(" & ".join(cells(table, entry, escape, r"\textbf{%s}")) for entry in block.entries)]
        body += [r"\midrule", *(row + r" \\" for row in rows)]
    lines = [
        r"\begin{table*}",
        r"\centering",
        rf"\caption{{{escape(table.caption())}}}",
        r"\smallskip",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{l{'r' * len(table.columns)}}}",
        *(r"\toprule", " & ".join(map(escape, header(table))) + r" \\", *body, r"\bottomrule"),
        r"\end{tabular}}",
        *[rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {escape(' '.join(table.notes))}}}"]
        * bool(table.notes),
        r"\end{table*}",
    ]
    return "\n".join(lines)
