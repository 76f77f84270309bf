"""The report's pictures, as data URIs."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from fresco_bench.bench.report.formats import heading
from fresco_bench.bench.report.summary import Table

_MARKERS = "osD^vP*X"


@dataclass(frozen=True)
class Gallery:
    reference: str
    crops: list[tuple[str, str, str]]
    """Each method's label, crop and error map."""
    largest_error: float
    spectra: str


class Plotter:
    """Gives each method one colour and marker throughout."""

    def __init__(self, tables: Sequence[Table]) -> None:
        labels = dict.fromkeys(line.label for table in tables for line in table.lines)
        self._styles: dict[str, dict[str, Any]] = {
            label: {"color": f"C{index % 10}", "marker": _MARKERS[index % len(_MARKERS)], "label": label}
            for index, label in enumerate(labels)
        }

    def runtime(self, table: Table) -> str | None:
        """The first metric against the time taken."""
        metric = table.columns[0] if table.columns else "seconds"
        lines = [line for line in table.lines if {metric, "seconds"} <= line.cells.keys()]
        if metric == "seconds" or len(lines) < 2:
            return None
        axes = _axes("seconds", heading(metric))
        for line in lines:
            seconds, score = max(line.cells["seconds"].mean, 1e-3), line.cells[metric]
            axes.errorbar(
                seconds, score.mean, score.spread, linestyle="", markersize=7, **self._styles[line.label]
            )
        axes.set_xscale("log")
        return _finish(axes)

    def misalignment(self, series: Sequence[Table], metric: str) -> str:
        """One metric over the tables of one series of poses."""
        axes = _axes("misalignment", heading(metric))
        for label, style in self._styles.items():
            found = [
                (place, line.cells[metric].mean, line.cells[metric].spread or 0)
                for place, table in enumerate(series)
                for line in table.lines
                if line.label == label and metric in line.cells
            ]
            if found:
                axes.errorbar(*zip(*found, strict=True), **style)
        axes.set_xticks(range(len(series)), [table.pose.replace(", ", "\n") for table in series])
        return _finish(axes)

    def gallery(self, table: Table, runs: Path) -> Gallery | None:
        """From each method's first finished run whose excerpts are in the folder."""
        task, found = table.condition["task"], {}
        for line in table.lines:
            files = (
                runs / f"{row['run']}.npz"
                for row in line.rows
                if row["status"] == "ok" and row["run"].isalnum()
            )
            if file := next(filter(Path.is_file, files), None):
                with np.load(file) as saved:
                    found[line.label] = {
                        key: saved[f"{task}_{key}"] for key in ("reference", "estimate", "error", "spectra")
                    }
        if not found:
            return None
        first = next(iter(found.values()))
        # The typical method sets the scale, so that one failure does not black out all the others.
        largest = (
            float(np.median([np.nanquantile(run["error"].astype(float), 0.99) for run in found.values()]))
            or 1.0
        )
        axes = _axes("band", "value at one pixel")
        axes.plot(first["spectra"][0], color="black", linewidth=2.5, label="reference")
        crops = []
        for label, run in found.items():
            axes.plot(run["spectra"][1], linewidth=1, markevery=0.15, markersize=4, **self._styles[label])
            errors = colormaps["magma"](run["error"].astype(float) / largest, bytes=True)
            crops.append((label, _uri(Image.fromarray(run["estimate"])), _uri(Image.fromarray(errors))))
        return Gallery(_uri(Image.fromarray(first["reference"])), crops, largest, _finish(axes))


def _axes(across: str, up: str) -> Axes:
    axes = Figure(figsize=(6.4, 3.3), dpi=110, layout="constrained").subplots()
    axes.set_xlabel(across)
    axes.set_ylabel(up, parse_math=False)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _finish(axes: Axes) -> str:
    legend = axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8)
    for text in legend.get_texts():
        text.set(parse_math=False, text=text.get_text()[:48])
    drawn = io.BytesIO()
    axes.figure.savefig(drawn, format="png")  # type: ignore[union-attr]
    return _uri(Image.open(drawn))


def _uri(image: Image.Image) -> str:
    packed = io.BytesIO()
    image.save(packed, "WEBP", quality=88)
    return f"data:image/webp;base64,{base64.b64encode(packed.getvalue()).decode()}"
