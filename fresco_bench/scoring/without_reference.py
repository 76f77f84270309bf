"""No-reference scores of any method's results, on a window of the overlap."""

from typing import Any

import numpy as np

from fresco_bench.errors import FrescoError, UnavailableError
from fresco_bench.fusion import Task
from fresco_bench.lazy import Image, LazyImage, Tile, strips
from fresco_bench.ops.masks import fill_invalid, fullest_window
from fresco_bench.ops.overlap import in_msi, usual_reduction
from fresco_bench.ops.pose import Pose, pixel_grid, valid_at
from fresco_bench.ops.warp import Sampler
from fresco_bench.pair import Pair
from fresco_bench.plugin import AlignedResult, NoReferenceMetric
from fresco_bench.plugin_host.registry import registry
from fresco_bench.system.threads import serial_blas

SIDE, FINE_SIDE, SMALLEST_SIDE = 32, 160, 8
"""The window has at most this many HSI pixels a side, and fine ones, unless that leaves less than the third."""
MOST_BANDS = 48
"""Of more, an even spread is scored: D_lambda compares every band with every other."""
MOST_FILLED = 0.02
"""Of the window's fine pixels, this share may be nodata. Their neighbours stand in for them."""


@serial_blas()
def judge(pair: Pair, pose: Pose | None, results: dict[Task, Image]) -> dict[str, Any]:
    """The entries `no_reference` and `absent_no_reference` of the record. The results are on the pair's scale."""
    metrics = [metric() for metric in registry().of(NoReferenceMetric).values()]
    values: dict[Task, dict[str, float]] = {task: {} for task in results}
    absent: dict[Task, dict[str, str]] = {task: {} for task in results}
    for task, result in results.items():
        try:
            aligned = _aligned(pair, pose, task, result)
        except UnavailableError as error:
            absent[task] = {metric.name: str(error) for metric in metrics}
            continue
        for metric in metrics:
            try:
                if not np.isfinite(value := float(metric.judge(aligned))):
                    raise UnavailableError(f"It came out as {value}.")
                values[task][metric.name] = value
            except Exception as error:  # A broken metric must not cost the result.
                known = isinstance(error, FrescoError)
                absent[task][metric.name] = (
                    str(error) if known else f"It failed with {type(error).__name__}: {error}"
                )
    return {"no_reference": values, "absent_no_reference": absent}


def _aligned(pair: Pair, pose: Pose | None, task: Task, result: Image) -> AlignedResult:
    if pose is None:
        raise UnavailableError("No overlap was found.")
    window = _window(pair, pose)
    reduction, wide = usual_reduction(pair).within(window)
    sampler = Sampler(in_msi(pair, pose, wide), pair.msi.shape, "lanczos")
    rows, columns = wide if task == "hsr" else sampler.window
    bands = slice(None, None, -(-result.shape[2] // MOST_BANDS))
    scored = (
        result.select(np.arange(result.shape[2])[bands])
        if isinstance(result, LazyImage)
        else result[..., bands]
    )
    part = np.concatenate([strip[:, columns].copy() for _, strip in strips(scored, rows.start, rows.stop)])
    valid = np.isfinite(part[..., 0])
    if (valid.mean() < 1 - MOST_FILLED and task == "hsr") or not valid.any():
        raise UnavailableError("The overlap has no window without nodata.")
    part, msi = fill_invalid(part, valid), sampler(pair.msi)
    fine = part if task == "hsr" else sampler.read(part)
    core = tuple(
        slice(round(pair.scale * span.start) - outer.start, round(pair.scale * span.stop) - outer.start)
        for span, outer in zip(window, wide, strict=True)
    )
    return AlignedResult(
        fine[core], msi[core], pair.hsi[window][..., bands], reduction(fine), reduction(msi), pair.scale
    )


def _window(pair: Pair, pose: Pose) -> Tile:
    shared = valid_at(pose(pixel_grid(pair.hsi.shape)), pair.msi_valid) & pair.hsi_valid
    for side in range(int(np.clip(FINE_SIDE / pair.scale, SMALLEST_SIDE, SIDE)), SMALLEST_SIDE - 1, -1):
        if shared[window := fullest_window(shared, side)].mean() >= 1 - MOST_FILLED:
            return window
    raise UnavailableError(f"It needs an overlap of {SMALLEST_SIDE}x{SMALLEST_SIDE} HSI pixels.")
