"""Reading and writing cubes. A format's module, and its library, is imported only if a file needs it."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fresco_bench.cube import Cube
from fresco_bench.errors import InputError, unknown
from fresco_bench.io._address import Address, is_address
from fresco_bench.io._calibration import calibrated
from fresco_bench.io._sources import is_several, name_of
from fresco_bench.io.bands import pick_bands
from fresco_bench.io.formats import data_arrays
from fresco_bench.io.interpret import Overrides, arrange, interpret, load
from fresco_bench.io.opening import blamed_on, open_address, open_image, open_variables, split_variable
from fresco_bench.io.packing import Packing, peak_of
from fresco_bench.io.raw import Raw
from fresco_bench.plugin_host.reader import Request
from fresco_bench.system.staging import staging_folder

if TYPE_CHECKING:
    from xarray import DataArray

__all__ = ["FORMATS", "as_cube", "blamed_on", "open_variables", "read_cube", "split_variable", "write_cube"]

FORMATS = {"npy": ".npy", "envi": ".img", "cog": ".tif", "geotiff": ".tif", "mat": ".mat"}
"""What can be written, with its suffix."""
_WRITERS = {
    "npy": ("numpy_files", "write"),
    "envi": ("envi", "write"),
    "cog": ("geotiff", "write_cog"),
    "geotiff": ("geotiff", "write"),
    "mat": ("matlab", "write"),
}
_SUFFIXES = {suffix: name for name, suffix in FORMATS.items()} | {".hdr": "envi", ".tiff": "geotiff"}


def read_cube(
    path: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    *,
    nodata: float | None = None,
    band_axis: str | None = None,
    value_scale: float | None = None,
    value_offset: float | None = None,
    wavelengths: Sequence[float] | np.ndarray | None = None,
    bands: Sequence[str] | None = None,
    multispectral: bool = False,
    bad_bands: str | Sequence[int | str] | None = None,
    keep_fill: bool = False,
    dark: Any = None,
    white: Any = None,
) -> Cube:
    """Read a product, a file, `FILE:VARIABLE`, an archive, a folder of bands or tiles, an address, or a list of tiles.

    The keywords replace what the file says. A value is `(stored + value_offset) * value_scale`, and
    `band_axis` is `first`, `middle` or `last`. `bands` names those to read, and `bad_bands` those to set aside,
    as in `0-4,1340-1450nm`. Of several images the hyperspectral one is read, or with `multispectral` the one
    with few bands. Clouds keep their values, and are marked in `Cube.flagged`. A constant border is nodata, unless
    `keep_fill`. `dark` and `white` are the references, as files or arrays, that calibrate a lab scan.
    """
    overrides = Overrides(
        nodata, band_axis, value_scale, value_offset, wavelengths, bad_bands, keep_fill, dark, white
    )
    name = name_of(path, "The image")
    with unread(path, name, overrides, bands, multispectral) as raw:
        return read_pixels(raw, name)


@contextmanager
def unread(
    image: Any,
    name: str,
    overrides: Overrides,
    bands: Sequence[str] | None = None,
    multispectral: bool = False,
    sensor: str | None = None,
) -> Iterator[Raw]:
    """All that is known of a path or an array before its pixels are read. Give a part to `read_pixels`."""
    image = image[0] if is_several(image) and len(image) == 1 else image
    with ExitStack() as files:
        joined = False

        def join(sources: Sequence[Any]) -> Raw:
            from fresco_bench.io._mosaic import mosaic

            nonlocal joined
            joined = True
            names = [name_of(source, f"Tile {number}") for number, source in enumerate(sources, 1)]
            tiles = [
                files.enter_context(unread(source, label, overrides, bands, multispectral, sensor))
                for source, label in zip(sources, names, strict=True)
            ]
            return mosaic(tiles, names, name)

        def reference(source: Any, kind: str) -> tuple[Raw, str] | None:
            label, layout = name_of(source, f"The {kind} reference"), Overrides(band_axis=overrides.band_axis)
            return None if source is None else (files.enter_context(unread(source, label, layout)), label)

        if is_several(image):
            raw = join(image)
        elif is_address(image):
            raw = open_address(Address(image), Request(None, bands, multispectral))
        elif isinstance(image, str | os.PathLike):
            file, variable = split_variable(os.fspath(image))
            raw = files.enter_context(open_image(file, Request(variable, bands, multispectral), join))
        else:
            raw = _in_memory(image, name)
        if not joined:
            with blamed_on(name):
                raw = arrange(raw, name, overrides)
                if raw.georeference and not raw.georeference.crs:
                    raw.notes.append(f"{name} has pixel sizes and coordinates, but names no CRS.")
                own = raw.references or (None, None)
                dark = reference(own[0] if overrides.dark is None else overrides.dark, "dark")
                white = reference(own[1] if overrides.white is None else overrides.white, "white")
                raw = calibrated(raw, name, dark, white) if dark or white else raw
                raw = pick_bands(raw, name, bands, sensor) if bands else raw
        yield raw


def read_pixels(raw: Raw, name: str) -> Cube:
    with blamed_on(name):
        return load(raw, name)


def as_cube(image: "np.ndarray | Cube | DataArray", name: str, overrides: Overrides) -> Cube:
    """Treat an array, or a cube made by hand, as `read_cube` treats a file. The original is left alone."""
    return interpret(_in_memory(image, name), name, overrides)


def write_cube(
    path: str | os.PathLike[str],
    cube: "Cube | np.ndarray | DataArray",
    format: str | None = None,
    *,
    dtype: str | Packing = "float32",
) -> None:
    """Write `npy`, `envi`, `geotiff`, `cog` or `mat`; by default what the suffix says.

    The file appears whole or not at all. `int16` is scaled to the image's range, for which a lazy image is
    computed twice, unless `dtype` is a `Packing` that gives the gain.
    """
    path = Path(path)
    format = format or _SUFFIXES.get(path.suffix.lower(), path.suffix)
    if format not in FORMATS:
        raise unknown("format", format, FORMATS)
    whole = plain_cube(cube, f"The cube for {path}")
    twin = path.with_suffix(".img")
    if format == "envi" and path.suffix.lower() not in (".img", ".hdr") and twin.exists():
        raise InputError(f"{path} would replace the header of {twin}. Give it another name.")
    packing = dtype if isinstance(dtype, Packing) else Packing.choose(dtype, lambda: peak_of(whole.data))
    with staging_folder(path.absolute().parent) as folder:
        _writer(format)(folder / path.name, whole, packing)
        for file in sorted(folder.iterdir(), key=lambda file: file.suffix == ".hdr"):
            file.replace(path.with_name(file.name))


def _writer(format: str) -> Callable[[Path, Cube, Packing], None]:
    """It writes in place, which suits a folder that is staged already."""
    module, function = _WRITERS[format]
    return getattr(import_module(f"{__name__}.formats.{module}"), function)


def plain_cube(image: Any, name: str) -> Cube:
    """A cube of an array's values as they are, with no guess at bad bands or nodata."""
    if data_arrays.is_data_array(image):
        image = data_arrays.to_cube(image, name)
    cube = image if isinstance(image, Cube) else Cube(image if hasattr(image, "shape") else np.asarray(image))
    if len(cube.shape) != 3 or 0 in cube.shape:
        raise InputError(f"{name} has shape {cube.shape}; it must be (rows, columns, bands).")
    return cube


def _in_memory(image: Any, name: str) -> Raw:
    if data_arrays.is_data_array(image):
        return data_arrays.read(image, name).north_up()
    if not isinstance(image, Cube):
        return Raw(np.asarray(image), "npy", owned=False)
    raw = Raw(np.asarray(image.data), image.format or "npy", list(image.files), nodata=np.nan, owned=False)
    raw.wavelengths, raw.widths, raw.wavelength_unit = image.wavelengths_nm, image.widths_nm, "nm"
    raw.band_names, raw.georeference, raw.units = image.band_names, image.georeference, image.units
    raw.good_bands, raw.notes = ~np.isin(np.arange(image.shape[-1]), image.bad_bands), list(image.notes)
    raw.sensor = image.sensor
    if (flagged := image.flagged) is not None and flagged.shape == image.shape[:2]:
        raw.flags["cloud, cirrus or shadow"] = lambda rows, columns: flagged[rows, columns]
    return raw
