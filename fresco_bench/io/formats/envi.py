"""ENVI: a text header beside raw pixels, or beside a TIFF."""

import gzip
import math
import re
from pathlib import Path

import numpy as np

from fresco_bench.cube import Cube
from fresco_bench.errors import InputError
from fresco_bench.io.formats._envi_header import DATA_SUFFIXES, Header, add_sidecar, find_header
from fresco_bench.io.formats._envi_syntax import header_text, parse_header
from fresco_bench.io.names import RASTERS
from fresco_bench.io.packing import FLOAT32, Packing
from fresco_bench.io.pixels import FileArray
from fresco_bench.io.raw import Raw, check_length, check_size

__all__ = ["DATA_SUFFIXES", "add_sidecar", "find_header", "header_text", "parse_header", "read", "write"]

_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_BAND_AXIS = {"bsq": 0, "bil": 1, "bip": 2}


def read(path: Path, header_path: Path) -> Raw:
    header = Header.read(header_path)
    shape, bands = [header.whole("lines"), header.whole("samples")], header.whole("bands")
    data = path if path != header_path else header.data_file()
    if data is None:
        raise InputError(
            f"Found no data file beside {header_path}, such as {path.stem}.img. Name the data file."
        )
    if data.suffix.lower() in (".tif", ".tiff"):
        from fresco_bench.io.formats import raster

        return raster.read(data)
    interleave, code = header.entries.get("interleave", "bsq").lower(), header.whole("data type")
    if interleave not in _BAND_AXIS or code not in _TYPES:
        raise InputError(
            f"{header_path} has interleave {interleave}, data type {code}. Save it as real BSQ, BIL or BIP."
        )
    shape.insert(_BAND_AXIS[interleave], bands)
    dtype = np.dtype((">" if header.whole("byte order", 0) else "<") + _TYPES[code])
    start = header.whole("header offset", 0)
    needed, size = start + dtype.itemsize * math.prod(shape), data.stat().st_size
    stored: np.ndarray | FileArray = FileArray.mapped(data, dtype, start, tuple(shape))
    if header.whole("file compression", 0):
        check_size(header_path, shape)
        with gzip.open(data) as stream:
            content = stream.read(needed)
        check_length(data, shape, size := len(content), needed)
        stored = np.frombuffer(content, dtype, offset=start).reshape(shape)
    check_length(data, shape, size, needed)
    raw = Raw(stored, "envi", [header_path, data], _BAND_AXIS[interleave])
    if size != needed:
        raw.notes.append(f"{data} has {size} bytes, of which its header describes {needed}.")
    header.describe(raw)
    return raw


def read_raster(file: Path) -> Raw:
    """An ENVI file, by either of its names, or anything that GDAL reads."""
    suffix = file.suffix.lower()
    if suffix not in (*RASTERS, ".vrt") and (header := file if suffix == ".hdr" else find_header(file)):
        return read(file, header)
    from fresco_bench.io.formats import raster

    return raster.read(file)


def write(path: Path, cube: Cube, packing: Packing = FLOAT32) -> None:
    """Write band-interleaved-by-pixel values, with the header beside them."""
    data = path.with_suffix(".img") if path.suffix.lower() == ".hdr" else path
    rows, columns, bands = cube.shape
    code = next(code for code, name in _TYPES.items() if name == packing.dtype.str[1:])
    entries: dict[str, object] = {"samples": columns, "lines": rows, "bands": bands, "header offset": 0}
    entries |= {"file type": "ENVI Standard", "data type": code, "interleave": "bip", "byte order": 0}
    entries["data ignore value"] = packing.nodata
    if cube.georeference:
        from fresco_bench.io.formats.envi_map import map_entries

        entries |= map_entries(cube.georeference, cube.shape)
    if cube.units:
        entries["data units"] = _plain(cube.units)
    if cube.wavelengths_nm is not None:
        entries["wavelength units"] = "Nanometers"
    lists = {
        "wavelength": cube.wavelengths_nm,
        "fwhm": cube.widths_nm,
        "bbl": [int(band not in cube.bad_bands) for band in range(bands)],
        "band names": cube.band_names,
        "data gain values": packing.gain and [packing.gain] * bands,
    }
    for key, values in lists.items():
        if values is not None:
            # GDAL cannot read very long lines.
            entries[key] = "{\n " + ",\n ".join(_plain(str(value)) for value in np.ravel(values)) + "}"
    with data.open("wb") as file:
        packing.stream(cube.data, data, lambda _, strip: file.write(strip.data))
    data.with_suffix(".hdr").write_text(header_text(entries), encoding="utf-8")


def _plain(text: str) -> str:
    return re.sub(r"[{},\r\n]", " ", text)
