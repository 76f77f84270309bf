"""Carrying an HSI's correction to other files on its ground, which keep their stored numbers, type and tags."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil
from rasterio.windows import Window

from fresco_bench.cube import Cube, Georeference
from fresco_bench.delivery.placing import Placement
from fresco_bench.errors import InputError
from fresco_bench.io import read_cube, write_cube
from fresco_bench.lazy import LazyImage, strips
from fresco_bench.ops.pose import Pose, inside, nearest_pixels, tile_grid
from fresco_bench.preparation.geometry import exact_pose, same_ground

MOST_CLASSES = 16
"""A file of whole numbers is a mask if it has one band, or no more values than this."""
SAMPLE_SIDE = 512


def as_raster(source: str, scratch: Path) -> Path:
    """A file that GDAL reads: the source itself, or a copy in `scratch` of what only our readers know."""
    if Path(source).is_file():
        try:
            with rasterio.open(source) as file:
                if file.count and file.driver not in ("HDF5Image", "netCDF"):
                    return Path(source)
        except rasterio.errors.RasterioError:
            pass
    write_cube(scratch, read_cube(source))
    return scratch


def placed_on(raster: Path, name: str, hsi: Cube, cut: bool) -> Pose:
    """From the HSI's pixels to a file's. Without georeferencing, both must cover the same ground."""
    with rasterio.open(raster) as file:
        other = _outline(file)
    if (pose := exact_pose(hsi, other)) is not None:
        if not pose.overlap(hsi.shape, other.shape):
            raise InputError(
                f"By its georeferencing, {name} lies outside the HSI. Leave it out of --apply-to."
            )
        return pose
    down, across = np.array(other.shape[:2]) / hsi.shape[:2]
    if cut or down != across:
        raise InputError(
            f"{name} has {other.shape[0]} x {other.shape[1]} pixels and the HSI {hsi.shape[0]} x {hsi.shape[1]}, and "
            "no georeferencing relates them. --apply-to needs that, or a file on the whole HSI's grid."
        )
    return same_ground(down, None)


def copy_with_map(raster: Path, where: Georeference, out: Path) -> None:
    rasterio.shutil.copy(raster, out, "GTiff", compress="deflate", bigtiff="if_safer")
    with rasterio.open(out, "r+") as file:
        file.transform = rasterio.Affine(*where.transform)
        if where.crs:
            file.crs = where.crs


def carry(raster: Path, to_file: Pose, placement: Placement, resample: bool, out: Path) -> str | None:
    """Write the file where it belongs. Returns the kernel by which it was resampled, if it was."""
    if not resample and to_file.warp is None:
        copy_with_map(raster, placement.georeference_of(to_file), out)
        return None
    with rasterio.open(raster) as file:
        grid, shape = placement.grid_for(to_file, file.shape)
        where, kernel = placement.on_msi_map(grid), "nearest" if _is_mask(file) else "lanczos"
        profile = {"transform": rasterio.Affine(*where.transform), "crs": where.crs, "nodata": file.nodata}
        options = {"dtype": file.dtypes[0], "compress": "deflate", "bigtiff": "if_safer"}
        with rasterio.open(out, "w", "GTiff", shape[1], shape[0], file.count, **profile, **options) as copy:
            _copy_tags(file, copy)
            if kernel == "nearest":
                _write_nearest(file, copy, lambda points: to_file(placement.pose.invert(grid(points))))
            else:
                _write_rounded(copy, placement.resampled_by(_lazy(file), to_file))
    return kernel


def without_pixels(cube: Cube) -> Cube:
    return replace(cube, data=np.broadcast_to(np.float32(np.nan), cube.shape))


def _outline(file: Any) -> Cube:
    where = Georeference(tuple(file.transform)[:6], file.crs and file.crs.to_wkt())
    nothing = np.broadcast_to(np.float32(np.nan), (*file.shape, file.count))
    return Cube(nothing, georeference=None if file.transform.is_identity else where)


def _lazy(file: Any) -> Cube:
    def read_rows(start: int, stop: int) -> np.ndarray:
        strip = file.read(window=Window(0, start, file.width, stop - start), masked=True, out_dtype="float32")
        return np.moveaxis(strip.filled(np.nan), 0, 2)

    return replace(_outline(file), data=LazyImage((*file.shape, file.count), read_rows))


def _is_mask(file: Any) -> bool:
    values = file.read(out_shape=(file.count, *np.minimum(file.shape, SAMPLE_SIDE)), masked=True).compressed()
    values = values[np.isfinite(values)]
    return bool((values % 1 == 0).all()) and (file.count == 1 or len(np.unique(values)) <= MOST_CLASSES)


def _copy_tags(file: Any, copy: Any) -> None:
    copy.update_tags(**file.tags())
    copy.scales, copy.offsets, copy.descriptions, copy.units = (
        file.scales,
        file.offsets,
        file.descriptions,
        file.units,
    )
    copy.colorinterp = file.colorinterp
    for band in file.indexes:
        copy.update_tags(
            band, **{key: text for key, text in file.tags(band).items() if "STATISTICS" not in key}
        )
    if file.colorinterp[0] == rasterio.enums.ColorInterp.palette:
        copy.write_colormap(1, file.colormap(1))


def _write_nearest(file: Any, copy: Any, source: Any) -> None:
    """Stored numbers are copied as they are, since float32 would lose the flags of a 32-bit mask."""
    for top in range(0, copy.height, SAMPLE_SIDE):
        points = source(tile_grid((slice(top, min(top + SAMPLE_SIDE, copy.height)), slice(0, copy.width))))
        rows, columns = nearest_pixels(points, file.shape)
        part = file.read(window=Window(0, rows.min(), file.width, np.ptp(rows) + 1), masked=True)
        values = part[:, rows - rows.min(), columns]
        _write(copy, top, values.data, inside(points, file.shape) & ~np.ma.getmaskarray(values).all(0))


def _write_rounded(copy: Any, cube: Cube) -> None:
    for rows, strip in strips(cube.data):
        values, shown = np.moveaxis(strip, 2, 0), np.isfinite(strip).any(2)
        if np.issubdtype(copy.dtypes[0], np.integer):
            limits = np.iinfo(copy.dtypes[0])
            values = np.clip(np.nan_to_num(values, nan=copy.nodata or 0).round(), limits.min, limits.max)
        _write(copy, rows.start, values.astype(copy.dtypes[0]), shown)


def _write(copy: Any, top: int, values: np.ndarray, shown: np.ndarray) -> None:
    """A file without a nodata value gets a mask, since any value might be a class."""
    window = Window(0, top, copy.width, len(shown))
    values[:, ~shown] = copy.nodata or 0
    copy.write(values, window=window)
    if copy.nodata is None:
        copy.write_mask(shown, window=window)
