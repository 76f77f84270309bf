"""NetCDF: the classic format through SciPy, and the map of any version. NetCDF4 is read as HDF5."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fresco_bench.errors import InputError
from fresco_bench.io.formats import variables
from fresco_bench.io.formats.cf import Variable, Variables
from fresco_bench.io.pixels import FileArray
from fresco_bench.io.raw import Raw


def is_classic(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(4)
    if start in (b"CDF\x05", b"\x0e\x03\x13\x01"):
        kind, tool = ("CDF-5", "nccopy -k nc4") if start.startswith(b"CDF") else ("HDF4", "gdal_translate")
        raise InputError(f"{path} is {kind}, which is not supported. Convert it with {tool}.")
    return start.startswith(b"CDF")


def read_classic(path: Path, name: str | None, few_bands: bool) -> Raw:
    from scipy.io import netcdf_file

    def window(variable: str, key: Any) -> np.ndarray:
        with netcdf_file(path) as file:
            return np.array(file.variables[variable].data[key])

    def described(key: str, item: Any) -> Variable:
        array = FileArray(item.data.shape, item.data.dtype, partial(window, key))
        return Variable.of(array, dict(item._attributes), item.dimensions)

    with netcdf_file(path) as file:
        found = {key: described(key, item) for key, item in file.variables.items()}
    return read_mapped(path, found, name, few_bands)


def read_mapped(path: Path, found: Variables, name: str | None, few_bands: bool) -> Raw:
    """The image among the variables, north up. GDAL translates a CRS that is given only by its parameters."""
    raw = variables.read(path, "hdf5", found, name, few_bands)
    mapped = next((key for key, item in found.items() if "grid_mapping" in item.attributes), None)
    if raw.georeference and raw.georeference.crs is None and mapped:
        import rasterio

        from fresco_bench.io.formats._gdal import quiet_gdal

        with (
            suppress(OSError),
            quiet_gdal(),
            rasterio.open(f'NETCDF:"{path.absolute()}":{mapped}') as dataset,
        ):
            raw.georeference = replace(raw.georeference, crs=dataset.crs.to_wkt() if dataset.crs else None)
    return raw.north_up()
