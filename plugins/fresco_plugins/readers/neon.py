"""The reflectance tiles and flight lines of NEON's airborne spectrometer."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from fresco_bench.io.formats.cf import text
from fresco_bench.io.raw import Raw
from fresco_bench.plugin_host.reader import Request
from fresco_plugins.readers.shared import Hdf5Reader


class Neon(Hdf5Reader):
    """NEON airborne reflectance in HDF5."""

    name = "neon"
    cubes = ("[^/]+/Reflectance/Reflectance_Data",)

    def read(self, path: Path, request: Request) -> Raw:
        from fresco_bench.io.formats import hdf5
        from fresco_bench.io.formats.envi_map import read_map

        raw, found, cube = self.read_cube(path, request), hdf5.variables_of(path), str(self.cube_in(path))
        group = cube.rpartition("/")[0]
        raw.band_axis = 2
        system = (
            found.get(f"{group}/Metadata/Coordinate_System/{name}") for name in ("Map_Info", "EPSG Code")
        )
        place, code = (text(item.load()) if item else None for item in system)
        if (
            place
            and raw.pixels.shape[:2] == found[cube].shape[:2]
            and (where := read_map({"map info": place}))
        ):
            raw.georeference = replace(where, crs=f"EPSG:{code}") if code else where
        if (request.variable or cube).strip("/") != cube:
            return raw
        # Unlike the CF conventions' factor, this one divides.
        raw.gains = 1 / float(np.ravel(found[cube].attributes.get("Scale_Factor", 10_000))[0])
        raw.units, raw.wavelength_unit = "reflectance", "nm"
        water = [
            edges for name, edges in hdf5.attributes_of(path, group).items() if name.startswith("Band_Window")
        ]
        if water and raw.wavelengths is not None:
            raw.good_bands = np.all(
                [(raw.wavelengths < low) | (raw.wavelengths > high) for low, high in water], 0
            )
        return raw
