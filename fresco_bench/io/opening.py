"""From a path to stored numbers: through the reader that recognises it, or else by its format."""

import os
import tarfile
import traceback
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path

from fresco_bench.errors import FrescoError, InputError, ResourceError, is_out_of_memory
from fresco_bench.io._address import Address, shown
from fresco_bench.io._finding import inside, reader_of, references_of, tiles_in
from fresco_bench.io.formats import archives, variables
from fresco_bench.io.formats.envi import read_raster
from fresco_bench.io.names import HDF5, is_zarr
from fresco_bench.io.raw import Raw
from fresco_bench.plugin_host.reader import Request
from fresco_bench.system.resources import is_out_of_space

__all__ = ["blamed_on", "open_image", "open_variables", "read_raster", "reader_of", "split_variable"]

_DAMAGE = (OSError, ValueError, LookupError, TypeError, EOFError, StopIteration)
_BAD_ARCHIVE = (zipfile.BadZipFile, tarfile.TarError, zlib.error)
_DEEPEST_NESTING = 2
"""EnMAP comes as a zip in a tar."""


@contextmanager
def open_image(
    file: Path, request: Request, join: Callable[[list[Path]], Raw] | None = None
) -> Iterator[Raw]:
    """Read what a file says of itself. Its pixels can be read until the block ends.

    `join` makes one image of a folder's tiles.
    """
    with ExitStack() as stack:
        copies: dict[str, str] = {}

        def as_named(text: str) -> str:
            """The user knows the archive, not its temporary copy."""
            for copy, archive in reversed(copies.items()):
                text = text.replace(copy, archive)
            return text

        try:
            with blamed_on(file):
                place = inside(file)
                while archives.is_archive(place) and len(copies) < _DEEPEST_NESTING:
                    folder = stack.enter_context(archives.unpacked(place))
                    copies[str(folder)] = str(place)
                    place = inside(folder, unpacked=True)
                tiles = tiles_in(place) if join else []
                raw = join(tiles) if join and tiles else _read(place, request)
                if place != file:
                    raw.references = references_of(place)
            if copies:
                raw.files, raw.notes = [file], [type(note)(as_named(note)) for note in raw.notes]
            elif place != file and not tiles:
                raw.notes.append(f"{file}: read {place.name}, the only product or cube in it.")
            yield raw
        except InputError as error:
            if as_named(str(error)) == str(error):
                raise
            raise InputError(as_named(str(error))) from None


def open_address(address: Address, request: Request) -> Raw:
    """A GeoTIFF, by ranges of its bytes, or what a reader of addresses recognises."""
    file = address.as_file()
    with blamed_on(address):
        if reader := reader_of(file):
            return reader.read(file, request)
        address.start(1)
        from fresco_bench.io.formats import raster

        return raster.read(file)


def split_variable(text: str) -> tuple[Path, str | None]:
    """Split `FILE:VARIABLE`, unless the whole is a file's name."""
    file, _, variable = text.rpartition(":")
    if os.path.exists(text):  # noqa: PTH110 (Path takes "" for the working folder.)
        return Path(text), None
    if os.path.isfile(file) or (file and is_zarr(Path(file))):  # noqa: PTH113
        return Path(file), variable
    if "://" in text:
        raise InputError(
            f"{shown(text)} is no local file. Only an image may be remote, by an http(s) address."
        )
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
                f"Too little memory to read {file}. Free some, or read a part of it."
            ) from error
        if is_out_of_space(error):
            raise ResourceError(
                f"Too little temporary space to read {file}. Free some, or set TMPDIR to a larger disk."
            ) from error
        if isinstance(error, PermissionError):
            raise InputError(f"Cannot read {error.filename or file}: permission denied. Allow it.") from error
        if not isinstance(error, _DAMAGE + _BAD_ARCHIVE) and type(error).__name__ != "MatReadError":
            raise
        if isinstance(error, TypeError) and _is_ours(error):
            raise
        raise InputError(
            f"Cannot read {file} ({error}). It is damaged or of another format: copy it again."
        ) from error


def _is_ours(error: BaseException) -> bool:
    """SciPy and h5py raise TypeError for a damaged file. Where our own line raises it, the file is not at fault."""
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    return frame.f_globals.get("__name__", "").startswith("fresco_")


def _read(file: Path, request: Request) -> Raw:
    suffix = file.suffix.lower()
    if request.variable is not None and suffix not in (".mat", ".npz", *HDF5) and not is_zarr(file):
        raise InputError(f"{file} has no variables. Leave out :{request.variable}.")
    if reader := reader_of(file):
        return reader.read(file, request)
    if is_zarr(file):
        from fresco_bench.io.formats import _zarr

        return _zarr.read(file, request.variable, request.multispectral)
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
