"""The report's figures at print quality, a file each."""

import io
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from fresco_bench.benchmark.report import charts
from fresco_bench.benchmark.report.samples import ERROR_RANGE, Sample, from_jpeg
from fresco_bench.benchmark.report.table import Table, grouped
from fresco_bench.system.staging import write_whole

FORMATS = ("pdf", "svg", "png")
_DOTS_PER_INCH = 300
_PANEL_INCHES = 1.75
"""An image of 512 pixels then prints at about that resolution."""


def write_figures(
    tables: list[Table], samples: list[dict[str, Sample]], folder: Path, format: str
) -> list[Path]:
    """`samples` has an entry for each table."""
    paths: list[Path] = []
    # Publishers refuse the Type 3 fonts that matplotlib embeds by default.
    with charts.drawing(), matplotlib.rc_context({"pdf.fonttype": 42}):
        for title, figure in _figures(tables, samples):
            stem = re.sub(r"[^\w]+", "-", title.lower()).strip("-")[:90]
            paths.append(folder / f"{len(paths) + 1:02}-{stem}.{format}")
            figure.savefig(buffer := io.BytesIO(), format=format, dpi=_DOTS_PER_INCH)
            write_whole(paths[-1], buffer.getvalue())
    return paths


def _figures(tables: list[Table], samples: list[dict[str, Sample]]) -> Iterator[tuple[str, Figure]]:
    styles = charts.assign_styles(tables)
    for table, found in zip(tables, samples, strict=True):
        if chart := charts._overview(table, found, styles):
            yield f"charts {table.heading}", chart
        if found:
            yield f"images {table.heading}", _images(found)
    for series in grouped((table for table in tables if table.pose), lambda table: (table.task, table.scene)):
        if series[1:] and (chart := charts._misalignment(series, styles)):
            yield f"misalignment {series[0].task} {series[0].brief}", chart


def _images(samples: dict[str, Sample]) -> Figure:
    """The reference and the results above, and each result's error below."""
    figure = Figure((_PANEL_INCHES * (len(samples) + 1), 2 * _PANEL_INCHES + 0.4))
    above, below = figure.subplots(2, len(samples) + 1)
    for axis in (*above, *below):
        axis.set_axis_off()
    first = next(iter(samples.values()))
    panels = [("Reference", first.reference_image or first.reference_crop)]
    panels += [(label, each.image or each.crop) for label, each in samples.items()]
    for axis, (label, picture) in zip(above, panels, strict=True):
        axis.imshow(from_jpeg(picture), interpolation="none")
        axis.set_title(textwrap.fill(label, 24), fontsize=8)
    low, high = ERROR_RANGE
    for axis, each in zip(below[1:], samples.values(), strict=True):
        errors = low * (high / low) ** (np.asarray(from_jpeg(each.fine_error_map or each.error_map)) / 255)
        drawn = axis.imshow(errors, charts.ERROR_COLOURS, LogNorm(low, high), interpolation="none")
    bar = figure.colorbar(drawn, cax=below[0].inset_axes((0.85, 0.02, 0.07, 0.96)), ticklocation="left")
    bar.set_label("RMSE over bands", fontsize=8)
    bar.ax.tick_params(labelsize=8)
    charts._plain_ticks(bar.ax.yaxis)
    return figure
