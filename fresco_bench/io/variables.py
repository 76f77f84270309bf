"""Finding the image among the variables of a .mat, HDF5, NetCDF4 or .npz file."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fresco_bench.cube import Cube, Georeference
from fresco_bench.errors import InputError, unknown
from fresco_bench.io.raw import Raw, check_size

HYPERSPECTRAL_BANDS = 20
_WAVELENGTHS = ("wavelengths_nm", "wavelength", "wavelengths", "wl", "wavelength_nm", "lambda", "wvl")


@dataclass(frozen=True)
class Variable:
    """An array that is read only if it is needed."""

    shape: tuple[int, ...]
    load: Callable[[], np.ndarray]
    numeric: bool = True
    attributes: Mapping[str, Any] = field(default_factory=dict)
    band_axis: int | None = None


Variables = Mapping[str, Variable]


def read(path: Path, format: str, variables: Variables, name: str | None, few_bands: bool = False) -> Raw:
    """The variable `name`; or the hyperspectral cube, or with `few_bands` the multispectral one."""
    images = _images(path, variables)
    if name is None:
        name = _choose(path, images, few_bands)
    name = name.strip("/")
    if name not in images:
        raise unknown(f"image in {path}", name, images)
    image = images[name]
    check_size(f"{path}:{name}", image.shape)
    attributes = image.attributes
    fill = attributes.get("_FillValue", attributes.get("missing_value"))
    raw = Raw(
        image.load(),
        format,
        [path],
        image.band_axis,
        nodata=None if fill is None else float(np.ravel(fill)[0]),
    )
    raw.gains = float(np.ravel(attributes.get("scale_factor", 1))[0])
    raw.biases = float(np.ravel(attributes.get("add_offset", 0))[0])
    raw.units = text(attributes.get("units"))
    if len(images) > 1:
        raw.notes.append(f"{path}: read the variable {name}. FILE:VARIABLE picks another.")
    leaves = {key.rpartition("/")[2].lower(): variable for key, variable in variables.items()}

    def per_band(*names: str) -> Variable | None:
        found = (leaves[key] for key in names if key in leaves and leaves[key].numeric)
        return next(
            (
                item
                for item in found
                if np.prod(item.shape) == max(item.shape, default=1) in (*image.shape, 1)
            ),
            None,
        )

    if listed := per_band(*_WAVELENGTHS):
        raw.wavelengths = listed.load().ravel()
        raw.wavelength_unit = (
            "nm" if listed is leaves.get("wavelengths_nm") else text(listed.attributes.get("units"))
        )
    elif keys := [key for key in _WAVELENGTHS if key in attributes]:
        raw.wavelengths, raw.wavelength_unit = (
            np.ravel(attributes[keys[0]]),
            text(attributes.get("wavelength_units")),
        )
    if widths := per_band("widths_nm", "fwhm"):
        raw.widths = widths.load().ravel()
    if good := per_band("bbl", "good_wavelengths"):
        raw.good_bands = good.load().ravel() != 0
    if "fresco_bench_format" in leaves:
        restore(
            raw,
            {
                key: item.load()
                for key, item in leaves.items()
                if key in ("transform", "crs", "units", "band_names")
            },
        )
    return raw


def describe(cube: Cube) -> dict[str, Any]:
    """What .mat and .npy files keep beside their pixels."""
    where = cube.georeference
    entries = {
        "fresco_bench_format": 1,
        "wavelengths_nm": cube.wavelengths_nm,
        "widths_nm": cube.widths_nm,
        "bbl": [int(band not in cube.bad_bands) for band in range(cube.shape[2])],
        "band_names": cube.band_names and "\n".join(cube.band_names),
        "units": cube.units,
        "transform": where and where.transform,
        "crs": where and where.crs,
    }
    return {key: value for key, value in entries.items() if value is not None}


def restore(raw: Raw, entries: Mapping[str, Any]) -> None:
    """Take back the layout, units and place that `describe` stored."""
    raw.band_axis, raw.nodata, raw.units = 2, np.nan, text(entries.get("units"))
    if names := text(entries.get("band_names")):
        raw.band_names = tuple(names.split("\n"))
    if "transform" in entries:
        raw.georeference = Georeference(
            tuple(np.ravel(entries["transform"]).astype(float).tolist()), text(entries.get("crs"))
        )


def text(value: Any) -> str | None:
    """A string, however the library returns it."""
    if value is None or np.size(value) == 0:
        return None
    value = np.ravel(value)[0]
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)


def _images(path: Path, variables: Variables) -> dict[str, Variable]:
    """Every variable that could be an image, with tables of bands by pixels put back in shape."""
    numeric = {name: item for name, item in variables.items() if item.numeric}
    images = {
        name: item
        for name, item in numeric.items()
        if len(item.shape) in (2, 3) and sorted(item.shape)[-2] > 1
    }
    if not {"nRow", "nCol"} <= numeric.keys():
        return images
    rows, columns = (int(numeric[key].load().ravel()[0]) for key in ("nRow", "nCol"))

    def folded(bands: int, table: Callable[[], np.ndarray]) -> Variable:
        return Variable(
            (rows, columns, bands), lambda: table().reshape(rows, columns, bands, order="F"), band_axis=2
        )

    tables = {
        name: item for name, item in images.items() if len(item.shape) == 2 and rows * columns in item.shape
    }
    for name, item in tables.items():
        if item.shape[1] == rows * columns:
            images[name] = folded(item.shape[0], lambda item=item: item.load().T)  # type: ignore[misc]
        else:
            images[name] = folded(item.shape[1], item.load)
    if set(tables) == {"A"} and "M" in images and images["M"].shape[1:] == tables["A"].shape[:1]:
        images["M@A"] = folded(images["M"].shape[0], lambda: (numeric["M"].load() @ numeric["A"].load()).T)
    return images


def _choose(path: Path, images: Variables, few_bands: bool) -> str:
    cubes = [name for name, item in images.items() if len(item.shape) == 3]

    def bands(name: str) -> int:
        shape, axis = images[name].shape, images[name].band_axis
        return min(shape) if axis is None and min(shape) <= 4 else shape[2 if axis is None else axis]

    flat = [name for name in images if name not in cubes]
    many = [name for name in cubes if bands(name) >= HYPERSPECTRAL_BANDS]
    few = [name for name in cubes if name not in many]
    several = [name for name in few if bands(name) > 4]
    for rivals in (several, few, many[:1] and flat, many, flat) if few_bands else (many, several, few, flat):
        if len(rivals) == 1:
            return rivals[0]
        if rivals:
            listing = ", ".join(f"{name} {images[name].shape}" for name in rivals)
            raise InputError(f"{path} holds several images: {listing}. Pick one, as in {path}:{rivals[0]}.")
    raise InputError(f"{path} holds no array of two or three dimensions. Give a file with an image.")
