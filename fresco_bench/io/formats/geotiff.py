"""Writing GeoTIFF, plain or cloud-optimised."""

import errno
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import rasterio.shutil
from rasterio._err import CPLE_BaseError
from rasterio.enums import Resampling
from rasterio.errors import RasterioError
from rasterio.windows import Window

from fresco_bench.cube import Cube
from fresco_bench.errors import is_out_of_memory
from fresco_bench.io.formats import _gdal
from fresco_bench.io.packing import FLOAT32, Packing
from fresco_bench.lazy import TILE_BYTES, LazyImage, _empty_strip, spans, strips
from fresco_bench.system.threads import in_threads

_BLOCK_BYTES = 2**20
"""The most in one of a plain file's blocks: larger ones are written faster, and viewed more slowly."""
_TRANSPOSED_PIXELS = 256
"""So many spectra stay in the processor's cache while they are spread over the bands."""
_TILE_BYTES = 16 * 2**20
"""A cloud-optimised tile holds all bands, and GDAL keeps several. Its side shrinks from 512 to stay below this."""
_COG_CACHE_BYTES = 256 * 2**20
_MOST_THREADS = 4
"""Each holds a tile or two while it compresses."""


def write(path: Path, cube: Cube, packing: Packing = FLOAT32) -> None:
    """Uncompressed and band after band, so that a viewer reads only the bands it shows."""
    first, _ = next(strips(np.broadcast_to(np.float32(0), cube.shape)))
    height = min(first.stop, max(_BLOCK_BYTES // (packing.dtype.itemsize * cube.shape[1]), 1))
    with _as_os_error():
        _write(path, cube, packing, blockysize=height)


def write_cog(path: Path, cube: Cube, packing: Packing = FLOAT32) -> None:
    """Tiled, compressed and with overviews. GDAL makes it from a plain copy, which needs as much disk again."""
    side = next((side for side in (512, 256) if 4 * cube.shape[2] * side**2 <= _TILE_BYTES), 128)
    plain = path.with_name(f"plain-{path.name}")
    options = {
        "compress": "deflate",
        "level": 1,
        "predictor": "yes",
        "bigtiff": "if_safer",
        "blocksize": side,
    }
    options["num_threads"] = min(os.cpu_count() or 1, _MOST_THREADS)
    halvings = math.ceil(math.log2(max(*cube.shape[:2], side) / side))
    with _as_os_error(), _gdal.quiet_gdal(_COG_CACHE_BYTES):
        _write(plain, cube, packing, tiled=True, blockxsize=side, blockysize=16)
        if halvings:  # Band by band here, they take a fifth of the time that the COG driver needs.
            with rasterio.open(plain.absolute(), "r+") as dataset:
                dataset.build_overviews([2 << level for level in range(halvings)], Resampling.average)
        rasterio.shutil.copy(plain.absolute(), path.absolute(), driver="COG", **options)
        _check_end(path, _last_pixel(plain))
    plain.unlink()


def _write(path: Path, cube: Cube, packing: Packing, **layout: Any) -> None:
    _, columns, bands = cube.shape
    options = {
        "dtype": packing.dtype.name,
        "nodata": packing.nodata,
        "interleave": "band",
        "BIGTIFF": "IF_SAFER",
    }
    last = np.empty(1, packing.dtype)

    def write_strip(rows: slice, planes: np.ndarray) -> None:
        dataset.write(planes.reshape(bands, -1, columns), window=Window.from_slices(rows, (0, columns)))
        last[:] = planes.flat[-1]

    with _gdal.created(path, "GTiff", cube.shape, cube.georeference, **options, **layout) as dataset:
        for band in range(bands):
            _describe_band(dataset, cube, band)
        if packing.gain:
            dataset.scales, dataset.offsets = [packing.gain] * bands, [0] * bands
        packing.stream(LazyImage.mapped(cube.data, _band_after_band), path, write_strip)
    _check_end(path, last, packing.dtype.itemsize * math.prod(cube.shape))


def _band_after_band(strip: np.ndarray) -> np.ndarray:
    """The values in the file's order, and in the strip's shape. All threads share this, or the writer would lag."""
    bands, result = strip.shape[2], _empty_strip(strip.shape)
    spectra, planes = strip.reshape(-1, bands), result.reshape(bands, -1)

    def copy(pixels: slice) -> None:
        for part in spans(
            pixels.start, pixels.stop, _TRANSPOSED_PIXELS * max(_TRANSPOSED_PIXELS // bands, 1)
        ):
            planes[:, part] = spectra[part].T

    in_threads(copy, spans(0, len(spectra), max(TILE_BYTES // spectra[0].nbytes, 1)))
    return result


@contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except (RasterioError, CPLE_BaseError) as error:
        if is_out_of_memory(error):
            raise MemoryError from error
        raise OSError(errno.EIO, str(error.__cause__ or error)) from error


def _last_pixel(path: Path) -> np.ndarray:
    """Of the last band, which is written last."""
    with _gdal.quiet_gdal(), rasterio.open(path.absolute(), driver="GTiff", georef_sources="NONE") as dataset:
        return dataset.read(dataset.count, window=Window(dataset.width - 1, dataset.height - 1, 1, 1)).ravel()


def _check_end(path: Path, last_pixel: np.ndarray, least_bytes: int = 0) -> None:
    """GDAL only logs an error that comes while it closes a file."""
    if path.stat().st_size < least_bytes or not np.array_equal(_last_pixel(path), last_pixel, equal_nan=True):
        raise OSError(errno.EIO, f"{path.name} was cut short")


def _describe_band(dataset: Any, cube: Cube, band: int) -> None:
    index = band + 1
    dataset.update_tags(index, bbl=int(band not in cube.bad_bands))
    if cube.wavelengths_nm is not None:
        centre = float(cube.wavelengths_nm[band])
        dataset.update_tags(index, wavelength=centre, wavelength_units="Nanometers")
        dataset.update_tags(index, "IMAGERY", CENTRAL_WAVELENGTH_UM=centre / 1000)
        dataset.set_band_description(index, f"{centre:.2f} nm")
    if cube.widths_nm is not None:
        dataset.update_tags(index, fwhm=float(cube.widths_nm[band]))
    if cube.band_names:
        dataset.set_band_description(index, cube.band_names[band])
    if cube.units:
        dataset.set_band_unit(index, cube.units)
