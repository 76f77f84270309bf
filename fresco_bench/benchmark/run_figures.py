"""The pictures of one run."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fresco_bench.benchmark.scored_run import Trial
from fresco_bench.fusion import Task, Unmixing
from fresco_bench.io import previews
from fresco_bench.pair import Pair

OVERVIEW = "overview.png"
MOST_MATERIALS_SHOWN = 8


def save_figures(trial: Trial, folder: Path) -> list[Path]:
    """Write `overview.png` and, for a method that unmixes, `unmixing.png`."""
    figures = {OVERVIEW: _overview(trial)}
    if trial.fusion.unmixing is not None:
        figures["unmixing.png"] = _unmixing(trial.fusion.unmixing, trial.pair)
    for name, figure in figures.items():
        figure.savefig(folder / name, dpi=100, pil_kwargs={"compress_level": 3})
    return [folder / name for name in figures]


def _overview(trial: Trial) -> Figure:
    """A row per task: input, result, reference and error."""
    record = trial.record
    height = 3.3 * len(record["tasks"]) + 0.5
    figure = Figure((13, height))
    grid = {"left": 0.01, "right": 0.95, "bottom": 0.15 / height, "top": 1 - 0.8 / height, "wspace": 0.04}
    rows = figure.subplots(len(record["tasks"]), 4, squeeze=False, gridspec_kw=grid | {"hspace": 0.14})
    for task, axes in zip(record["tasks"], rows, strict=True):
        _task_row(trial, task, axes)
    label = " (synthetic)" if record["synthetic"] else ""
    offset = "given" if record["offset_given"] else "hidden"
    title = f"{record['method']} on {record['dataset']}{label}, {record.get('degradation', 'ready pair')}"
    figure.suptitle(f"{title}, offset {offset}, seed {record['seed']}", y=1 - 0.12 / height, parse_math=False)
    return figure


def _task_row(trial: Trial, task: Task, axes: np.ndarray) -> None:
    pair, references, bands = trial.pair, trial.references, list(trial.references.rgb_bands)
    estimate, truth = np.asarray(trial.fusion.sri(task)), references.sri(task)
    limits = previews.stretch_limits(truth[..., bands])
    if task == "msr":
        name, image, valid, shown = "MSI", pair.msi, pair.msi_valid, _msi_bands(pair.response, bands)
    else:
        name, image, valid, shown = "HSI", pair.hsi, pair.hsi_valid, bands
    seen = previews.to_rgba(
        np.where(valid[..., None], image[..., shown], np.nan), limits if task == "hsr" else None
    )
    _show(axes[0], seen, f"Input {name}, {'x'.join(map(str, image.shape))}")
    _show(axes[1], previews.to_rgba(estimate[..., bands], limits), f"{task.upper()} result")
    _show(
        axes[2], previews.to_rgba(truth[..., bands], limits), f"Reference, {'x'.join(map(str, truth.shape))}"
    )

    error = np.sqrt(np.mean((np.clip(estimate, 0, 1) - truth) ** 2, 2))
    drawn = _show(
        axes[3], error, "RMSE over bands", cmap="magma", vmin=0, vmax=np.nanpercentile(error, 99) or 1
    )
    axes[3].figure.colorbar(drawn, cax=axes[3].inset_axes((1.03, 0, 0.04, 1)), format="%.2g")
    overlap = references.overlap
    if task == "hsr" and overlap is not None and overlap.any() and not overlap.all():
        axes[3].contour(overlap, [0.5], colors="cyan", linewidths=1)
        axes[3].set_title("RMSE over bands; overlap in cyan", fontsize=11)


def _msi_bands(response: np.ndarray, hsi_bands: list[int]) -> list[int]:
    """The MSI bands nearest to these HSI bands, or a false-colour triple if they are not three."""
    centres = response.argmax(1) + (np.isclose(response, response.max(1, keepdims=True)).sum(1) - 1) / 2
    nearest = np.abs(centres - np.array(hsi_bands)[:, None]).argmin(1).tolist()
    return nearest if len(set(nearest)) == 3 else list(previews.rgb_bands(None, len(response)))


def _unmixing(unmixing: Unmixing, pair: Pair) -> Figure:
    """A column per material: its spectrum, and its abundances in both images."""
    materials = len(unmixing.endmembers)
    count = min(materials, MOST_MATERIALS_SHOWN)
    width = 2.6 * count + 1.6
    figure = Figure((width, 7.5))
    grid = {"left": 0.8 / width, "right": 1 - 0.8 / width, "bottom": 0.02, "top": 0.95, "hspace": 0.35}
    spectra, *maps = figure.subplots(3, count, squeeze=False, gridspec_kw=grid | {"wspace": 0.1})
    known = pair.wavelengths_nm
    positions = np.arange(pair.hsi.shape[2]) if known is None else known
    images = (
        ("MSI", unmixing.msi_abundances, pair.msi_valid),
        ("HSI", unmixing.hsi_abundances, pair.hsi_valid),
    )
    top = max(1.0, float(np.percentile(unmixing.msi_abundances, 99.5)))
    for index, axis in enumerate(spectra):
        axis.plot(positions, unmixing.endmembers[index], ".", markersize=3)
        axis.set(title=f"Endmember {index + 1} of {materials}", xlabel="Band" if known is None else "nm")
        axis.set_ylim(0, 1.05 * float(unmixing.endmembers.max()) or 1)
        axis.tick_params(labelleft=index == 0)
    for row, (name, abundances, valid) in zip(maps, images, strict=True):
        for index, axis in enumerate(row):
            shown = np.where(valid, abundances[..., index], np.nan)
            drawn = _show(axis, shown, f"Abundance in the {name}", vmin=0, vmax=top)
        figure.colorbar(drawn, cax=row[-1].inset_axes((1.04, 0, 0.05, 1)))
    return figure


def _show(axis: Axes, image: np.ndarray, title: str, **style: Any) -> Any:
    axis.set_title(title, fontsize=11)
    axis.set_axis_off()
    return axis.imshow(image, interpolation="nearest", **style)
