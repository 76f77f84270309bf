"""MATLAB files: version 5 through SciPy, and 7.3, which is HDF5 with its axes reversed."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from fresco_bench.cube import Cube
from fresco_bench.io.formats import variables
from fresco_bench.io.packing import FLOAT32, Packing
from fresco_bench.lazy import strips

LARGEST_V5_BYTES = 256 * 2**20
"""A larger cube is written as version 7.3, which can be streamed."""
_NOT_NUMBERS = ("char", "struct", "cell", "object", "sparse", "function", "opaque", "unknown")


@contextmanager
def open_variables(path: Path) -> Iterator[variables.Variables]:
    from scipy import io

    with path.open("rb") as file:
        version = io.matlab.matfile_version(file)[0]
    if version == 2:
        from fresco_bench.io.formats import hdf5

        with hdf5.open_variables(path) as found:
            yield found
        return

    def load(name: str) -> np.ndarray:
        return io.loadmat(path, variable_names=[name])[name]

    yield {
        name: variables.Variable(shape, partial(load, name), kind not in _NOT_NUMBERS)
        for name, shape, kind in io.whosmat(path)
    }


def write(path: Path, cube: Cube, packing: Packing = FLOAT32) -> None:
    """Write the variable `cube`, and its metadata as further variables."""
    entries = variables.describe(cube, packing)
    if 4 * np.prod(cube.shape) <= LARGEST_V5_BYTES:
        from scipy import io

        with path.open("wb") as file:
            io.savemat(file, {"cube": packing.pack(np.asarray(cube.data)), **entries})
        return
    import h5py

    # Through a Python file, so that a full disk is an ordinary OSError.
    with path.open("w+b") as stream:
        with h5py.File(stream, "w", userblock_size=512) as file:
            for name, value in entries.items():
                is_text = isinstance(value, str)
                values = (
                    np.frombuffer(value.encode("utf-16-le"), "<u2")
                    if is_text
                    else np.ravel(value).astype(float)
                )
                file[name] = values[:, None]
                file[name].attrs["MATLAB_class"] = np.bytes_("char" if is_text else "double")
            for rows, strip in strips(cube.data):
                if rows.start == 0:
                    chunks = (1, cube.shape[1], len(strip))
                    dataset = file.create_dataset("cube", cube.shape[::-1], packing.dtype, chunks=chunks)
                    dataset.attrs["MATLAB_class"] = np.bytes_("int16" if packing.gain else "single")
                dataset[..., rows] = packing.pack(strip).T
        stream.seek(0)
        stream.write(b"MATLAB 7.3 MAT-file, written by fresco-bench".ljust(116) + bytes(8) + b"\x00\x02IM")
