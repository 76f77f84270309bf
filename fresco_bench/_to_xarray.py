"""A cube as xarray's DataArray, in the form that rioxarray expects."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fresco_bench.errors import InputError

if TYPE_CHECKING:
    from fresco_bench.cube import Cube, Georeference


def from_cube(cube: "Cube") -> Any:
    try:
        import xarray
    except ImportError:
        raise InputError(
            "xarray is not installed. Install it with pip install 'fresco-bench[xarray]'."
        ) from None
    rows, columns, bands = cube.shape
    coordinates: dict[str, Any] = {"band": np.arange(1, bands + 1)}
    coordinates["bbl"] = ("band", np.isin(np.arange(bands), cube.good_bands).astype(np.uint8))
    for name, values in (("wavelength", cube.wavelengths_nm), ("fwhm", cube.widths_nm)):
        if values is not None:
            coordinates[name] = ("band", values, {"units": "nm"})
    if cube.georeference:
        coordinates |= _map_coordinates(cube.georeference, rows, columns)
    attributes = {"_FillValue": np.nan, "units": cube.units, "long_name": cube.band_names}
    array = xarray.DataArray(np.moveaxis(np.asarray(cube.data), 2, 0), coordinates, ("band", "y", "x"))
    if cube.georeference:
        array.encoding["grid_mapping"] = "spatial_ref"
    return array.assign_attrs({key: value for key, value in attributes.items() if value is not None})


def _map_coordinates(where: "Georeference", rows: int, columns: int) -> dict[str, Any]:
    a, b, c, d, e, f = where.transform
    mapping = {"GeoTransform": " ".join(map(str, (c, a, b, f, d, e)))}
    if where.crs:
        from rasterio.crs import CRS

        mapping |= dict.fromkeys(("crs_wkt", "spatial_ref"), CRS.from_user_input(where.crs).to_wkt())
    down, across = np.arange(rows)[:, None] + 0.5, np.arange(columns) + 0.5
    if where.upright:
        return {"x": a * across + c, "y": e * down[:, 0] + f, "spatial_ref": ((), 0, mapping)}
    x, y = a * across + b * down + c, d * across + e * down + f
    return {"xc": (("y", "x"), x), "yc": (("y", "x"), y), "spatial_ref": ((), 0, mapping)}
