"""`fresco-bench report`."""

from pathlib import Path
from typing import Annotated

import typer

from fresco_bench.cli import flags


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The --out folder of a sweep.")],
    plugins: flags.Plugins = None,
) -> None:
    """Write a sweep's report: an HTML page, and Markdown, CSV and LaTeX tables."""
    from fresco_bench.bench.report.page import write_report

    flags.load_plugins(plugins)
    for path in write_report(folder):
        print(path)
