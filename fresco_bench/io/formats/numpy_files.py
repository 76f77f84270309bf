""".npy and .npz. Nothing is ever unpickled."""

import json
import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from fresco_bench.cube import Cube
from fresco_bench.errors import InputError
from fresco_bench.io.formats import variables
from fresco_bench.io.packing import FLOAT32, Packing
from fresco_bench.io.pixels import FileArray
from fresco_bench.io.raw import Raw, check_length, check_size
from fresco_bench.io.text import read_text
from fresco_bench.system.strict_json import plain


def load(path: Path) -> np.ndarray:
    """Map a .npy file, after checking its header."""
    array = _array(path)
    check_size(path, array.shape)
    return array[...]


def _array(path: Path) -> FileArray:
    with path.open("rb") as file:
        shape, dtype, order = _header(file, path)
        start = file.tell()
    if dtype.hasobject:
        raise InputError(
            f"{path} holds pickled objects, which are never loaded. Save a plain array of numbers."
        )
    check_length(path, shape, path.stat().st_size, start + dtype.itemsize * math.prod(shape))
    return FileArray.mapped(path, dtype, start, shape, order)


def read(path: Path) -> Raw:
    raw = Raw(_array(path), "npy", [path], band_axis=None)
    sidecar = _sidecar(path)
    entries = json.loads(read_text(sidecar)) if sidecar.is_file() else {}
    if entries and tuple(entries.get("shape", ())) != raw.stored.shape:
        raw.notes.append(f"Ignored {sidecar}, which describes an array of another shape.")
    elif entries:
        raw.files.append(sidecar)
        raw.wavelengths, raw.widths, good = (
            np.array(entries[key], float) if key in entries else None
            for key in ("wavelengths_nm", "widths_nm", "bbl")
        )
        raw.wavelength_unit, raw.good_bands = "nm", None if good is None else good != 0
        variables.restore(raw, entries)
    return raw


@contextmanager
def open_archive(path: Path) -> Iterator[variables.Variables]:
    with zipfile.ZipFile(path) as archive, np.load(path, allow_pickle=False) as arrays:
        found = {}
        for name in arrays.files:
            with archive.open(f"{name}.npy") as file:
                shape, dtype, _ = _header(file, path)
            if dtype.hasobject and len(arrays.files) == 1:
                raise InputError(f"{path} holds pickled objects, which are never loaded. Save a plain array.")
            found[name] = variables.Variable(shape, partial(arrays.__getitem__, name), dtype.kind in "biuf")
        yield found


def write(path: Path, cube: Cube, packing: Packing = FLOAT32) -> None:
    """Write the pixels, and beside them as JSON what .npy has no place for."""
    shape = tuple(map(int, cube.shape))
    with path.open("wb") as file:
        header = {"descr": packing.dtype.str, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
        packing.stream(cube.data, path, lambda _, strip: file.write(strip.data))
    entries = variables.describe(cube, packing) | {"shape": shape}
    _sidecar(path).write_text(json.dumps(plain(entries)) + "\n", encoding="utf-8")


def _sidecar(path: Path) -> Path:
    return path.with_name(f"{path.name}.json")


def _header(file: IO[bytes], path: Path) -> tuple[tuple[int, ...], np.dtype, str]:
    try:
        old = np.lib.format.read_magic(file) == (1, 0)
        shape, fortran, dtype = (
            np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        )(file)
    except ValueError:
        raise InputError(
            f"{path} is no NumPy array; a pickle is never loaded. Save it with numpy.save."
        ) from None
    return shape, dtype, "F" if fortran else "C"
