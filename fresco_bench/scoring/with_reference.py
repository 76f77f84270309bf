"""Scoring an estimate against its reference with every metric."""

import os
from abc import ABC
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Union

import numpy as np

from fresco_bench.cube import Cube
from fresco_bench.errors import FrescoError, InputError, explained, unknown
from fresco_bench.lazy import Image
from fresco_bench.options import flatten
from fresco_bench.plugin import Comparison, Metric, NoReferenceMetric

if TYPE_CHECKING:
    from xarray import DataArray

Source = Union[Image, Cube, str, os.PathLike[str], "DataArray"]
DIM_PEAK = 0.2
"""Below this peak, SSIM's constants hide so much of the error that the user is told."""


class RegionalMetric(Metric, ABC):
    """A metric that HSR also reports inside and outside the overlap, as `NAME_inside` and `NAME_outside`."""


@dataclass(frozen=True)
class Scores:
    """Scores by the name of their metric."""

    values: dict[str, float] = field(default_factory=dict)
    absent: dict[str, str] = field(default_factory=dict)
    """Why each of the other metrics could not be computed."""
    notes: list[str] = field(default_factory=list)
    """What was done to the images before scoring."""


def select_metrics(names: Iterable[str] | None, options: Mapping[str, Any]) -> list[Metric]:
    """The named metrics, or all that take a reference, configured by options under `METRIC.OPTION`."""
    from fresco_bench.plugin_host.registry import registry

    known = registry().of(Metric)
    tables: dict[str, dict[str, Any]] = {name: {} for name in known}
    usual = [name for name, metric in known.items() if not issubclass(metric, NoReferenceMetric)]
    chosen = usual if names is None else list(dict.fromkeys(names))
    for key, value in flatten(options).items():
        name, _, option = key.partition(".")
        if not option:
            raise InputError(f"The metric option {key!r} names no metric. Write it as METRIC.{key}.")
        tables.setdefault(name, {})[option] = value
    for name in (*chosen, *tables):
        if name not in known:
            raise unknown("metric", name, known)
    return [known[name].configure(tables[name]) for name in chosen]


def evaluate(
    estimate: np.ndarray,
    reference: np.ndarray,
    metrics: Sequence[Metric],
    scale: float,
    rgb_bands: tuple[int, int, int],
    overlap: np.ndarray | None = None,
) -> Scores:
    """Score the pixels that both images have, after clipping the estimate to the reference's [0, 1]."""
    valid = np.isfinite(reference).all(2) & np.isfinite(estimate).all(2)
    if not valid.any():
        raise InputError("The estimate and the reference have no valid pixel in common. Check their nodata.")
    estimate = np.clip(estimate, 0, 1, dtype=np.float32)
    if not valid.all():
        from fresco_bench.ops.masks import fill_invalid

        reference = fill_invalid(reference, valid)
    regions = {"": valid}
    if overlap is not None:
        regions |= {"_inside": valid & overlap, "_outside": valid & ~overlap}
    scores = Scores()
    for suffix, region in regions.items():
        shown = estimate if region.all() else np.where(region[..., None], estimate, reference)
        comparison = Comparison(
            _read_only(shown), _read_only(reference), _read_only(region), scale, rgb_bands
        )
        for metric in metrics:
            if not suffix or isinstance(metric, RegionalMetric):
                if region.any():
                    _add(scores, metric.name + suffix, metric, comparison)
                else:
                    scores.absent[metric.name + suffix] = f"No pixel lies {suffix[1:]} the overlap."
    return scores


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view


def _add(scores: Scores, name: str, metric: Metric, comparison: Comparison) -> None:
    try:
        value = float(metric.score(comparison))
    except FrescoError as error:
        scores.absent[name] = str(error)
    except Exception as error:  # A broken metric must not cost the result of a long run.
        known = explained(error)
        scores.absent[name] = (
            f"It failed with {type(error).__name__}: {error}" if known is error else str(known)
        )
    else:
        if np.isfinite(value):
            scores.values[name] = value
        else:
            scores.absent[name] = f"It came out as {value}."


