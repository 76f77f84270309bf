"""ACOLITE's NetCDF: a variable for each quantity and band, such as rhos_665, and each pixel's `lon` and `lat`."""

import re
from pathlib import Path

import numpy as np

from fresco_bench import Reader
from fresco_bench.cube import Georeference
from fresco_bench.io.formats.cf import Variables
from fresco_bench.io.names import HDF5
from fresco_bench.io.raw import Raw, check_size
from fresco_bench.plugin_host.reader import Request

QUANTITIES = ("rhos", "rhow", "Rrs", "rhorc", "rhot")
"""Best first: surface reflectance, that of water, and last the top of the atmosphere."""
GRID_TOLERANCE_PIXELS = 0.25
"""Longitudes in float32 are up to half a metre off."""
_FITTED_SIDE = 12


class Acolite(Reader):
    """ACOLITE's reflectance in NetCDF: at the surface, or else the best that it holds."""

    name = "acolite"

    def recognises(self, path: Path) -> bool:
        return _best_quantity(path) is not None

    def read(self, path: Path, request: Request) -> Raw:
        from fresco_bench.io.formats import hdf5

        quantity = request.variable or _best_quantity(path)
        raw = hdf5.read(path, quantity, request.multispectral)
        raw.wavelength_unit = raw.wavelength_unit or "nm"
        if request.variable is None:
            raw.notes.append(f"{path}: read {quantity}. FILE:rhot, for one, picks another quantity.")
        raw.georeference = raw.georeference or _grid(hdf5.variables_of(path), raw.pixels.shape[:2])
        if raw.georeference is None:
            raw.notes.append(f"{path} lies on no grid in UTM or degrees, so it is taken as a swath.")
        return raw


def _best_quantity(path: Path) -> str | None:
    if path.suffix.lower() not in HDF5 or not path.is_file():
        return None
    from fresco_bench.io.formats import hdf5

    held = [match[1] for name in hdf5.names_in(path) if (match := re.fullmatch(r"([A-Za-z]+)_\d{3,4}", name))]
    return next((quantity for quantity in QUANTITIES if held.count(quantity) > 1), None)


def _grid(found: Variables, shape: tuple[int, ...]) -> Georeference | None:
    """The grid on which the longitudes and latitudes lie: in their UTM zone, a neighbouring one, or degrees."""
    from rasterio import warp

    if min(shape) < 2 or not all(name in found and found[name].shape == shape for name in ("lon", "lat")):
        return None
    check_size("Its grid of longitudes", shape)
    rows, columns = np.meshgrid(*(np.linspace(0, side - 1, _FITTED_SIDE).astype(int) for side in shape))
    lon, lat = (found[name].load()[rows, columns].ravel().astype(float) for name in ("lon", "lat"))
    if not ((np.abs(lon) <= 360) & (np.abs(lat) <= 90)).all():
        return None
    centres = np.column_stack([columns.ravel() + 0.5, rows.ravel() + 0.5, np.ones(rows.size)])
    zone, first = int(lon[0] + 180) // 6, 32601 if lat.mean() >= 0 else 32701
    fitting = []
    for code in (*(first + (zone + step) % 60 for step in (0, -1, 1)), 4326):
        ground = np.transpose(warp.transform("EPSG:4326", f"EPSG:{code}", lon, lat))
        fit = np.linalg.lstsq(centres, ground)[0]
        if (
            np.linalg.det(fit[:2])
            and np.abs((centres @ fit - ground) @ np.linalg.inv(fit[:2])).max() < GRID_TOLERANCE_PIXELS
        ):
            skew = max(abs(fit[1, 0]) * shape[0], abs(fit[0, 1]) * shape[1]) / np.abs(fit[:2]).max()
            if skew < GRID_TOLERANCE_PIXELS:
                fit[1, 0] = fit[0, 1] = 0
            fitting.append((skew, Georeference(tuple(fit.T.ravel().tolist()), f"EPSG:{code}")))
    return min(fitting, key=lambda each: each[0])[1] if fitting else None
