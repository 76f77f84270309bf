"""Loading the two images, and checking that they could be a pair."""

import math
import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Union

import numpy as np

from fresco_bench.context import Context
from fresco_bench.cube import Cube
from fresco_bench.errors import InputError
from fresco_bench.io import read_pixels, unread
from fresco_bench.io._sources import local_files as local_files
from fresco_bench.io._sources import name_of
from fresco_bench.io.interpret import Overrides
from fresco_bench.io.raw import MOST_VALUES, Raw, check_size
from fresco_bench.io.tables import read_wavelengths
from fresco_bench.lazy import strips
from fresco_bench.preparation import areas, geometry, masking
from fresco_bench.preparation.fuse_settings import InputSettings, Reading

if TYPE_CHECKING:
    from xarray import DataArray

Source = Union[np.ndarray, Cube, str, os.PathLike[str], "DataArray", Sequence[str | os.PathLike[str] | Cube]]
"""A sequence holds the tiles of a mosaic."""


def load(
    hsi: Source,
    msi: Source,
    settings: InputSettings,
    context: Context,
    check: Callable[[Cube, Cube], None] | None = None,
) -> tuple[Cube, Cube]:
    """Read the windows and bands that are needed, into cubes that the caller may change in place.

    `check` may refuse the pair first: it gets cubes with the final shapes and maps, but no pixels.
    """
    with ExitStack() as files:
        coarse = _open(hsi, "HSI", settings.hsi_reading, settings, files)
        fine = _open(msi, "MSI", settings.msi_reading, settings, files)
        if fine.pixels.shape[2] > coarse.pixels.shape[2]:
            raise InputError(
                f"The MSI {fine.pixels.shape} has more bands than the HSI {coarse.pixels.shape}. Name the HSI "
                "first; or, if a shape was misread, give --hsi-band-axis or --msi-band-axis."
            )
        if settings.bounds:
            coarse = coarse.part(areas.within_bounds(_outline(coarse), settings.bounds, context))
        elif settings.crop and math.prod(coarse.pixels.shape) > MOST_VALUES:
            coarse = _cut_to_msi(coarse, fine, context)
        if cropped := bool(settings.crop or (settings.bounds and fine.georeference)):
            fine = fine.part(areas.around(_outline(fine), _outline(coarse), context))
        check_size(name_of(hsi, "The HSI"), coarse.pixels.shape, _smaller(coarse, settings))
        check_size(name_of(msi, "The MSI"), fine.pixels.shape, _smaller(coarse, settings, fine, cropped))
        if check:
            check(_outline(coarse), _outline(fine))
        return _read(coarse, hsi, "HSI", context), _read(fine, msi, "MSI", context)


def load_hsi(hsi: Source, settings: InputSettings) -> Cube:
    """The HSI as `load` reads it, without its notes."""
    with ExitStack() as files:
        raw = _open(hsi, "HSI", settings.hsi_reading, settings, files)
        if settings.bounds:
            raw = raw.part(areas.within_bounds(_outline(raw), settings.bounds, Context()))
        return read_pixels(raw, name_of(hsi, "The HSI"))


def _open(source: Source, role: str, reading: Reading, settings: InputSettings, files: ExitStack) -> Raw:
    given = {key: value for key, value in reading if key != "mask"}
    if isinstance(reading.wavelengths, Path):
        given["wavelengths"] = read_wavelengths(str(reading.wavelengths))
    if isinstance(reading.bad_bands, int):
        given["bad_bands"] = [reading.bad_bands]
    if reading.nodata is None:
        given["nodata"] = settings.nodata
    given["keep_fill"] = settings.keep_fill
    if role == "HSI":
        given |= {"dark": settings.dark, "white": settings.white}
    choice = (settings.bands, True, settings.sensor) if role == "MSI" else (None, False, None)
    raw = files.enter_context(unread(source, name_of(source, f"The {role}"), Overrides(**given), *choice))
    if settings.keep_clouds:
        raw.flags = {}
    if reading.mask is not None:
        raw.flags[masking.OWN] = masking.own_mask(reading.mask, raw, role, files)
    return raw


def _cut_to_msi(hsi: Raw, msi: Raw, context: Context) -> Raw:
    """An HSI that is too large to read, such as a long EMIT granule, may yet be small enough around the MSI."""
    from rasterio.warp import transform_bounds

    own, other = hsi.georeference, msi.georeference
    if own is None or other is None:
        return hsi
    rows, columns = np.array(msi.pixels.shape[:2])[:, None] * [[0, 0, 1, 1], [0, 1, 0, 1]] - 0.5
    x, y, _ = other.matrix @ [rows, columns, np.ones(4)]
    bounds = x.min(), y.min(), x.max(), y.max()
    left, bottom, right, top = (
        transform_bounds(other.crs, own.crs, *bounds) if own.crs and other.crs else bounds
    )
    across, down = geometry.CROP_MARGIN * (right - left), geometry.CROP_MARGIN * (top - bottom)
    try:
        window = areas.within_bounds(
            _outline(hsi), (left - across, bottom - down, right + across, top + down), context
        )
    except InputError:
        raise InputError("By their georeferencing the two images do not overlap. Check the files.") from None
    context.warn("The whole HSI is past the size limit, so only its part around the MSI was read.")
    return hsi.part(window)


def _smaller(hsi: Raw, settings: InputSettings, msi: Raw | None = None, cropped: bool = False) -> str:
    """The advice for an HSI, or else for this MSI, that is too large: only flags that would help."""
    ways = []
    if hsi.georeference and (msi is None or msi.georeference):
        ways += [] if cropped or settings.crop or settings.bounds else ["give --crop"]
        ways += ["give smaller --bounds" if settings.bounds else "pick an area with --bounds"]
    if msi is not None and msi.pixels.shape[2] > 1:
        ways += ["pick fewer bands with --bands"]
    return f"To read less, {', or '.join([*ways, 'cut the file'])}."


def _outline(raw: Raw) -> Cube:
    nothing = np.broadcast_to(np.float32(np.nan), raw.pixels.shape)
    return Cube(
        nothing, raw.wavelengths, georeference=raw.georeference, format=raw.format, files=tuple(raw.files)
    )


def _read(raw: Raw, source: Source, role: str, context: Context) -> Cube:
    if min(raw.pixels.shape[:2]) < 2:
        raise InputError(f"The {role} has shape {raw.pixels.shape}. Give an image of at least 2 x 2 pixels.")
    cube = read_pixels(raw, name_of(source, f"The {role}"))
    for note in cube.notes:
        context.note(note)
    cube = masking.leave_out(cube, role, context)
    if _is_constant(cube):
        raise InputError(f"Every band of the {role} is constant. Check the file.")
    return cube


def _is_constant(cube: Cube) -> bool:
    low, high = np.inf, -np.inf
    for _, strip in strips(cube.data):
        band = strip[..., cube.good_bands[0]]
        low, high = np.fmin.reduce(band, None, initial=low), np.fmax.reduce(band, None, initial=high)
        if low < high:
            return False
    return True
