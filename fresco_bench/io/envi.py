"""ENVI: a text header beside raw pixels. GDAL translates the map projection."""

import re
import tempfile
from pathlib import Path

import numpy as np

from fresco_bench.cube import Cube, Georeference
from fresco_bench.errors import InputError
from fresco_bench.io.raw import Raw, check_size
from fresco_bench.io.text import read_text
from fresco_bench.lazy import strips

DATA_SUFFIXES = ("", ".img", ".dat", ".bsq", ".bil", ".bip", ".raw", ".bin", ".envi", ".rfl", ".l1r")
_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_BAND_AXIS = {"bsq": 0, "bil": 1, "bip": 2}
_MAP_KEYS = ("map info", "projection info", "coordinate system string")


def find_header(path: Path) -> Path | None:
    """`x.img.hdr` or `x.hdr`, in either case."""
    return _sibling(path, [f"{path.name}.hdr", f"{path.stem}.hdr"])


def read(path: Path, header_path: Path) -> Raw:
    header = parse_header(read_text(header_path))

    def numbers(key: str) -> np.ndarray | None:
        try:
            return np.array(re.findall(r"[^\s,]+", header[key]), float) if header.get(key) else None
        except ValueError:
            raise InputError(f"{header_path}: `{key}` must hold numbers. Correct that entry.") from None

    def whole(key: str, default: int | None = None) -> int:
        values = numbers(key)
        if values is None and default is not None:
            return default
        if values is None or len(values) != 1 or not values[0].is_integer() or values[0] < 0:
            raise InputError(f"{header_path} gives no whole number for `{key}`. Add or correct that entry.")
        return int(values[0])

    def per_band(key: str, default: float) -> np.ndarray | float:
        values = numbers(key)
        if values is not None and len(values) not in (1, bands):
            raise InputError(
                f"{header_path}: `{key}` has {len(values)} values for {bands} bands. Correct it."
            )
        return default if values is None else values

    shape, bands = [whole("lines"), whole("samples")], whole("bands")
    interleave, code = header.get("interleave", "bsq").lower(), whole("data type")
    if interleave not in _BAND_AXIS or code not in _TYPES:
        raise InputError(
            f"{header_path} has interleave {interleave}, data type {code}. Save it as real BSQ, BIL or BIP."
        )
    check_size(header_path, (*shape, bands))
    shape.insert(_BAND_AXIS[interleave], bands)
    dtype, start = (
        np.dtype((">" if whole("byte order", 0) else "<") + _TYPES[code]),
        whole("header offset", 0),
    )
    data = path if path != header_path else _sibling(path, [path.stem + suffix for suffix in DATA_SUFFIXES])
    if data is None:
        raise InputError(
            f"Found no data file beside {header_path}, such as {path.stem}.img. Name the data file."
        )
    needed, size = start + dtype.itemsize * int(np.prod(shape)), data.stat().st_size
    if size < needed:
        raise InputError(
            f"{data} has {size} bytes, but its header promises {needed}. Copy or download it again."
        )
    notes = [] if size == needed else [f"{data} has {size} bytes, of which its header describes {needed}."]
    ignored, divisor = numbers("data ignore value"), per_band("reflectance scale factor", 1)
    return Raw(
        np.memmap(data, dtype, "r", start, tuple(shape)),
        "envi",
        [header_path, data],
        _BAND_AXIS[interleave],
        gains=per_band("data gain values", 1) / np.where(divisor, divisor, 1),
        biases=per_band("data offset values", 0) / np.where(divisor, divisor, 1),
        nodata=None if ignored is None else float(ignored[0]),
        good_bands=np.broadcast_to(np.asarray(per_band("bbl", 1)) != 0, bands),
        wavelengths=numbers("wavelength"),
        widths=numbers("fwhm"),
        wavelength_unit=header.get("wavelength units"),
        band_names=tuple(name.strip() for name in header["band names"].split(","))
        if "band names" in header
        else None,
        georeference=_read_map(header),
        units=header.get("data units"),
        notes=notes,
    )


def parse_header(text: str) -> dict[str, str]:
    """Keys in lower case, values without their braces.

    >>> parse_header("ENVI\\n; a comment\\nBANDS = 2\\nfwhm = {1,\\n 2}")
    {'bands': '2', 'fwhm': '1,\\n 2'}
    """
    text = re.sub(r"(?m)^[ \t]*;.*$", "", text)
    entries = re.findall(r"(?m)^([^=\n{}]+)=(?:\s*\{([^}]*)\}|(.*))", text)
    return {" ".join(key.lower().split()): (listed or plain).strip() for key, listed, plain in entries}


def write(path: Path, cube: Cube) -> None:
    """Write band-interleaved-by-pixel float32, with the header beside it."""
    data = path.with_suffix(".img") if path.suffix.lower() == ".hdr" else path
    rows, columns, bands = cube.shape
    entries: dict[str, object] = {"samples": columns, "lines": rows, "bands": bands, "header offset": 0}
    entries |= {"file type": "ENVI Standard", "data type": 4, "interleave": "bip", "byte order": 0}
    entries |= {"data ignore value": "nan", **_write_map(cube.georeference)}
    if cube.units:
        entries["data units"] = _plain(cube.units)
    if cube.wavelengths_nm is not None:
        entries["wavelength units"] = "Nanometers"
    lists = {
        "wavelength": cube.wavelengths_nm,
        "fwhm": cube.widths_nm,
        "bbl": [int(band not in cube.bad_bands) for band in range(bands)],
        "band names": cube.band_names,
    }
    for key, values in lists.items():
        if values is not None:
            # GDAL cannot read very long lines.
            entries[key] = "{\n " + ",\n ".join(_plain(str(value)) for value in values) + "}"
    with data.open("wb") as file:
        for _, strip in strips(cube.data):
            file.write(np.ascontiguousarray(strip, "<f4").data)
    data.with_suffix(".hdr").write_text(_header_text(entries), encoding="utf-8")


def _plain(text: str) -> str:
    return re.sub(r"[{},\r\n]", " ", text)


def _header_text(entries: dict[str, object]) -> str:
    return "ENVI\n" + "".join(f"{key} = {value}\n" for key, value in entries.items())


def _sibling(path: Path, names: list[str]) -> Path | None:
    files = {other.name.lower(): other for other in sorted(path.parent.iterdir()) if other.is_file()}
    exact = [path.with_name(name) for name in names if path.with_name(name).is_file()]
    return next(iter(exact + [files[name.lower()] for name in names if name.lower() in files]), None)


def _read_map(header: dict[str, str]) -> Georeference | None:
    """Show GDAL the map entries alone, on a one-pixel image, since it is stricter about the rest."""
    if "map info" not in header:
        return None
    from fresco_bench.io import raster

    entries: dict[str, object] = {"samples": 1, "lines": 1, "bands": 1, "data type": 1}
    entries |= {key: f"{{{' '.join(header[key].split())}}}" for key in _MAP_KEYS if key in header}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "map.hdr").write_text(_header_text(entries), encoding="utf-8")
        Path(folder, "map.img").write_bytes(bytes(16))
        with raster.opened(Path(folder, "map.img")) as dataset:
            return raster.georeference_of(dataset)


def _write_map(georeference: Georeference | None) -> dict[str, str]:
    if georeference is None:
        return {}
    from fresco_bench.io import raster

    with tempfile.TemporaryDirectory() as folder:
        with raster.created(Path(folder, "map.img"), "ENVI", (1, 1, 1), georeference):
            pass
        header = parse_header(read_text(Path(folder, "map.hdr")))
    return {key: f"{{{header[key]}}}" for key in _MAP_KEYS if key in header}
