"""What an ENVI header says of its image, be that raw pixels or a TIFF."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from fresco_bench.errors import InputError
from fresco_bench.io.formats._envi_syntax import parse_header
from fresco_bench.io.raw import Raw
from fresco_bench.io.text import read_text

DATA_SUFFIXES = (
    "",
    ".img",
    ".dat",
    ".bsq",
    ".bil",
    ".bip",
    ".raw",
    ".bin",
    ".envi",
    ".rfl",
    ".l1r",
    ".hyspex",
)


@dataclass(frozen=True)
class Header:
    path: Path
    entries: dict[str, str]

    @classmethod
    def read(cls, path: Path) -> Self:
        return cls(path, parse_header(read_text(path)))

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


def add_sidecar(raw: Raw, image: Path) -> None:
    """Add the facts of a header that describes this TIFF, and not an ENVI file of the same name."""
    path = find_header(image) if image.suffix.lower() in (".tif", ".tiff") else None
    header = Header.read(path) if path else None
    if header is None or header.data_file() != image:
        return
    if tuple(header.whole(key, 0) for key in ("lines", "samples", "bands")) != raw.pixels.shape:
        raw.notes.append(f"Ignored {header.path}, which describes an image of another shape.")
        return
    raw.files.append(header.path)
    header.describe(raw)


def _sibling(path: Path, names: list[str]) -> Path | None:
    exact = (path.with_name(name) for name in names if path.with_name(name).is_file())
    files = {other.name.lower(): other for other in sorted(path.parent.iterdir())}
    alike = (files[name.lower()] for name in names if name.lower() in files and files[name.lower()].is_file())
    return next(exact, None) or next(alike, None)
