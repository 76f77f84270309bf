"""ENVI: a text header beside raw pixels, or beside a TIFF."""

import gzip
import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fresco_bench.cube import Cube
from fresco_bench.errors import InputError
from fresco_bench.io.packing import FLOAT32, Packing
from fresco_bench.io.pixels import FileArray
from fresco_bench.io.raw import Raw, check_length, check_size
from fresco_bench.io.text import read_text

DATA_SUFFIXES = ("", ".img", ".dat", ".bsq", ".bil", ".bip", ".raw", ".bin", ".envi", ".rfl", ".l1r")
_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_BAND_AXIS = {"bsq": 0, "bil": 1, "bip": 2}


@dataclass(frozen=True)
class _Header:
    path: Path
    entries: dict[str, str]

    def numbers(self, key: str) -> np.ndarray | None:
        try:
            return (
                np.array(re.findall(r"[^\s,]+", self.entries[key]), float) if self.entries.get(key) else None
            )
        except ValueError:
            raise InputError(f"{self.path}: `{key}` must hold numbers. Correct that entry.") from None

    def whole(self, key: str, default: int | None = None) -> int:
        values = self.numbers(key)
        if values is None and default is not None:
            return default
        if values is None or len(values) != 1 or not values[0].is_integer() or values[0] < 0:
            raise InputError(f"{self.path} gives no whole number for `{key}`. Add or correct that entry.")
        return int(values[0])

    def per_band(self, key: str, default: float) -> np.ndarray | float:
        values, bands = self.numbers(key), self.whole("bands")
        if values is not None and len(values) not in (1, bands):
            raise InputError(f"{self.path}: `{key}` has {len(values)} values for {bands} bands. Correct it.")
        return default if values is None else values

    def data_file(self) -> Path | None:
        tiffs = ("", ".tif", ".tiff")
        suffixes = tiffs if "tiff" in self.entries.get("file type", "").lower() else DATA_SUFFIXES + tiffs
        return _sibling(self.path, [self.path.stem + suffix for suffix in suffixes])

    def describe(self, raw: Raw) -> None:
        """Add what `raw` does not know yet."""
        entries, divisor = self.entries, self.per_band("reflectance scale factor", 1)
        if raw.unscaled:
            raw.gains = self.per_band("data gain values", 1) / np.where(divisor, divisor, 1)
            raw.biases = self.per_band("data offset values", 0) / np.where(divisor, divisor, 1)
        if raw.nodata is None and (ignored := self.numbers("data ignore value")) is not None:
            raw.nodata = float(ignored[0])
        if raw.good_bands is None:
            raw.good_bands = np.broadcast_to(np.asarray(self.per_band("bbl", 1)) != 0, self.whole("bands"))
        if raw.wavelengths is None:
            raw.wavelengths, raw.widths = self.numbers("wavelength"), self.numbers("fwhm")
            raw.wavelength_unit = entries.get("wavelength units")
        if "band names" in entries:
            raw.band_names = tuple(name.strip() for name in entries["band names"].split(","))
        if raw.georeference is None and "map info" in entries:
            from fresco_bench.io.formats.envi_map import read_map

            raw.georeference = read_map(entries)
        raw.units = raw.units or entries.get("data units")


def find_header(path: Path) -> Path | None:
    """`x.img.hdr` or `x.hdr`, in either case."""
    return _sibling(path, [f"{path.name}.hdr", f"{path.stem}.hdr"])


def read(path: Path, header_path: Path) -> Raw:
    header = _Header(header_path, parse_header(read_text(header_path)))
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


def add_sidecar(raw: Raw, image: Path) -> None:
    """Add the facts of a header that describes this TIFF, and not an ENVI file of the same name."""
    path = find_header(image) if image.suffix.lower() in (".tif", ".tiff") else None
    header = _Header(path, parse_header(read_text(path))) if path else None
    if header is None or header.data_file() != image:
        return
    if tuple(header.whole(key, 0) for key in ("lines", "samples", "bands")) != raw.pixels.shape:
        raw.notes.append(f"Ignored {header.path}, which describes an image of another shape.")
        return
    raw.files.append(header.path)
    header.describe(raw)


def parse_header(text: str) -> dict[str, str]:
    """Keys in lower case, values without their braces.

    >>> parse_header("ENVI\\n; a comment\\nBANDS = 2\\nfwhm = {1,\\n 2}")
    {'bands': '2', 'fwhm': '1,\\n 2'}
    """
    text = re.sub(r"(?m)^[ \t]*;.*$", "", text)
    entries = re.findall(r"(?m)^([^=\n{}]+)=(?:\s*\{([^}]*)\}|(.*))", text)
    return {" ".join(key.lower().split()): (listed or plain).strip() for key, listed, plain in entries}


def header_text(entries: dict[str, object]) -> str:
    return "ENVI\n" + "".join(f"{key} = {value}\n" for key, value in entries.items())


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


def _sibling(path: Path, names: list[str]) -> Path | None:
    exact = (path.with_name(name) for name in names if path.with_name(name).is_file())
    files = {other.name.lower(): other for other in sorted(path.parent.iterdir())}
    alike = (files[name.lower()] for name in names if name.lower() in files and files[name.lower()].is_file())
    return next(exact, None) or next(alike, None)
