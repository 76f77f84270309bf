"""Reading and writing cubes. A format's module, and its library, is imported only if a file needs it."""

import os
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from importlib import import_module
from pathlib import Path

import numpy as np

from fresco_bench.cube import Cube
from fresco_bench.errors import InputError, unknown
from fresco_bench.io import envi, variables
from fresco_bench.io.interpret import Overrides, interpret
from fresco_bench.io.raw import Raw
from fresco_bench.output import staging_folder

__all__ = ["FORMATS", "as_cube", "read_cube", "write_cube"]

FORMATS = {"npy": ".npy", "envi": ".img", "geotiff": ".tif", "mat": ".mat"}
"""What can be written, with its suffix."""
_WRITERS = {"npy": "numpy_files", "envi": "envi", "geotiff": "raster", "mat": "matlab"}
_SUFFIXES = {suffix: name for name, suffix in FORMATS.items()} | {".hdr": "envi", ".tiff": "geotiff"}
_HDF5 = (".h5", ".hdf5", ".he5", ".hdf", ".nc", ".nc4")
_RASTERS = (".tif", ".tiff", ".jp2", ".png", ".jpg", ".jpeg", ".bmp")


def read_cube(
    path: str | os.PathLike[str],
    *,
    nodata: float | None = None,
    band_axis: str | None = None,
    value_scale: float | None = None,
    value_offset: float | None = None,
    wavelengths: Sequence[float] | np.ndarray | None = None,
    bands: Sequence[str] | None = None,
    multispectral: bool = False,
) -> Cube:
    """Read a file, `FILE:VARIABLE`, or a folder with an image per band.

    The keywords replace what the file says. A value is `(stored + value_offset) * value_scale`, and
    `band_axis` is `first`, `middle` or `last`. `bands` names the files to take from a folder. Among several
    variables the hyperspectral one is read, or with `multispectral` the one with few bands.
    """
    file, variable = split_variable(os.fspath(path))
    with blamed_on(file):
        raw = _read(file, variable, bands, multispectral)
        return interpret(
            raw, os.fspath(path), Overrides(nodata, band_axis, value_scale, value_offset, wavelengths)
        )


def as_cube(image: np.ndarray | Cube, name: str, overrides: Overrides) -> Cube:
    """Treat an array, or a cube made by hand, as `read_cube` treats a file. The original is left alone."""
    if not isinstance(image, Cube):
        return interpret(Raw(np.asarray(image), "npy", owned=False), name, overrides)
    raw = Raw(np.asarray(image.data), image.format or "npy", list(image.files), nodata=np.nan, owned=False)
    raw.wavelengths, raw.widths, raw.wavelength_unit = image.wavelengths_nm, image.widths_nm, "nm"
    raw.band_names, raw.georeference, raw.units = image.band_names, image.georeference, image.units
    raw.good_bands, raw.notes = ~np.isin(np.arange(image.shape[-1]), image.bad_bands), list(image.notes)
    return interpret(raw, name, overrides)


def write_cube(path: str | os.PathLike[str], cube: Cube | np.ndarray, format: str | None = None) -> None:
    """Write `npy`, `envi`, `geotiff` or `mat`; by default what the suffix says. It appears whole or not at all."""
    path = Path(path)
    format = format or _SUFFIXES.get(path.suffix.lower(), path.suffix)
    if format not in FORMATS:
        raise unknown("format", format, FORMATS)
    cube = cube if isinstance(cube, Cube) else Cube(cube)
    if len(cube.shape) != 3 or 0 in cube.shape:
        raise InputError(f"The cube for {path} has shape {cube.shape}; it must be (rows, columns, bands).")
    twin = path.with_suffix(".img")
    if format == "envi" and path.suffix.lower() not in (".img", ".hdr") and twin.exists():
        raise InputError(f"{path} would replace the header of {twin}. Give it another name.")
    with staging_folder(path.absolute().parent) as folder:
        import_module(f"{__name__}.{_WRITERS[format]}").write(folder / path.name, cube)
        for file in sorted(folder.iterdir(), key=lambda file: file.suffix == ".hdr"):
            file.replace(path.with_name(file.name))


def split_variable(text: str) -> tuple[Path, str | None]:
    """Split `FILE:VARIABLE`, unless the whole is a file's name."""
    file, _, variable = text.rpartition(":")
    if os.path.exists(text):  # noqa: PTH110 (Path takes "" for the working folder.)
        return Path(text), None
    if os.path.isfile(file):  # noqa: PTH113
        return Path(file), variable
    raise InputError(f"{text or 'An empty path'} does not exist. Check the path.")


def open_variables(file: Path) -> AbstractContextManager[variables.Variables]:
    """The variables of a .mat or .npz file."""
    from fresco_bench.io import matlab, numpy_files

    return matlab.open_variables(file) if file.suffix.lower() == ".mat" else numpy_files.open_archive(file)


@contextmanager
def blamed_on(file: Path) -> Iterator[None]:
    """Turn what the libraries raise on a damaged file into an error that names it."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        expected = (
            OSError,
            ValueError,
            LookupError,
            TypeError,
            EOFError,
            StopIteration,
            zipfile.BadZipFile,
            zlib.error,
        )
        if not isinstance(error, expected) and type(error).__name__ != "MatReadError":
            raise
        raise InputError(
            f"Cannot read {file} ({error}). It is damaged or of another format: copy it again."
        ) from error


def _read(file: Path, variable: str | None, bands: Sequence[str] | None, multispectral: bool) -> Raw:
    suffix = file.suffix.lower()
    if file.is_dir():
        from fresco_bench.io import folder

        return folder.read(file, bands)
    if suffix in (".mat", ".npz"):
        with open_variables(file) as found:
            return variables.read(file, "mat" if suffix == ".mat" else "npy", found, variable, multispectral)
    if suffix in _HDF5:
        from fresco_bench.io import hdf5

        return hdf5.read(file, variable, multispectral)
    if variable is not None:
        raise InputError(f"{file} has no variables. Leave out :{variable}.")
    if suffix == ".npy":
        from fresco_bench.io import numpy_files

        return numpy_files.read(file)
    if suffix not in _RASTERS and (header := file if suffix == ".hdr" else envi.find_header(file)):
        return envi.read(file, header)
    from fresco_bench.io import products, raster

    return products.read_enmap(file) if products.enmap_images(file) else raster.read(file)
