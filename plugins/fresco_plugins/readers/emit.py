"""EMIT: a swath, its geolocation, and a look-up table (GLT) of the nearest swath pixel to each cell of the map."""

import re
from pathlib import Path

import numpy as np

from fresco_bench.cube import Georeference
from fresco_bench.io import _swath
from fresco_bench.io.formats.cf import Variables, text
from fresco_bench.io.pixels import Mask, Pixels
from fresco_bench.io.raw import Raw, check_size
from fresco_bench.plugin_host.reader import Request
from fresco_plugins.readers.shared import Hdf5Reader, first

_TABLES = ("location/glt_y", "location/glt_x")
_NUMBERS_PER_CELL = 16
"""About so many are held for each cell or pixel, before any band is read."""
_GEOLOCATION = ("location/lon", "location/lat")


class Emit(Hdf5Reader):
    """EMIT reflectance or radiance, geocoded onto its map grid, with the clouds of its mask file."""

    name = "emit"
    cubes = ("reflectance", "radiance")

    def recognises(self, path: Path) -> bool:
        if not super().recognises(path):
            return False
        from fresco_bench.io.formats import hdf5

        return set(_TABLES) <= set(hdf5.names_in(path)) and "geotransform" in hdf5.attributes_of(path)

    def read(self, path: Path, request: Request) -> Raw:
        from fresco_bench.io.formats import hdf5

        raw, found, facts = self.read_cube(path, request), hdf5.variables_of(path), hdf5.attributes_of(path)
        swath = found[str(self.cube_in(path))].shape[:2]
        raw.band_axis = 2
        if raw.pixels.shape[:2] != swath:
            return raw
        c, a, b, f, d, e = map(float, facts["geotransform"])
        raw.georeference = Georeference((a, b, c, d, e, f), text(facts.get("spatial_ref")) or "EPSG:4326")
        for shape in (swath, found[_TABLES[0]].shape, found[_TABLES[1]].shape):
            check_size(path, (*shape, _NUMBERS_PER_CELL))
        # The tables count from 1, and hold 0 where the map is empty.
        table = np.array([found[name].load() for name in _TABLES], np.float32) - 1
        table[:, ~((table >= 0) & (table < np.reshape(swath, (2, 1, 1)))).all(0)] = np.nan
        locate, means = _locator(table, raw.georeference, found, swath)
        flags = _flags(raw, path, swath)

        def cloud(rows: slice, columns: slice) -> np.ndarray:
            return np.any([flag(rows, columns) for flag in flags.values()], 0)

        raw.nodata = -9999 if raw.nodata is None else raw.nodata
        raw.stored = _swath.geocoded(
            raw.pixels, table.shape[1:], locate, raw.nodata, cloud if flags else None
        )
        raw.flags = {name: _swath.nearest(flag, swath, locate) for name, flag in flags.items()}
        raw.notes.append(f"{path}: geocoded the swath of {swath[0]} x {swath[1]} pixels by its {means}.")
        return raw


def _locator(
    table: np.ndarray, grid: Georeference, found: Variables, swath: tuple[int, ...]
) -> tuple[_swath.Locate, str]:
    from rasterio.crs import CRS

    located = min(swath) > 1 and all(name in found and found[name].shape == swath for name in _GEOLOCATION)
    if not located or not CRS.from_user_input(grid.crs).is_geographic:
        return _swath.by_table(table), "look-up table, smoothed"

    def load() -> np.ndarray:
        degrees = np.array([found[name].load() for name in _GEOLOCATION], float)
        return np.where(np.abs(degrees) <= 360, degrees, np.nan)

    return _swath.by_geolocation(table, grid, load), "latitudes and longitudes"


def _flags(raw: Raw, path: Path, swath: tuple[int, ...]) -> dict[str, Mask]:
    """On the swath's own grid."""
    from fresco_bench.io.formats import hdf5

    scene = re.search(r"\d{8}T\d{6}.*", path.stem, re.IGNORECASE)
    file = first(path.parent, rf"EMIT_L2A_MASK.*{re.escape(scene[0]) if scene else ''}\.nc")
    masks = hdf5.variables_of(file) if file else {}
    if not file or "mask" not in masks or masks["mask"].shape[:2] != swath:
        raw.notes.append(
            f"Found no EMIT_L2A_MASK file of this scene beside {path}, so its clouds are unknown."
        )
        return {}
    raw.files.append(file)
    layers = Pixels.of(masks["mask"].windowed or masks["mask"].load())
    return {
        flag[1]: layers.where(lambda values: values == 1, band)
        for band, name in enumerate(masks["sensor_band_parameters/mask_bands"].load())
        if (flag := re.fullmatch("(cloud|cirrus) flag", str(text(name)).lower()))
    }
