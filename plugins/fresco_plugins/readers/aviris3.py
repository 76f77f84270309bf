"""AVIRIS-3 in NetCDF, which follows the CF conventions. Its ENVI files need no reader."""

from pathlib import Path

from fresco_bench.io.raw import Raw
from fresco_bench.plugin_host.reader import Request
from fresco_plugins.readers.shared import Hdf5Reader


class Aviris3(Hdf5Reader):
    """AVIRIS-3 reflectance or radiance in NetCDF."""

    name = "aviris-3"
    cubes = ("reflectance/reflectance", "radiance/radiance")

    def read(self, path: Path, request: Request) -> Raw:
        raw = self.read_cube(path, request)
        if raw.georeference is None:
            raw.notes.append(f"{path} is a swath with no map. The RFL_ORT product has one.")
        return raw
