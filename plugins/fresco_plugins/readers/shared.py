"""What several products have in common: a file per band, one HDF5 file, metadata in XML."""

import re
from abc import abstractmethod
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import ClassVar
from xml.etree import ElementTree

import numpy as np

from fresco_bench import InputError, Reader
from fresco_bench.io.names import HDF5, RASTERS, band_of, matching
from fresco_bench.io.raw import Raw
from fresco_bench.io.sensors import SENSORS, band_key, own_key
from fresco_bench.plugin_host.reader import Request


class Hdf5Reader(Reader):
    """A product in one HDF5 or NetCDF4 file, which is known by the variables in it."""

    cubes: ClassVar[tuple[str, ...]]
    """Patterns for the path of its cube, best first."""

    def recognises(self, path: Path) -> bool:
        return self.cube_in(path) is not None

    def cube_in(self, path: Path) -> str | None:
        if path.suffix.lower() not in HDF5 or not path.is_file():
            return None
        from fresco_bench.io.formats import hdf5

        names = hdf5.names_in(path)
        return next((name for cube in self.cubes for name in names if re.fullmatch(cube, name)), None)

    def read_cube(self, path: Path, request: Request) -> Raw:
        """The cube, or the variable that was asked for, with what the CF conventions say of it."""
        from fresco_bench.io.formats import hdf5

        return hdf5.read(path, request.variable or self.cube_in(path), request.multispectral)


class BandFilesReader(Reader):
    """A product with a file per band. Its folder, its metadata file or one of its bands may be named."""

    metadata: ClassVar[str] = "(?!)"
    """A pattern for the names of its metadata files."""

    @abstractmethod
    def band_files(self, folder: Path) -> list[Path]:
        """The product's bands in this folder; none if it is something else."""

    @abstractmethod
    def read_bands(self, folder: Path, files: list[Path], wanted: Sequence[str] | None) -> Raw:
        """Stack the `wanted` ones of these files, or else the usual ones, and add the product's facts."""

    def recognises(self, path: Path) -> bool:
        if path.is_dir():
            return bool(self.band_files(path))
        if re.fullmatch(self.metadata, path.name, re.IGNORECASE):
            return bool(self.band_files(path.parent))
        if (
            path.suffix.lower() not in RASTERS
            or not band_of(path.stem)
            or path not in self.band_files(path.parent)
        ):
            return False
        from fresco_bench.io.formats import raster

        with raster.opened(path) as dataset:  # A user's stack often keeps the names of its bands.
            return dataset.count == 1

    def read(self, path: Path, request: Request) -> Raw:
        folder = path if path.is_dir() else path.parent
        files = self.band_files(folder)
        if path in files:
            return self.read_bands(folder, [path], [str(band_of(path.stem))])
        return self.read_bands(folder, files, request.bands)


def stack_reflective(
    folder: Path, files: list[Path], wanted: Sequence[str] | None, sensor: str, unusual: Collection[str] = ()
) -> Raw:
    """Stack a sensor's bands, with their wavelengths. The `unusual` ones are read only if they are wanted."""
    from fresco_bench.io.formats import folder as folders

    edges = {band_key(name): band for name, band in SENSORS[sensor].bands.items()}
    found = folders.by_band(files)
    bands = {name: paths for name, paths in found.items() if own_key(name, sensor) in edges}
    notes = []
    if thermal := [name for name in found if name not in bands]:
        notes.append(f"{folder}: left out {', '.join(thermal)}, as not reflective.")
    if not bands:
        raise InputError(
            f"{folder} has no reflective band of {sensor} among {', '.join(found)}. Download those."
        )
    usual = {
        name: paths for name, paths in bands.items() if own_key(name, sensor) not in map(band_key, unusual)
    }
    if not wanted and usual and len(usual) < len(bands):
        notes.append(
            f"{folder}: left out {', '.join(name for name in bands if name not in usual)}; --bands adds them."
        )
        bands = usual
    raw = folders.stack(folder, bands, wanted, sensor)
    add_wavelengths(raw, sensor)
    raw.notes += notes
    return raw


def add_wavelengths(raw: Raw, sensor: str) -> None:
    edges = {band_key(name): band for name, band in SENSORS[sensor].bands.items()}
    low, high = np.array([edges[own_key(name, sensor)] for name in raw.band_names or ()]).T
    raw.wavelengths, raw.widths, raw.wavelength_unit = (low + high) / 2, high - low, "nm"


def holds_counts(raw: Raw) -> bool:
    """Whether the product's scale is still to be applied: neither by the file's tags nor by a conversion."""
    return raw.unscaled and raw.stored.dtype.kind in "iu"


def bits(*positions: int) -> Callable[[np.ndarray], np.ndarray]:
    """The test that all these bits are set."""
    pattern = sum(1 << position for position in positions)
    return lambda values: values & pattern == pattern


def is_set(values: np.ndarray) -> np.ndarray:
    """Of a byte that is 0 where clear, and 255 where there is no data."""
    return (values > 0) & (values < 255)


def first(folder: Path, pattern: str) -> Path | None:
    return next(iter(matching(folder, pattern)), None)


def read_xml(path: Path) -> ElementTree.Element:
    try:
        content = path.read_bytes()  # Padding goes, unless the zeros are those of UTF-16.
        return ElementTree.fromstring(content if b"\0" in content[:4] else content.rstrip(b"\0"))
    except ElementTree.ParseError as error:
        raise InputError(f"{path} is damaged ({error}). Download the product again.") from None


def xml_numbers(root: ElementTree.Element, tags: str, path: Path) -> np.ndarray:
    """The numbers at a path of tags, such as `band/gain`, anywhere and in any namespace."""
    try:
        return np.array(
            [element.text for element in root.iterfind(".//{*}" + tags.replace("/", "/{*}"))], float
        )
    except ValueError:
        raise InputError(f"{path} has a {tags} that is no number. Download the product again.") from None
