"""`fresco-bench report`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="A sweep's folder, or one with its results.csv.")
    ],
    out: Annotated[Path | None, typer.Option(help="Write the report here, not into DIR.")] = None,
    figures: Annotated[
        str | None, typer.Option(metavar="FORMAT", help="Also write each figure for print: pdf, svg or png.")
    ] = None,
) -> None:
    """Turn a sweep into one HTML page, and Markdown, CSV and LaTeX tables."""
    from fresco_bench.benchmark.report.documents import write_report

    for path in write_report(folder, out, figures):
        print(path)
