"""GeoTIFF, JPEG 2000, PNG, JPEG and whatever else GDAL reads, through rasterio."""

import errno
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.enums import ColorInterp, MaskFlags, Resampling
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.windows import Window

from fresco_bench.cube import Cube, Georeference
from fresco_bench.errors import InputError
from fresco_bench.io.raw import Raw, check_size
from fresco_bench.lazy import strips

CACHE_BYTES = 256 * 2**20
_COLOURS = (ColorInterp.red, ColorInterp.green, ColorInterp.blue)


@contextmanager
def _quiet_gdal() -> Iterator[None]:
    with rasterio.Env(GDAL_CACHEMAX=CACHE_BYTES), warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        yield


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    try:
        with _quiet_gdal(), rasterio.open(path.absolute()) as dataset:
            yield dataset
    except RasterioError as error:
        raise InputError(
            f"Cannot read {path} ({error.__cause__ or error}). It is damaged, or in no known format: "
            "an ENVI file needs its .hdr beside it."
        ) from None


@contextmanager
def created(
    path: Path, driver: str, shape: tuple[int, ...], where: Georeference | None, **options: Any
) -> Iterator[Any]:
    if where is not None:
        options |= {"transform": rasterio.Affine(*where.transform), "crs": where.crs}
    size = dict(zip(("height", "width", "count"), shape, strict=True))
    with (
        _quiet_gdal(),
        rasterio.open(path.absolute(), "w", driver, dtype="float32", **size, **options) as dataset,
    ):
        yield dataset


def georeference_of(dataset: Any) -> Georeference | None:
    if dataset.transform.is_identity or dataset.transform.is_degenerate:
        return None
    return Georeference(tuple(dataset.transform)[:6], dataset.crs.to_wkt() if dataset.crs else None)


def read(path: Path, shape: tuple[int, int] | None = None) -> Raw:
    """Read all bands but alpha; resampled to `shape` if one is given."""
    with opened(path) as dataset:
        check_size(path, (dataset.height, dataset.width, dataset.count))
        kinds = dataset.colorinterp
        # GDAL marks the fourth band of any four-band byte image as alpha, even if it is infrared.
        alpha = [i for i in dataset.indexes if kinds[i - 1] == ColorInterp.alpha and _is_mask(dataset, i)]
        indexes = [index for index in dataset.indexes if index not in alpha]
        shape = shape or dataset.shape
        stored = dataset.read(indexes, out_shape=(len(indexes), *shape), resampling=Resampling.nearest)
        raw = Raw(stored, "geotiff" if dataset.driver in ("GTiff", "JP2OpenJPEG") else "picture", [path], 0)
        if alpha or dataset.mask_flag_enums[0] == [MaskFlags.per_dataset]:
            mask = (
                dataset.read(alpha[0], out_shape=shape) if alpha else dataset.read_masks(1, out_shape=shape)
            )
            raw.valid = mask > 0
        raw.georeference, raw.nodata, raw.units = georeference_of(dataset), dataset.nodata, dataset.units[0]
        if kinds[0] == ColorInterp.palette:
            colours = np.array([colour[:3] for _, colour in sorted(dataset.colormap(1).items())], np.uint8)
            raw.stored, raw.band_axis, raw.nodata = colours[stored[0]], 2, None
            raw.band_names = ("red", "green", "blue")
            return raw
        picked = np.array(indexes) - 1
        raw.gains, raw.biases = np.array(dataset.scales)[picked], np.array(dataset.offsets)[picked]
        if all(names := [dataset.descriptions[band] for band in picked]):
            raw.band_names = tuple(names)
        elif tuple(kinds[band] for band in picked) == _COLOURS:
            raw.band_names = ("red", "green", "blue")
        tags = [_lower(dataset.tags(index) | dataset.tags(index, "IMAGERY")) for index in indexes]
        raw.wavelengths, raw.widths = _column(tags, "wavelength"), _column(tags, "fwhm")
        raw.wavelength_unit = (_lower(dataset.tags()) | tags[0]).get("wavelength_units")
        if raw.wavelengths is None:
            raw.wavelengths, raw.widths = _column(tags, "central_wavelength_um"), _column(tags, "fwhm_um")
            raw.wavelength_unit = "um"
        if (usable := _column(tags, "bbl")) is not None:
            raw.good_bands = usable != 0
        return raw


def write(path: Path, cube: Cube) -> None:
    """Write an uncompressed float32 GeoTIFF, a strip at a time."""
    rows, columns, bands = cube.shape
    options = {"nodata": np.nan, "interleave": "band", "BIGTIFF": "IF_SAFER"}
    try:
        with created(path, "GTiff", cube.shape, cube.georeference, **options) as dataset:
            for band in range(bands):
                _describe_band(dataset, cube, band)
            for window, strip in strips(cube.data):
                planes = np.empty((bands, len(strip), columns), np.float32)
                for row, line in enumerate(strip):  # Row by row, the transposition stays in the cache.
                    planes[:, row] = line.T
                dataset.write(planes, window=Window(0, window.start, columns, len(strip)))
        # GDAL only logs an error that comes while it closes a file.
        with _quiet_gdal(), rasterio.open(path.absolute()) as dataset:
            last = dataset.read(window=Window(0, rows - 1, columns, 1))
        whole = path.stat().st_size >= 4 * rows * columns * bands and np.array_equal(
            last, planes[:, -1:], True
        )
    except RasterioError as error:
        raise OSError(errno.EIO, str(error.__cause__ or error)) from error
    if not whole:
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


def _is_mask(dataset: Any, index: int) -> bool:
    values = dataset.read(index)
    return dataset.driver != "GTiff" or np.mean((values == 0) | (values == values.max())) > 0.9


def _lower(tags: dict[str, str]) -> dict[str, str]:
    return {key.lower(): value for key, value in tags.items()}


def _column(tags: list[dict[str, str]], key: str) -> np.ndarray | None:
    try:
        return np.array([band[key] for band in tags], float)
    except (KeyError, ValueError):
        return None
