"""Loading the two images, and checking that they could be a pair."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Union

import numpy as np

from fresco_bench.context import Context
from fresco_bench.cube import Cube
from fresco_bench.errors import InputError
from fresco_bench.io import read_pixels, unread
from fresco_bench.io.interpret import Overrides
from fresco_bench.io.raw import Raw
from fresco_bench.io.tables import read_wavelengths
from fresco_bench.lazy import strips
from fresco_bench.preparation import areas, masking
from fresco_bench.preparation.fuse_settings import InputSettings, Reading

if TYPE_CHECKING:
    from xarray import DataArray

Source = Union[np.ndarray, Cube, str, os.PathLike[str], "DataArray"]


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
        if settings.crop or (settings.bounds and fine.georeference):
            fine = fine.part(areas.around(_outline(fine), _outline(coarse), context))
        if check:
            check(_outline(coarse), _outline(fine))
        return _read(coarse, hsi, "HSI", context), _read(fine, msi, "MSI", context)


def load_hsi(hsi: Source, settings: InputSettings) -> Cube:
    """The HSI as `load` reads it, without its notes."""
    with ExitStack() as files:
        raw = _open(hsi, "HSI", settings.hsi_reading, settings, files)
        if settings.bounds:
            raw = raw.part(areas.within_bounds(_outline(raw), settings.bounds, Context()))
        return read_pixels(raw, _name(hsi, "HSI"))


def _name(source: Source, role: str) -> str:
    return os.fspath(source) if isinstance(source, str | os.PathLike) else f"The {role}"


def _open(source: Source, role: str, reading: Reading, settings: InputSettings, files: ExitStack) -> Raw:
    given = {key: value for key, value in reading if key != "mask"}
    if isinstance(reading.wavelengths, Path):
        given["wavelengths"] = read_wavelengths(str(reading.wavelengths))
    if isinstance(reading.bad_bands, int):
        given["bad_bands"] = [reading.bad_bands]
    if reading.nodata is None:
        given["nodata"] = settings.nodata
    choice = (settings.bands, True, settings.sensor) if role == "MSI" else (None, False, None)
    raw = files.enter_context(unread(source, _name(source, role), Overrides(**given), *choice))
    if settings.keep_clouds:
        raw.flags = {}
    if reading.mask is not None:
        raw.flags[masking.OWN] = masking.own_mask(reading.mask, raw, role, files)
    return raw


def _outline(raw: Raw) -> Cube:
    nothing = np.broadcast_to(np.float32(np.nan), raw.pixels.shape)
    return Cube(nothing, georeference=raw.georeference, format=raw.format, files=tuple(raw.files))


def _read(raw: Raw, source: Source, role: str, context: Context) -> Cube:
    if min(raw.pixels.shape[:2]) < 2:
        raise InputError(f"The {role} has shape {raw.pixels.shape}. Give an image of at least 2 x 2 pixels.")
    cube = read_pixels(raw, _name(source, role))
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
