"""From a path to stored numbers: through the reader that recognises it, or else by its format."""

import logging
import os
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path

from fresco_bench.errors import FrescoError, InputError, ResourceError, is_out_of_memory
from fresco_bench.io.formats import archives, envi, variables
from fresco_bench.io.names import CONTAINERS, HDF5, RASTERS, band_series, visible
from fresco_bench.io.raw import Raw
from fresco_bench.plugin_host.reader import Reader, Request
from fresco_bench.system.resources import is_out_of_space

logger = logging.getLogger("fresco_bench")

_DAMAGE = (OSError, ValueError, LookupError, TypeError, EOFError, StopIteration)
_BAD_ARCHIVE = (zipfile.BadZipFile, tarfile.TarError, zlib.error)
_DEEPEST_NESTING = 2
"""EnMAP comes as a zip in a tar."""


@contextmanager
def open_image(file: Path, request: Request) -> Iterator[Raw]:
    """Read what a file says of itself. Its pixels can be read until the block ends."""
    with ExitStack() as stack:
        copies: dict[str, str] = {}

        def as_named(text: str) -> str:
            """The user knows the archive, not its temporary copy."""
            for copy, archive in reversed(copies.items()):
                text = text.replace(copy, archive)
            return text

        try:
            with blamed_on(file):
                place = _inside(file)
                while archives.is_archive(place) and len(copies) < _DEEPEST_NESTING:
                    folder = stack.enter_context(archives.unpacked(place))
                    copies[str(folder)] = str(place)
                    place = _inside(folder, unpacked=True)
                raw = _read(place, request)
            if copies:
                raw.files, raw.notes = [file], list(map(as_named, raw.notes))
            elif place != file:
                raw.notes.append(f"{file}: read {place.name}, the only product or image in it.")
            yield raw
        except InputError as error:
            if as_named(str(error)) == str(error):
                raise
            raise InputError(as_named(str(error))) from None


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
    from fresco_bench.io.formats import matlab, numpy_files

    return matlab.open_variables(file) if file.suffix.lower() == ".mat" else numpy_files.open_archive(file)


@contextmanager
def blamed_on(file: object) -> Iterator[None]:
    """Turn what the libraries raise into an error that names the file, and the resource if one ran out."""
    try:
        yield
    except FrescoError:
        raise
    except Exception as error:
        if is_out_of_memory(error):
            raise ResourceError(
                f"Too little memory to read {file}. Free some, or read a part with --crop, --bounds or --bands."
            ) from error
        if is_out_of_space(error):
            raise ResourceError(
                f"Too little temporary space to read {file}. Free some, or set TMPDIR to a larger disk."
            ) from error
        if isinstance(error, PermissionError):
            raise InputError(f"Cannot read {error.filename or file}: permission denied. Allow it.") from error
        if not isinstance(error, _DAMAGE + _BAD_ARCHIVE) and type(error).__name__ != "MatReadError":
            raise
        raise InputError(
            f"Cannot read {file} ({error}). It is damaged or of another format: copy it again."
        ) from error


def reader_of(path: Path) -> Reader | None:
    """The reader that recognises a path. A user's plugin comes before the built-in ones."""
    from fresco_bench.plugin_host.registry import registry

    for name, kind in reversed(registry().of(Reader).items()):
        try:
            if (reader := kind.configure()).recognises(path):
                return reader
        except Exception as error:  # One plugin's fault must not stop the reading of other files.
            if is_out_of_memory(error) or isinstance(error, PermissionError):
                raise
            logger.warning(f"The reader {name} failed on {path}, and is passed over: {error!r}")
    return None


def _inside(place: Path, unpacked: bool = False) -> Path:
    """Step through folders that only wrap one product or one image."""
    while place.is_dir() and reader_of(place) is None:
        entries = visible(place)
        folders = [path for path in entries if path.is_dir() and not path.is_symlink()]
        images = [path for path in entries if path.suffix.lower() in RASTERS + CONTAINERS and path.is_file()]
        if band_series(path.stem for path in images if path.suffix.lower() in RASTERS):
            break
        products = [
            path for path in (*folders, *images) if path.suffix.lower() not in RASTERS and reader_of(path)
        ]
        described = {name for path in images for name in (path.stem, path.name)}
        images += [path for path in entries if path.suffix.lower() == ".hdr" and path.stem not in described]
        packed = [path for path in place.rglob("*") if archives.is_archive(path)] if unpacked else []
        inner = products or packed or images or folders
        if len(inner) != 1:
            break
        place = inner[0]
    return place


def _read(file: Path, request: Request) -> Raw:
    suffix = file.suffix.lower()
    if request.variable is not None and suffix not in (".mat", ".npz", *HDF5):
        raise InputError(f"{file} has no variables. Leave out :{request.variable}.")
    if reader := reader_of(file):
        return reader.read(file, request)
    if file.is_dir():
        from fresco_bench.io.formats import folder

        return folder.read(file, request.bands)
    if suffix in (".mat", ".npz"):
        with open_variables(file) as found:
            format = "mat" if suffix == ".mat" else "npy"
            return variables.read(file, format, found, request.variable, request.multispectral)
    if suffix in HDF5:
        from fresco_bench.io.formats import hdf5, netcdf

        read = netcdf.read_classic if netcdf.is_classic(file) else hdf5.read
        return read(file, request.variable, request.multispectral)
    if suffix == ".npy":
        from fresco_bench.io.formats import numpy_files

        return numpy_files.read(file)
    return read_raster(file)


def read_raster(file: Path) -> Raw:
    """An ENVI file, by either of its names, or anything that GDAL reads."""
    suffix = file.suffix.lower()
    if suffix not in RASTERS and (header := file if suffix == ".hdr" else envi.find_header(file)):
        return envi.read(file, header)
    from fresco_bench.io.formats import raster

    return raster.read(file)
