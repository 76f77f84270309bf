"""GeoTIFF, JPEG 2000, PNG, JPEG and whatever else GDAL reads, through rasterio."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.windows import Window

from fresco_bench.cube import Georeference
from fresco_bench.errors import InputError
from fresco_bench.io._address import Address
from fresco_bench.io.formats import _orientation, raster_tags
from fresco_bench.io.formats._gdal import CACHE_BYTES, created, georeference_of, opened, quiet_gdal
from fresco_bench.io.pixels import Pixels
from fresco_bench.io.raw import MOST_VALUES, Guess, Raw
from fresco_bench.io.sensor_bands import COLOURS
from fresco_bench.system import moved

__all__ = ["CACHE_BYTES", "created", "georeference_of", "layer", "opened", "quiet_gdal", "read", "thumbnail"]
__getattr__ = moved.kept(__name__, "write")

THUMBNAIL_SIDE = 512
RGB = ("red", "green", "blue")
_REMOTE_THUMBNAIL_SIDE = 128
_LOSSY_OPAQUE = 192
"""Compression smears alpha, and the picture, across their border: only what is mostly opaque is ground."""
_SEQUENTIAL_PASSES = 4
"""PNG and JPEG are decoded from the top for every piece: more pieces take less memory and more time."""


def read(path: Path, shape: tuple[int, int] | None = None) -> Raw:
    """All bands but alpha; resampled to `shape` if one is given."""
    with opened(path) as dataset:
        if not dataset.count:
            raise InputError(
                f"{path} holds no bands of its own. Name one of the image files that it describes."
            )
        raw = Raw(
            _pixels(path, dataset), "geotiff" if dataset.driver in ("GTiff", "JP2OpenJPEG") else "picture"
        )
        raw.files, raw.nodata, raw.units = [path], dataset.nodata, dataset.units[0]
        raw.gains, raw.biases = np.array(dataset.scales), np.array(dataset.offsets)
        raw.georeference = georeference_of(dataset) or _from_control_points(dataset, raw)
        raw.lossy = _is_lossy(dataset)
        kinds, names = dataset.colorinterp, dataset.descriptions
        alpha = [
            band
            for band, kind in enumerate(kinds)
            if kind == ColorInterp.alpha and _is_mask(dataset, band, raw)
        ]
        kept = [band for band in range(dataset.count) if band not in alpha]
        if alpha:
            least = _LOSSY_OPAQUE if raw.lossy else 1
            raw.valid = raw.pixels.where(lambda opacity: opacity >= least, alpha[0])
        elif dataset.mask_flag_enums[0] == [MaskFlags.per_dataset]:
            raw.valid = lambda rows, columns: _mask(path, rows, columns)
        if kinds[0] == ColorInterp.palette:
            raw = _coloured(raw, dataset.colormap(1))
        else:
            raster_tags.describe(raw, dataset, kept)
            raw = raw.part(bands=kept)
            stated = _band_names([names[band] for band in kept], [kinds[band].name for band in kept])
            raw.band_names = stated or raw.band_names
        if raw.georeference is None:
            raw = _orientation.upright(raw, _orientation.stated_by(path, dataset))
    return raw if shape is None else replace(raw, stored=raw.pixels.on_grid(shape), valid=None)


def layer(path: Path, like: Raw) -> Pixels:
    """A file of quality flags, on the grid of the image that it belongs to."""
    with opened(path) as dataset:
        like.files.append(path)
        return _pixels(path, dataset).on_grid(like.pixels.shape, georeference_of(dataset), like.georeference)


def thumbnail(path: Path) -> np.ndarray:
    """An even sample of the stored numbers, as `(rows, columns, bands)`."""
    with opened(path, sidecars=False) as dataset:
        pixels = _pixels(path, dataset)
        remote = isinstance(path, Address)
        # Thinning a file without overviews reads all of it.
        if (remote or math.prod(pixels.shape) > MOST_VALUES) and not dataset.overviews(1):
            return pixels.patches(1 if remote else 3)
        most = _REMOTE_THUMBNAIL_SIDE if remote else THUMBNAIL_SIDE
        shape = (dataset.count, *(min(side, most) for side in dataset.shape))
        return np.moveaxis(dataset.read(out_shape=shape), 0, 2)


def _is_lossy(dataset: Any) -> bool:
    layout = dataset.tags(ns="IMAGE_STRUCTURE")
    lossy = "JPEG" in (dataset.driver, *layout.get("COMPRESSION", "").split())
    return dataset.dtypes[0] == "uint8" and (lossy or layout.get("COMPRESSION_REVERSIBILITY") == "LOSSY")


def _band_names(descriptions: list[str | None], kinds: list[str]) -> tuple[str, ...] | None:
    """Descriptions, unless they only count and the colour tags say more."""
    names = tuple(name for name in descriptions if name) if all(descriptions) else None
    if len(kinds) == 4 and set(kinds) == {*RGB, "undefined"}:
        kinds = ["nir" if kind == "undefined" else kind for kind in kinds]
    tagged = len(set(kinds)) == len(kinds) and set(kinds) <= {*COLOURS, "pan"}
    counting = names is None or all(re.fullmatch(r"(?i)(band|layer)[ _]?\d+", name) for name in names)
    return tuple(kinds) if tagged and counting else names


def _pixels(path: Path, dataset: Any) -> Pixels:
    def read(rows: slice, columns: slice, bands: Sequence[int]) -> np.ndarray:
        with opened(path) as file:
            planes = file.read([band + 1 for band in bands], window=Window.from_slices(rows, columns))
        return np.moveaxis(planes, 0, 2)

    height, width = dataset.block_shapes[0]
    if dataset.driver in ("PNG", "JPEG"):
        height = -(-dataset.height // _SEQUENTIAL_PASSES)
    together = dataset.count if dataset.profile.get("interleave") == "pixel" else 1
    return Pixels(
        (*dataset.shape, dataset.count), np.dtype(dataset.dtypes[0]), read, (height, width, together)
    )


def _mask(path: Path, rows: slice, columns: slice) -> np.ndarray:
    with opened(path) as dataset:
        return dataset.read_masks(1, window=Window.from_slices(rows, columns)) > 0


def _coloured(raw: Raw, palette: dict[int, tuple[int, ...]]) -> Raw:
    indices, colours = raw.pixels, np.array([colour[:3] for _, colour in sorted(palette.items())], np.uint8)

    def read(rows: slice, columns: slice, bands: list[int]) -> np.ndarray:
        return colours[:, bands][indices.read(rows, columns, [0])[..., 0]]

    stored = Pixels((*indices.shape[:2], 3), colours.dtype, read, indices.block)
    return replace(raw, stored=stored, nodata=None, gains=1.0, biases=0.0, band_names=RGB)


def _is_mask(dataset: Any, band: int, raw: Raw) -> bool:
    """GDAL calls the fourth band of any four-band byte GeoTIFF alpha, even if it is infrared.

    Where real alpha is not 0 it is mostly opaque or, if feathered, far smoother than the picture.
    """
    if dataset.driver != "GTiff":
        return True
    sample = thumbnail(raw.files[0]).astype(np.float32)
    values, shown = sample[..., band], sample[..., band] > 0
    is_mask = not shown.any() or np.mean(values[shown] == values.max()) > 0.5
    if not is_mask and shown[:, 1:-1].any() and values.max() >= 255:
        roughness = np.median(np.abs(np.diff(sample, 2, axis=1))[shown[:, 1:-1]], axis=0)
        is_mask = roughness[band] < np.delete(roughness, band).mean() / 4
    guess, other = (
        ("transparency", "undefined") if is_mask else ("data, although it is marked as alpha", None)
    )
    remedy = f" If it is data, run gdal_edit -colorinterp_{band + 1} {other}." if other else ""
    raw.notes.append(Guess(f"{raw.files[0]}: took band {band + 1} (from 1) as {guess}.{remedy}"))
    return bool(is_mask)


def _from_control_points(dataset: Any, raw: Raw) -> Georeference | None:
    """The affine map nearest to the ground control points, if it is within a pixel of them all."""
    points, crs = dataset.gcps
    remedy = "so it is taken as having no map. gdalwarp puts it on one."
    if not points:
        if dataset.rpcs:
            raw.notes.append(f"{raw.files[0]} is located only by RPCs, {remedy}")
        return None
    places = np.array([(point.col, point.row, 1) for point in points], float)
    ground = np.array([(point.x, point.y) for point in points], float)
    fit, _, rank, _ = np.linalg.lstsq(places, ground)
    flat = rank < 3 or np.linalg.det(fit[:2]) == 0
    miss = np.inf if flat else np.abs((places @ fit - ground) @ np.linalg.inv(fit[:2])).max()
    if miss > 1:
        raw.notes.append(
            f"{raw.files[0]}: no affine map fits its {len(points)} ground control points, {remedy}"
        )
        return None
    raw.notes.append(
        f"{raw.files[0]}: fitted a map to its {len(points)} ground control points, to {miss:.2g} pixels."
    )
    return Georeference(tuple(fit.T.ravel().tolist()), crs.to_wkt() if crs else None)
