"""Loading the two images, and checking that they could be a pair."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from fresco_bench.context import Context
from fresco_bench.cube import Cube
from fresco_bench.errors import InputError
from fresco_bench.fusing.geometry import crop_to
from fresco_bench.fusing.settings import FuseSettings, Reading
from fresco_bench.io import as_cube, read_cube
from fresco_bench.io.interpret import Overrides
from fresco_bench.io.tables import read_wavelengths
from fresco_bench.sensors import band_key

Source = np.ndarray | Cube | str | os.PathLike[str]


def load(hsi: Source, msi: Source, settings: FuseSettings, context: Context) -> tuple[Cube, Cube]:
    """Return cubes that the caller may change in place."""
    coarse = _load(hsi, "HSI", settings.hsi_reading, settings)
    fine = _load(msi, "MSI", settings.msi_reading, settings)
    for note in (*coarse.notes, *fine.notes):
        context.note(note)
    if fine.shape[2] > coarse.shape[2]:
        raise InputError(
            f"The MSI {fine.shape} has more bands than the HSI {coarse.shape}. Name the HSI first; or, if a "
            "shape was misread, give --hsi-band-axis or --msi-band-axis."
        )
    for role, cube in (("HSI", coarse), ("MSI", fine)):
        if min(cube.shape[:2]) < 2:
            raise InputError(f"The {role} has shape {cube.shape}. Give an image of at least 2 x 2 pixels.")
        band = np.asarray(cube.data)[..., cube.good_bands[0]]
        if np.nanmin(band) == np.nanmax(band):
            raise InputError(f"Every band of the {role} is constant. Check the file.")
    fine = _select(fine, settings.bands)
    return coarse, crop_to(fine, coarse, context) if settings.crop else fine


def _load(source: Source, role: str, reading: Reading, settings: FuseSettings) -> Cube:
    given = reading.model_dump()
    if isinstance(reading.wavelengths, Path):
        given["wavelengths"] = read_wavelengths(str(reading.wavelengths))
    if reading.nodata is None:
        given["nodata"] = settings.nodata
    if not isinstance(source, str | os.PathLike):
        return as_cube(source, f"The {role}", Overrides(**given))
    return read_cube(
        source, bands=settings.bands if role == "MSI" else None, multispectral=role == "MSI", **given
    )


def _select(msi: Cube, wanted: tuple[str, ...] | None) -> Cube:
    """Take the wanted bands from a file that names its own. Otherwise the names only say what it holds."""
    held = [band_key(name) for name in msi.band_names or ()]
    keys = [band_key(name) for name in wanted or ()]
    if not keys or keys == held or not set(keys) <= set(held):
        return msi
    picked = [held.index(key) for key in keys]
    return replace(
        msi,
        data=np.asarray(msi.data).take(picked, 2),
        band_names=wanted,
        wavelengths_nm=None if msi.wavelengths_nm is None else msi.wavelengths_nm[picked],
        widths_nm=None if msi.widths_nm is None else msi.widths_nm[picked],
        bad_bands=tuple(index for index, band in enumerate(picked) if band in msi.bad_bands),
    )
