"""HDF5, and the formats built on it: NetCDF4 and MATLAB 7.3."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fresco_bench.errors import InputError
from fresco_bench.io.formats import netcdf
from fresco_bench.io.formats.cf import Variable, Variables, leaf, text
from fresco_bench.io.names import is_beside
from fresco_bench.io.pixels import FileArray
from fresco_bench.io.raw import Raw

_LINKS = ("DIMENSION_LIST", "REFERENCE_LIST")


@contextmanager
def open_variables(path: Path) -> Iterator[Variables]:
    yield variables_of(path)


def read(path: Path, name: str | None, few_bands: bool) -> Raw:
    return netcdf.read_mapped(path, variables_of(path), name, few_bands)


def variables_of(path: Path) -> dict[str, Variable]:
    """Every array in the file, unread, by its path without the first slash."""
    found = {}
    with path.open("rb") as stream:
        matlab = stream.read(6) == b"MATLAB"

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape is not None and not name.startswith("#"):
            if matlab or "MATLAB_class" in item.attrs:
                found[name] = _from_matlab(_array(path, item), item.attrs.get("MATLAB_class") == b"char")
            elif "not a netCDF variable" not in (text(item.attrs.get("NAME")) or ""):
                found[name] = Variable.of(_array(path, item), _attributes(item), _dimensions(item))

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    return found


def names_in(path: Path) -> list[str]:
    """The paths of its groups and arrays; none if it is not HDF5."""
    names: list[str] = []
    with suppress(OSError), h5py.File(path, "r") as file:
        file.visit(names.append)
    return names


def attributes_of(path: Path, group: str = "/") -> dict[str, Any]:
    with h5py.File(path, "r") as file:
        return _attributes(file[group])


def _attributes(item: Any) -> dict[str, Any]:
    found = {}
    for key in item.attrs:
        with suppress(OSError, TypeError):  # h5py has no form for some valid types.
            if key not in _LINKS and not isinstance(value := item.attrs[key], h5py.Empty):
                found[key] = value
    return found


def _dimensions(item: h5py.Dataset) -> tuple[str, ...]:
    return tuple(leaf(axis[0].name) if len(axis) else axis.label for axis in item.dims)


def _array(path: Path, item: h5py.Dataset) -> FileArray:
    name, stray = item.name, _stray_source(path, item)

    def read(key: Any) -> np.ndarray:
        if stray:
            raise InputError(
                f"{path} takes {name} from {stray}, which is no plain file beside it. Name that file, or copy the "
                "values in with h5repack."
            )
        with h5py.File(path, "r") as file:
            return file[name][key]

    return FileArray(item.shape, item.dtype, read, item.chunks)


def _stray_source(path: Path, item: h5py.Dataset) -> str | None:
    """A virtual or externally stored array is read from other files. They must lie beside this one, and hold it."""
    for name, _, _ in item.external or ():
        if not is_beside(Path(name), path):
            return name
    for source in item.virtual_sources() if item.is_virtual else ():
        other = path if source.file_name == "." else path.parent / source.file_name
        if "%" in source.file_name + source.dset_name or not is_beside(other, path):
            return source.file_name
        if source.dset_name.strip("/") not in names_in(other):  # That follows no links.
            return source.file_name
        with h5py.File(other, "r") as file:
            if (inner := file[source.dset_name]).is_virtual or inner.external:
                return source.file_name
    return None


def _from_matlab(array: FileArray, is_text: bool) -> Variable:
    """MATLAB stores the axes in reverse."""
    if is_text:
        return Variable(
            (1,), lambda: np.array([array[()].astype("<u2").tobytes().decode("utf-16-le")]), False
        )
    turned = FileArray(
        array.shape[::-1], array.dtype, lambda key: array[key[::-1]].T, array.chunks and array.chunks[::-1]
    )
    return Variable(turned.shape, lambda: turned[()], array.dtype.kind in "biuf", windowed=turned)
