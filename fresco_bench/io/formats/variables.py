"""Finding the image among the variables of a .mat, HDF5, NetCDF or .npz file."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fresco_bench.cube import Cube, Georeference
from fresco_bench.errors import InputError, unknown
from fresco_bench.io.formats import cf
from fresco_bench.io.formats.cf import Variable, Variables, leaf, text
from fresco_bench.io.names import band_of, band_series
from fresco_bench.io.packing import FLOAT32, Packing
from fresco_bench.io.pixels import Pixels
from fresco_bench.io.raw import Raw

__all__ = ["Variable", "Variables", "describe", "read", "restore", "text"]

HYPERSPECTRAL_BANDS = 20
_UNCERTAINTY = re.compile(r"_(unc|uncertainty)$", re.IGNORECASE)
_OWN = ("transform", "crs", "units", "band_names", "scale_factor")


def read(path: Path, format: str, variables: Variables, name: str | None, few_bands: bool = False) -> Raw:
    """The variable `name`; or the hyperspectral cube, or with `few_bands` the multispectral one."""
    images = _images(path, variables)
    if name is None and (series := _series(path, images)):
        return _stack(path, format, variables, images, series)
    if name is not None and name.strip("/") not in images:  # FILE:rhos names rhos_443, rhos_492 and so on.
        alike = {
            key: item for key, item in images.items() if re.fullmatch(rf"{re.escape(name)}_?[\d.]+", key)
        }
        if series := _series(path, alike, named=True):
            return _stack(path, format, variables, alike, series)
    if name is None:
        name = _choose(path, images, few_bands)
    name = name.strip("/")
    if name not in images:
        raise unknown(f"image in {path}", name, images)
    raw = cf.read(f"{path}:{name}", images[name], variables)
    raw.format, raw.files = format, [path]
    if len(images) > 1:
        raw.notes.append(f"{path}: read the variable {name}. FILE:VARIABLE picks another.")
    if "fresco_bench_format" in variables:
        restore(raw, {key: item.load() for key, item in variables.items() if key in _OWN})
    return raw


def describe(cube: Cube, packing: Packing = FLOAT32) -> dict[str, Any]:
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
        "scale_factor": packing.gain,
        "nodata": packing.gain and packing.nodata,
    }
    return {key: value for key, value in entries.items() if value is not None}


def restore(raw: Raw, entries: Mapping[str, Any]) -> None:
    """Take back the layout, units and place that `describe` stored."""
    raw.band_axis, raw.nodata, raw.units = 2, np.nan, text(entries.get("units"))
    raw.gains = float(np.ravel(entries.get("scale_factor", 1))[0])
    if names := text(entries.get("band_names")):
        raw.band_names = tuple(names.split("\n"))
    if "transform" in entries:
        raw.georeference = Georeference(
            tuple(np.ravel(entries["transform"]).astype(float).tolist()), text(entries.get("crs"))
        )


def _series(path: Path, images: Variables, named: bool = False) -> dict[str, str] | None:
    """The variables that each hold one band of the image, if the file has no cube."""
    if any(len(item.shape) == 3 and not item.dated for item in images.values()):
        return None
    found = [
        series
        for series in band_series(images)
        if len({images[name].shape for name in series}) == 1
        and all(
            named or band_of(leaf(name)) or re.match(r"(?i)band|.*_\d{3,4}$", leaf(name)) for name in series
        )
    ]
    if len(found) != 1:
        return None
    if len(shape := images[next(iter(found[0]))].shape) == 3:
        raise InputError(f"{path} holds its bands at several dates, in the shape {shape}. Export one date.")
    return found[0]


def _stack(
    path: Path, format: str, variables: Variables, images: Variables, series: Mapping[str, str]
) -> Raw:
    parts = [cf.read(f"{path}:{name}", images[name], variables) for name in series]
    raw = replace(
        parts[0],
        stored=Pixels.joined([part.pixels for part in parts], [part.nodata for part in parts]),
        format=format,
        files=[path],
        gains=np.array([part.gains for part in parts]),
        biases=np.array([part.biases for part in parts]),
        nodata=np.nan,
        wavelengths=None,
        widths=None,
        good_bands=None,
        band_names=tuple(map(leaf, series.values())),
    )
    if all(part.wavelengths is not None for part in parts):
        raw.wavelengths = np.array([np.ravel(np.asarray(part.wavelengths))[0] for part in parts])
    others = [name for name in images if name not in series]
    left = f", and left out {', '.join(others)}" if others else ""
    first, *_, last = series
    listed = ", ".join(series) if len(series) <= 12 else f"{first} to {last}"
    raw.notes.append(f"{path}: stacked the variables {listed}{left}.")
    return raw


def _images(path: Path, variables: Variables) -> dict[str, Variable]:
    """Every variable that could be an image, with tables of bands by pixels put back in shape."""
    numeric = {name: _unbatched(item) for name, item in variables.items() if item.numeric}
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


def _unbatched(item: Variable) -> Variable:
    if len(item.shape) != 4 or 1 not in item.shape:
        return item
    axis = item.shape.index(1)
    return Variable(item.shape[:axis] + item.shape[axis + 1 :], lambda: item.load().squeeze(axis))


def _choose(path: Path, images: Variables, few_bands: bool) -> str:
    twins = [name for name in images if _UNCERTAINTY.search(name) and _UNCERTAINTY.sub("", name) in images]
    cubes = [name for name, item in images.items() if len(item.shape) == 3 and name not in twins]

    def bands(name: str) -> int:
        shape, axis = images[name].shape, images[name].band_axis
        return min(shape) if axis is None and min(shape) <= 4 else shape[2 if axis is None else axis]

    flat = [name for name in images if name not in cubes + twins]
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
