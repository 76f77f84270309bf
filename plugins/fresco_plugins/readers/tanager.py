"""Planet's Tanager: HDF-EOS5, with the bands first and their facts as attributes."""

import re
from pathlib import Path

import numpy as np

from fresco_bench.cube import Georeference
from fresco_bench.io.formats.cf import text
from fresco_bench.io.pixels import Pixels
from fresco_bench.io.raw import Raw
from fresco_bench.plugin_host.reader import Request
from fresco_plugins.readers.shared import Hdf5Reader, is_set

_GRID = "HDFEOS/GRIDS/HYP"
_STRUCTURE = "HDFEOS INFORMATION/StructMetadata.0"


class Tanager(Hdf5Reader):
    """Tanager surface reflectance or radiance in HDF5."""

    name = "tanager"
    cubes = tuple(
        f"HDFEOS/(GRIDS|SWATHS)/HYP/Data Fields/{name}" for name in ("surface_reflectance", "toa_radiance")
    )

    def read(self, path: Path, request: Request) -> Raw:
        from fresco_bench.io.formats import hdf5

        raw, found = self.read_cube(path, request), hdf5.variables_of(path)
        fields = str(self.cube_in(path)).rpartition("/")[0]
        raw.band_axis, raw.wavelength_unit = 0, raw.wavelength_unit or "nm"
        layers = {
            name: Pixels.of(item.windowed or item.load())
            for name in ("beta_cloud_mask", "beta_cirrus_mask", "nodata_pixels")
            if (item := found.get(f"{fields}/{name}")) and item.shape == raw.pixels.shape[:2]
        }
        if nodata := layers.pop("nodata_pixels", None):
            raw.valid = nodata.where(lambda values: values == 0)
        raw.flags = {name.split("_")[1]: layer.where(is_set) for name, layer in layers.items()}
        if fields.startswith(_GRID) and _STRUCTURE in found:
            code = text(hdf5.attributes_of(path, _GRID).get("epsg_code"))
            raw.georeference = _map(text(found[_STRUCTURE].load()) or "", code, raw.pixels.shape)
        if raw.georeference is None:
            raw.notes.append(f"{path} is a swath with no map. The ortho product has one.")
        return raw


def _map(structure: str, code: str | None, shape: tuple[int, int, int]) -> Georeference | None:
    """HDF-EOS gives the grid's outer corners, and a UTM zone that is negative in the south."""
    corners = [
        re.search(rf"{name}Mtrs=\((.+?),(.+?)\)", structure) for name in ("UpperLeftPoint", "LowerRight")
    ]
    if not all(corners):
        return None
    (left, top), (right, bottom) = np.array([corner.groups() for corner in corners if corner], float).tolist()
    if code is None and (zone := re.search(r"ZoneCode=(-?)(\d+)", structure)):
        code = str((32700 if zone[1] else 32600) + int(zone[2]))
    transform = ((right - left) / shape[1], 0, left, 0, (bottom - top) / shape[0], top)
    return Georeference(transform, code and f"EPSG:{code.rpartition(':')[2]}")