def score(
    estimate: Source,
    reference: Source,
    *,
    scale: float = 4,
    rgb_bands: Sequence[int] | None = None,
    metrics: Iterable[str] | None = None,
    metric_options: Mapping[str, Any] | None = None,
    data_range: float | None = None,
) -> Scores:
    """Score an estimate against a reference of the same shape and units: arrays, cubes, DataArrays or files.

    Bad bands and nodata pixels are left out. Both are divided by `data_range`, which is by default 1 or the
    reference's maximum if that is larger, and clipped to [0, 1].
    `scale` enters ERGAS alone, and `rgb_bands` (from 0) the perceptual metrics.

    >>> truth = np.linspace(0, 1, 12).reshape(2, 2, 3)
    >>> round(score(truth / 2, truth, metrics=["sam"]).values["sam"], 3)
    0.0
    """
    from fresco_bench.io import previews

    chosen = select_metrics([metrics] if isinstance(metrics, str) else metrics, metric_options or {})
    if not 1 <= scale < np.inf:
        raise InputError(f"The scale is {scale:g}; give the side of an HSI pixel in MSI pixels, at least 1.")
    if data_range is not None and not 0 < data_range < np.inf:
        raise InputError(f"The data range is {data_range:g}; give the positive value that counts as 1.")
    cubes = [_as_cube(estimate, "estimate"), _as_cube(reference, "reference")]
    if cubes[0].shape != cubes[1].shape:
        raise InputError(
            f"The estimate has shape {cubes[0].shape} and the reference {cubes[1].shape}. "
            "Give two images with the same grid and bands."
        )
    ours, truth = (np.asarray(cube.data, np.float32) for cube in cubes)
    notes = list(dict.fromkeys(note for cube in cubes for note in cube.notes))
    good = np.flatnonzero(np.isfinite(ours).any((0, 1)) & np.isfinite(truth).any((0, 1)))
    if not len(good):
        raise InputError("The estimate and the reference have no valid band in common. Check their nodata.")
    if rgb_bands is None:
        wavelengths = next(
            (c.wavelengths_nm[good] for c in cubes[::-1] if c.wavelengths_nm is not None), None
        )
        red, green, blue = previews.rgb_bands(wavelengths, len(good))
    elif len(rgb_bands) == 3 and set(rgb_bands) <= set(good.tolist()):
        red, green, blue = np.searchsorted(good, rgb_bands).tolist()
    else:
        raise InputError(f"The RGB bands are {list(rgb_bands)}; give three valid ones from 0 to {good[-1]}.")
    if len(good) < truth.shape[2]:
        notes.append(f"Left out {truth.shape[2] - len(good)} bands that one of the images lacks.")
        ours, truth = ours[..., good], truth[..., good]
    finite = np.isfinite(truth)
    if holes := int((finite.all(2) & ~np.isfinite(ours).all(2)).sum()):
        notes.append(f"Left out {holes} pixels that the reference has and the estimate lacks.")
    peak = _peak(ours, truth, data_range, notes)
    truth = np.where(finite, np.clip(truth / peak, 0, 1), np.float32(np.nan))
    scores = evaluate(ours / peak, truth, chosen, scale, (red, green, blue))
    return Scores(scores.values, scores.absent, notes)


def _peak(ours: np.ndarray, truth: np.ndarray, data_range: float | None, notes: list[str]) -> float:
    """The value that counts as 1. Notes what that, and clipping to it, do to the scores."""
    finite = np.isfinite(truth)
    highest = float(truth.max(where=finite, initial=0))
    peak = data_range or max(highest, 1)
    if peak != 1:
        basis = "the data range" if data_range else "the reference's maximum"
        notes.append(f"Divided both images by {basis}, {peak:g}.")
    elif data_range is None and highest < DIM_PEAK:
        notes.append(
            f"SSIM assumes a peak of 1, but the reference peaks at {highest:.3g}, which flatters the estimate. "
            f"--data-range {highest:.3g} scores both on that range."
        )
    shares = [
        np.count_nonzero(((image < 0) | (image > peak)) & finite) / finite.sum() for image in (truth, ours)
    ]
    if any(shares):
        reference, estimate = (f"{100 * share:.3g}%" for share in shares)
        notes.append(
            f"Clipped {reference} of the reference's values and {estimate} of the estimate's to between 0 and "
            f"{peak:g}. Errors beyond that range do not count."
        )
    return peak


def _as_cube(image: Source, role: str) -> Cube:
    from fresco_bench.io import plain_cube, read_cube

    return (
        read_cube(image, keep_fill=True)
        if isinstance(image, str | os.PathLike)
        else plain_cube(image, f"The {role}")
    )
