"""Running a method on a pair and holding it to its contract. Every command comes through here."""

from dataclasses import replace
from typing import Any

import numpy as np

from fresco_bench.context import Context
from fresco_bench.errors import ContractError, DivergedError, InputError, UnsupportedPairError, unknown
from fresco_bench.fusion import TASKS, Fusion, Task
from fresco_bench.lazy import Image, LazyImage
from fresco_bench.ops.resample import enlarge_mask, resample
from fresco_bench.pair import Pair
from fresco_bench.plugin import Method


def select_tasks(method: Method, task: str) -> tuple[Task, ...]:
    """The tasks that `--task` asks of this method. `both` means all that it does."""
    if task not in (*TASKS, "both"):
        raise unknown("task", task, (*TASKS, "both"))
    tasks = tuple(name for name in TASKS if name in method.tasks and task in (name, "both"))
    if not tasks:
        raise InputError(
            f"{method.name} does not do {task}. Use --task {method.tasks[0]}, or another method."
        )
    return tasks


def execute(method: Method, pair: Pair, context: Context) -> Fusion:
    """Run the method. Its results come back lazy, checked as they are read, and NaN at nodata."""
    context.tasks = tuple(task for task in context.tasks if task in method.tasks)
    _check_fit(method, pair)
    seen = _read_only(pair if method.fractional_scale else _at_whole_scale(pair, method, context))
    with context.stage("total"):
        fusion = method.fuse(seen, context)
    if not isinstance(fusion, Fusion):
        raise ContractError(f"{method.name} returned {type(fusion).__name__}, not a Fusion.")
    seconds = context.seconds
    # A reused stage took no time in this run, but counts.
    # Training once for all pairs does not.
    seconds["total"] = max(
        seconds["total"] - seconds.get("training", 0), sum(seconds.get(task, 0) for task in TASKS)
    )
    for task in context.tasks:
        seconds.setdefault(task, seconds["total"])

    grids = {"msr": seen.msi.shape[:2], "hsr": seen.hsr_shape}
    sris: dict[Task, LazyImage] = {}
    errors: dict[Task, LazyImage] = {}
    for task in context.tasks:
        sri, expected = fusion.sri(task), (*grids[task], pair.hsi.shape[2])
        if sri is None or sri.shape != expected:
            raise ContractError(
                f"{method.name} returned {getattr(sri, 'shape', None)} for {task}, not {expected}."
            )
        valid = valid_pixels(pair, task)
        sris[task] = _guarded(sri, valid, method.name)
        if (error := fusion.uncertainty(task)) is not None:
            error = np.atleast_3d(error) if isinstance(error, np.ndarray) else error
            if error.shape != (*grids[task], 1):
                raise ContractError(
                    f"{method.name} returned an uncertainty of shape {error.shape} for {task}, not {grids[task]}."
                )
            errors[task] = _guarded(error, valid, method.name)
    rows, columns = pair.hsr_shape
    observed = fusion.observed[:rows, :columns] if fusion.observed is not None and "hsr" in sris else None
    return replace(
        fusion,
        msi_sri=sris.get("msr"),
        hsi_sri=sris.get("hsr"),
        observed=observed,
        msi_uncertainty=errors.get("msr"),
        hsi_uncertainty=errors.get("hsr"),
    )


def valid_pixels(pair: Pair, task: Task) -> np.ndarray:
    """Where a task's result has data."""
    if task == "msr":
        return pair.msi_valid
    return enlarge_mask(pair.hsi_valid, pair.scale, pair.hsr_shape)


def _check_fit(method: Method, pair: Pair) -> None:
    """Refuse a pair that is not of the kind that the method declares."""
    found = pair.hsi.shape[2], pair.msi.shape[2]
    if method.band_counts and tuple(method.band_counts) != found:
        raise UnsupportedPairError(
            f"{method.name} takes {method.band_counts[0]} HSI and {method.band_counts[1]} MSI bands, and this pair has "
            f"{found[0]} and {found[1]}. Use a pair or a --protocol with those bands, or another method."
        )
    if method.alignment != "required":
        return
    gaps = np.subtract(pair.msi.shape[:2], pair.hsr_shape)
    if pair.pose_hint is not None:
        corners = np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * (np.array(pair.hsi.shape[:2]) - 1)
        mapped = corners @ pair.pose_hint[:, :2].T + pair.pose_hint[:, 2]
        gaps = np.append(gaps, mapped - (pair.scale * corners + pair.grid_offset))
    if np.abs(gaps).max() >= pair.scale:
        raise UnsupportedPairError(
            f"{method.name} needs a co-registered pair, and these images do not cover the same area on the same "
            "axes. Give --register, or use a method for unregistered pairs."
        )


def _guarded(sri: Image, valid: np.ndarray, name: str) -> LazyImage:
    def read_rows(start: int, stop: int) -> np.ndarray:
        strip, keep = sri[start:stop][:, : valid.shape[1]], valid[start:stop, :, None]
        # A sum of squares is finite only if all its terms are, and takes no second strip of memory.
        if not np.isfinite(np.vdot(strip, strip)) and (keep & ~np.isfinite(strip)).any():
            raise DivergedError(f"{name} returned values that are not finite.")
        return strip if keep.all() else np.where(keep, strip, np.float32(np.nan))

    only_bands = (
        (lambda bands: _guarded(sri.select(bands), valid, name)) if isinstance(sri, LazyImage) else None
    )
    return LazyImage((valid.shape[0], valid.shape[1], sri.shape[2]), read_rows, only_bands)


def _read_only(pair: Pair) -> Pair:
    views: dict[str, Any] = {
        name: value.view() for name, value in vars(pair).items() if isinstance(value, np.ndarray)
    }
    for view in views.values():
        view.flags.writeable = False
    return replace(pair, **views)


def _at_whole_scale(pair: Pair, method: Method, context: Context) -> Pair:
    """Resample the HSI so that its pixels span a whole number of MSI pixels, keeping the HSR grid."""
    whole = round(pair.scale)
    if whole == pair.scale:
        return replace(pair, scale=whole)
    context.warn(
        f"{method.name} needs a whole scale: the HSI was resampled from {pair.scale:.4g} to {whole}."
    )
    step, origin = whole / pair.scale, ((whole - 1) / 2 - pair.grid_offset) / pair.scale
    rows, columns = (origin + step * np.arange(-(-side // whole)) for side in pair.hsr_shape)
    mask = (
        None if pair.hsi_mask is None else resample(pair.hsi_mask[..., None], rows, columns, "nearest") > 0.5
    )
    to_original = np.array([[step, 0, origin], [0, step, origin], [0, 0, 1]])
    return replace(
        pair,
        hsi=resample(pair.hsi, rows, columns),
        hsi_mask=None if mask is None else mask[..., 0],
        scale=whole,
        offset=None if pair.offset is None else (whole - 1) / 2,
        pose_hint=None if pair.pose_hint is None else pair.pose_hint @ to_original,
    )
