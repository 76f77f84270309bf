"""HDF5, and the formats built on it: NetCDF4, MATLAB 7.3 and PRISMA."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fresco_bench.cube import Georeference
from fresco_bench.io import variables
from fresco_bench.io.raw import Raw, check_size


@contextmanager
def open_variables(path: Path) -> Iterator[variables.Variables]:
    with h5py.File(path, "r") as file:
        yield _variables(file)


def read(path: Path, name: str | None, few_bands: bool) -> Raw:
    with h5py.File(path, "r") as file:
        found = _variables(file)
        if name is None and "List_Cw_Vnir" in file.attrs:
            return _read_prisma(path, file, found)
        raw = variables.read(path, "hdf5", found, name, few_bands)
        raw.georeference = _grid(found, raw.stored.shape)
        return raw


def _variables(file: h5py.File) -> dict[str, variables.Variable]:
    found = {}
    with Path(file.filename).open("rb") as stream:
        matlab = stream.read(6) == b"MATLAB"

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape is not None and not name.startswith("#"):
            found[name] = _from_matlab(item) if matlab or "MATLAB_class" in item.attrs else _from_plain(item)

    file.visititems(visit)
    return found


def _from_matlab(item: h5py.Dataset) -> variables.Variable:
    if item.attrs.get("MATLAB_class") == b"char":
        return variables.Variable(
            (1,), lambda: np.array([item[()].astype("<u2").tobytes().decode("utf-16-le")]), False
        )
    return variables.Variable(item.shape[::-1], lambda: item[()].T, item.dtype.kind in "biuf")


def _from_plain(item: h5py.Dataset) -> variables.Variable:
    names = [
        f"{axis.label} {' '.join(scale.name.rpartition('/')[2] for scale in axis.values())}"
        for axis in item.dims
    ]
    spectral = [index for index, name in enumerate(names) if re.search("band|wave|wvl|channel", name.lower())]
    axis = spectral[0] if len(spectral) == 1 else None
    return variables.Variable(item.shape, lambda: item[()], item.dtype.kind in "biuf", item.attrs, axis)


def _grid(found: variables.Variables, shape: tuple[int, ...]) -> Georeference | None:
    """The CF convention: evenly spaced coordinates of pixel centres, and a variable that names the CRS."""
    for across, down, default in (("x", "y", None), ("lon", "lat", "EPSG:4326")):
        if all(name in found and len(found[name].shape) == 1 for name in (across, down)):
            x, y = (found[name].load().astype(float) for name in (across, down))
            if min(len(x), len(y)) < 2 or (len(y), len(x)) not in (shape[:2], shape[-2:]):
                return None
            width, height = (x[-1] - x[0]) / (len(x) - 1), (y[-1] - y[0]) / (len(y) - 1)
            if np.allclose(np.diff(x), width, rtol=1e-2) and np.allclose(np.diff(y), height, rtol=1e-2):
                names = (
                    item.attributes.get(key) for item in found.values() for key in ("crs_wkt", "spatial_ref")
                )
                crs = next(filter(None, map(variables.text, names)), default)
                return Georeference((width, 0, x[0] - width / 2, 0, height, y[0] - height / 2), crs)
    return None


def _read_prisma(path: Path, file: h5py.File, found: variables.Variables) -> Raw:
    """Join the two spectrometers, each stored as (rows, bands, columns) from long to short wavelengths."""
    parts, lists, facts = [], [], file.attrs
    for side in ("Vnir", "Swir"):
        cube = next(item for name, item in found.items() if re.search(f"_HCO/.*/{side.upper()}_Cube$", name))
        check_size(path, cube.shape)
        if f"L2Scale{side}Min" in facts:
            bias = float(facts[f"L2Scale{side}Min"])
            gain = (float(facts[f"L2Scale{side}Max"]) - bias) / 65535
        else:
            gain, bias = 1 / float(facts[f"ScaleFactor_{side}"]), -float(facts[f"Offset_{side}"])
        centres, widths = facts[f"List_Cw_{side}"], facts[f"List_Fwhm_{side}"]
        order = [band for band in np.argsort(centres) if centres[band] > 0]
        parts.append(cube.load()[:, order])
        lists.append([centres[order], widths[order], np.full(len(order), gain), np.full(len(order), bias)])
    centres, widths, gains, biases = np.concatenate(lists, 1)
    raw = Raw(np.concatenate(parts, 1), "hdf5", [path], 1, gains, biases, nodata=0)
    raw.wavelengths, raw.widths, raw.wavelength_unit = centres, widths, "nm"
    if "Epsg_Code" in facts:
        east, north = (float(facts[f"Product_ULcorner_{axis}"]) for axis in ("easting", "northing"))
        raw.georeference = Georeference(
            (30, 0, east - 15, 0, -30, north + 15), f"EPSG:{int(facts['Epsg_Code'])}"
        )
    return raw
