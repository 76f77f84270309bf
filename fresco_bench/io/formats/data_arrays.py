"""Reading xarray's DataArray, in the form that rioxarray gives it, without importing xarray."""

import sys
from dataclasses import replace
from typing import Any

import numpy as np

from fresco_bench._to_xarray import from_cube as from_cube
from fresco_bench.cube import Cube, Georeference
from fresco_bench.errors import InputError
from fresco_bench.io.bands import settle_wavelengths
from fresco_bench.io.formats import cf
from fresco_bench.io.formats._missing import MISSING
from fresco_bench.io.pixels import FileArray
from fresco_bench.io.raw import Raw


def is_data_array(image: object) -> bool:
    return isinstance(image, getattr(sys.modules.get("xarray"), "DataArray", ()))


def read(array: Any, source: str) -> Raw:
    """The array, unread if it is still on disk, with what its attributes and coordinates say."""
    coordinates = {str(name): _variable(each.variable) for name, each in array.coords.items()}
    image = _variable(array.variable)
    if len(image.shape) not in (2, 3):
        raise InputError(
            f"{source} has the dimensions {array.dims}. Select one image, as with .isel(time=0)."
        )
    raw = cf.read(source, image, coordinates)
    raw.format = "geotiff" if raw.georeference or "xc" in coordinates else "npy"
    attributes = array.attrs
    raw.nodata = attributes.get("nodata", np.nan) if raw.nodata is None else raw.nodata
    raw.wavelength_unit = raw.wavelength_unit or attributes.get("wavelength_units")
    count = raw.pixels.shape[2]
    if "scales" in attributes and "scale_factor" not in array.encoding:
        if len(attributes["scales"]) != count:
            raise InputError(f"{source} has {count} bands, but its attribute `scales` has not. Correct it.")
        raw.gains, raw.biases = np.array(attributes["scales"]), np.array(attributes.get("offsets", 0.0))
    names = raw.band_names or np.atleast_1d(attributes.get("long_name", ()))
    raw.band_names = tuple(map(str, names)) if len(names) == count else None
    if {"xc", "yc"} <= coordinates.keys() and min(raw.pixels.shape[:2]) > 1:
        x, y = (array.coords[name].transpose("y", "x").to_numpy() for name in ("xc", "yc"))
        (a, b, c), (d, e, f) = ((z[0, 1] - z[0, 0], z[1, 0] - z[0, 0], z[0, 0]) for z in (x, y))
        where = Georeference(tuple(map(float, (a, b, c, d, e, f))), cf.crs_of(image, coordinates))
        raw.georeference = where.moved(-0.5, -0.5)
    return raw


def to_cube(array: Any, source: str) -> Cube:
    """Physical values with NaN at nodata. Unlike `read_cube` it guesses at no bad bands."""
    raw = read(array, source)
    settle_wavelengths(raw, source, False)
    stored = np.asarray(raw.pixels)
    data = np.where(
        (stored == raw.nodata) | (stored == MISSING),
        np.nan,
        stored * np.float32(raw.gains) + np.float32(raw.biases),
    )
    bad = () if raw.good_bands is None else tuple(np.flatnonzero(~raw.good_bands).tolist())
    cube = Cube(data.astype(np.float32, copy=False), raw.wavelengths, raw.widths, raw.band_names, bad)
    return replace(cube, georeference=raw.georeference, units=raw.units)


def _variable(variable: Any) -> cf.Variable:
    array = FileArray(variable.shape, variable.dtype, lambda key: variable[key].to_numpy())
    # xarray has unpacked the values, but not their valid range.
    unpacked = {"scale_factor", "add_offset"} & variable.encoding.keys()
    attributes = {
        key: value
        for key, value in variable.attrs.items()
        if not (unpacked and str(key).startswith("valid_"))
    }
    return cf.Variable.of(array, attributes, tuple(map(str, variable.dims)))
