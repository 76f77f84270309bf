"""Zarr stores of versions 2 and 3, with the dimensions and attributes that xarray and GDAL write."""

import base64
import json
from pathlib import Path
from typing import Any

import numpy as np

from fresco_bench.errors import InputError
from fresco_bench.io.formats import variables
from fresco_bench.io.formats.cf import Variable
from fresco_bench.io.pixels import FileArray
from fresco_bench.io.raw import Raw


def read(path: Path, name: str | None, few_bands: bool) -> Raw:
    try:
        import zarr
    except ImportError:
        raise InputError(f"{path} is a Zarr store. Install its library with pip install zarr.") from None
    found = {}
    for file in sorted([*path.rglob(".zarray"), *path.rglob("zarr.json")]):
        text = file.read_text("utf-8")
        if "shape" not in (layout := json.loads(text)):
            continue
        codecs = json.dumps([layout.get(key) for key in ("compressor", "filters", "codecs")])
        if "pickle" in codecs.lower():
            raise InputError(f"{path} holds pickled objects, which are never loaded. Save plain arrays.")
        key = file.parent.relative_to(path).as_posix() if file.parent != path else path.stem
        found[key] = _variable(zarr.open_array(file.parent, mode="r"), layout)
    return variables.read(path, "zarr", found, name, few_bands).north_up()


def _variable(array: Any, layout: dict[str, Any]) -> Variable:
    attributes = dict(array.attrs)
    names = attributes.pop("_ARRAY_DIMENSIONS", None)
    if names and array.fill_value is not None and layout.get("fill_value") is not None:
        attributes.setdefault("_FillValue", array.fill_value)  # Version 2 keeps it there.
    if layout.get("zarr_format") == 3 and isinstance(fill := attributes.get("_FillValue"), str):
        attributes["_FillValue"] = np.frombuffer(base64.b64decode(fill), "<f8")[0]
    if isinstance(crs := attributes.get("_CRS"), dict) and "wkt" in crs:
        attributes["crs_wkt"] = crs["wkt"]
    names = names or layout.get("dimension_names") or [""] * array.ndim
    stored = FileArray(array.shape, array.dtype, lambda key: np.asarray(array[key]), array.chunks)
    return Variable.of(stored, attributes, tuple(name or "" for name in names))
