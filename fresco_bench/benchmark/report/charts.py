"""The report's charts, as small PNGs in base 64."""

import base64
import io
import textwrap
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator
from PIL import Image

from fresco_bench.benchmark.report.samples import ERROR_RANGE, Sample, from_jpeg, to_jpeg
from fresco_bench.benchmark.report.table import SECONDS, Table
from fresco_bench.benchmark.report.table_text import heading

Styles = dict[str, dict[str, Any]]

MARKERS = "osD^vPX"
ERROR_COLOURS = "magma"
WIDTH = 12.5
SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,
    "font.size": 9.5,
    "axes.titlesize": 10.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.color": "#e8e8e8",
    "axes.axisbelow": True,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
}


@contextmanager
def drawing() -> Iterator[None]:
    """The style of all charts, in which no name is read as mathematics."""
    with matplotlib.rc_context(SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The tables show a name that the font cannot.
        yield


def assign_styles(tables: list[Table]) -> Styles:
    """A method keeps its colour and marker through the tables of a task."""
    labels = dict.fromkeys(line.label for table in tables for line in table.measured)
    return {
        label: {"color": f"C{i % 10}", "marker": MARKERS[i % len(MARKERS)]} for i, label in enumerate(labels)
    }


def overview(table: Table, samples: dict[str, Sample], styles: Styles) -> str | None:
    """The table's first metric against runtime, and the spectra of those runs that kept some."""
    figure = _overview(table, samples, styles)
    return _png(figure) if figure else None


def _overview(table: Table, samples: dict[str, Sample], styles: Styles) -> Figure | None:
    metric = next(iter(table.metrics), "")
    lines = [line for line in table.measured if {metric, SECONDS} <= line.cells.keys()]
    if not lines:
        return None
    figure = Figure((WIDTH if samples else 7, 3.3))
    quality, *others = figure.subplots(1, 3 if samples else 1, squeeze=False)[0]
    for line in lines:
        cost, score = line.cells[SECONDS], line.cells[metric]
        quality.errorbar(max(cost.mean, 1e-3), score.mean, score.spread, markersize=7, **styles[line.label])
    quality.set(title="Quality against runtime", xlabel=SECONDS, ylabel=heading(table, metric), xscale="log")
    quality.margins(0.1)
    _plain_ticks(quality.xaxis)
    if samples:
        _spectra(others, samples, styles)
    return _finish(figure, [*(line.label for line in lines), *samples], styles)


def with_gaps(bands: np.ndarray, values: list[float]) -> tuple[np.ndarray, np.ndarray]:
    """So that no line is drawn across the bands that were removed."""
    steps = np.abs(np.diff(bands))
    gaps = np.flatnonzero(steps > 4 * np.median(steps if len(steps) else 0)) + 1
    return np.insert(bands.astype(float), gaps, np.nan), np.insert(values, gaps, np.nan)


def _spectra(axes: list[Any], samples: dict[str, Sample], styles: Styles) -> None:
    spectrum, errors = axes
    first = next(iter(samples.values()))
    bands = np.array(first.wavelengths_nm or range(len(first.spectrum)), float)

    def plot(axis: Any, values: list[float], **style: Any) -> list[Line2D]:
        return axis.plot(*with_gaps(bands, values), **style)

    for label, sample in samples.items():
        plot(spectrum, sample.spectrum, color=styles[label]["color"], linewidth=1)
        plot(
            errors,
            sample.band_errors,
            linewidth=1,
            markevery=len(bands) // 5 + 1,
            markersize=4,
            **styles[label],
        )
    truth = plot(spectrum, first.reference_spectrum, color="black", linewidth=1.2, linestyle="--")
    spectrum.legend(truth, ["reference"])
    unit = "wavelength (nm)" if first.wavelengths_nm else "band"
    spectrum.set(title="Spectrum at median brightness", xlabel=unit)
    errors.set(title="RMSE of each band", xlabel=unit)
    if any(max(sample.band_errors) > 0 for sample in samples.values()):
        errors.set_yscale("log", nonpositive="mask")
        _plain_ticks(errors.yaxis)


def misalignment(tables: list[Table], styles: Styles) -> str | None:
    """Each score against the pose, for tables that differ in nothing else."""
    figure = _misalignment(tables, styles)
    return _png(figure) if figure else None


def _misalignment(tables: list[Table], styles: Styles) -> Figure | None:
    tables = sorted(tables, key=lambda table: table.pose or ())
    scored = [{line.label: line.cells for line in table.measured} for table in tables]
    labels = list(dict.fromkeys(label for lines in scored for label in lines))
    found = {name for lines in scored for cells in lines.values() for name in cells}
    metrics = list(dict.fromkeys(name for table in tables for name in table.metrics if name in found))
    if not metrics:
        return None
    rows = -(-len(metrics) // 3)
    figure = Figure((WIDTH, 2.5 * rows + 0.5))
    poses = ["{:g}\n{:g}°".format(*table.pose or ()) for table in tables]
    for index, metric in enumerate(metrics, 1):
        axis = figure.add_subplot(rows, min(3, len(metrics)), index, title=heading(tables[0], metric))
        for label in labels:
            cells = [lines.get(label, {}).get(metric) for lines in scored]
            means = [cell.mean if cell else np.nan for cell in cells]
            spreads = [(cell and cell.spread) or 0 for cell in cells]
            axis.errorbar(range(len(poses)), means, spreads, markersize=5, linewidth=1.2, **styles[label])
        axis.set_xticks(range(len(poses)), poses)
    figure.supxlabel("shift in window sides, and angle", fontsize=10)
    return _finish(figure, labels, styles)


def coloured_errors(sample: Sample) -> str:
    """The error map as a JPEG."""
    return to_jpeg(matplotlib.colormaps[ERROR_COLOURS](from_jpeg(sample.error_map), bytes=True)[..., :3])


def error_scale() -> str:
    figure = Figure((3.4, 0.45))
    scale = matplotlib.cm.ScalarMappable(LogNorm(*ERROR_RANGE), ERROR_COLOURS)
    bar = figure.colorbar(scale, cax=figure.subplots(), orientation="horizontal")
    _plain_ticks(bar.ax.xaxis)
    return _png(figure)


def _plain_ticks(axis: Any) -> None:
    """Label a logarithmic axis with decimals, and densely enough for a short range."""
    low, high = axis.get_view_interval()
    axis.set_major_locator(
        LogLocator(subs=(1,) if high > 500 * low else (1, 3) if high > 10 * low else (1, 2, 3, 5, 7))
    )
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")


def _finish(figure: Figure, labels: Iterable[str], styles: Styles) -> Figure:
    handles = {label: Line2D([], [], **styles[label]) for label in labels}
    # The space keeps matplotlib from hiding a name that starts with an underscore.
    texts = [" " + textwrap.fill(label, 34) for label in handles]
    figure.set_figheight(
        max(figure.get_figheight(), 0.3 + 0.22 * sum(text.count("\n") + 1 for text in texts))
    )
    figure.legend(handles.values(), texts, loc="outside right upper")
    return figure


def _png(figure: Figure) -> str:
    raw, small = io.BytesIO(), io.BytesIO()
    figure.savefig(raw, format="png", dpi=120, pil_kwargs={"compress_level": 0})
    Image.open(raw).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(small, "PNG", optimize=True)
    return base64.b64encode(small.getvalue()).decode()
