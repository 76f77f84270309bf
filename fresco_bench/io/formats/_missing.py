"""The values that the CF conventions and NetCDF define as missing, beyond a variable's `_FillValue`."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from fresco_bench.io.blanking import FILL_VALUES
from fresco_bench.io.pixels import FileArray

MISSING = FILL_VALUES[0]
"""They are read as this, which is nodata whatever else is declared."""
_NEVER_WRITTEN = {
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
}
"""NetCDF's fill of a variable that names none. Bytes have no such value to spare."""


def without_missing(array: FileArray, attributes: Mapping[str, Any], netcdf: bool) -> FileArray:
    """Each `missing_value`, and all outside the valid range. The attributes' names are in lower case."""
    if array.dtype.kind not in "iuf":
        return array
    missing = _numbers(attributes, "missing_value").tolist()
    if "_fillvalue" not in attributes and (netcdf or array.dtype.kind == "f"):
        missing += [fill for kind, fill in _NEVER_WRITTEN.items() if kind == array.dtype.str[1:]]
    if array.dtype.kind == "f":  # An attribute may be more exact than its variable.
        missing = np.array(missing).astype(array.dtype).tolist() if array.dtype.itemsize > 2 else missing
    low, high = _valid_range(attributes, array.dtype)

    def read(key: Any) -> np.ndarray:
        values = array[key]
        absent = np.isin(values, missing) if missing else np.zeros(values.shape, bool)
        if low > -np.inf or high < np.inf:
            absent |= (values < low) | (values > high)
        return np.where(absent, np.float32(MISSING), values) if absent.any() else values

    return replace(array, read=read)


def _valid_range(attributes: Mapping[str, Any], dtype: np.dtype) -> tuple[float, float]:
    """In stored numbers. By custom, a range of floats beside packed integers is in physical units."""
    ends = _numbers(attributes, "valid_range")
    if len(ends) != 2:
        stated = _numbers(attributes, "valid_min"), _numbers(attributes, "valid_max")
        ends = np.array([*stated[0][:1], -np.inf][:1] + [*stated[1][:1], np.inf][:1])
    kinds = {np.asarray(attributes[key]).dtype.kind for key in attributes if key.startswith("valid_")}
    gain, bias = (
        [*_numbers(attributes, key), usual][0] for key, usual in (("scale_factor", 1), ("add_offset", 0))
    )
    if dtype.kind != "f" and "f" in kinds and gain and (gain, bias) != (1, 0):
        physical = np.sort((ends - bias) / gain).round()
        # If that would pass the type's limits far, the floats were stored numbers after all.
        if (np.abs(physical[np.isfinite(physical)]) <= 2.0 * np.iinfo(dtype).max).all():
            ends = physical
    return (float(ends[0]), float(ends[1])) if ends[0] < ends[1] else (-np.inf, np.inf)


def _numbers(attributes: Mapping[str, Any], key: str) -> np.ndarray:
    with suppress(TypeError, ValueError):
        return np.ravel(attributes.get(key, ())).astype(float)
    return np.zeros(0)
