"""What the names of files and variables say: their kind, and which of them make a series of bands."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from fresco_bench.io.sensors import COLOURS, band_token

HDF5 = (".h5", ".hdf5", ".he5", ".hdf", ".nc", ".nc4")
CONTAINERS = (*HDF5, ".mat", ".npy", ".npz")
RASTERS = (".tif", ".tiff", ".geotiff", ".jp2", ".png", ".jpg", ".jpeg", ".bmp", ".pgm")
_NO_BAND = re.compile(
    r"(?i)(?<![a-z])(masks?|msk|qa|quality|clouds?|thumb\w*|preview|quicklook|labels?|udm)(?![a-z])"
)
_RESOLUTION = re.compile(r"(?i)[_-]\d+m$")
_LONGEST_BAND_NUMBER = 4
"""In digits. A longer number is a date or an identifier."""


def visible(folder: Path) -> list[Path]:
    """A folder's entries, without those that systems add."""
    return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "__MACOSX")))


def matching(folder: Path, pattern: str) -> list[Path]:
    """The entries whose whole name matches, in any letter case."""
    return [path for path in visible(folder) if re.fullmatch(pattern, path.name, re.IGNORECASE)]


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in (".zgroup", ".zarray", "zarr.json"))


def is_beside(other: Path, file: Path) -> bool:
    """Whether a path that a file names lies in that file's folder, or below it."""
    return Path(os.path.abspath(other)).is_relative_to(os.path.abspath(file.parent))  # noqa: PTH100


def is_companion(stem: str) -> bool:
    """Whether a name is that of a mask, a preview or the like."""
    return bool(_NO_BAND.search(stem)) and not band_of(stem)


def band_of(stem: str) -> str | None:
    """The band that a name gives by number or by colour.

    >>> band_of("T11SPS_b8a_20m"), band_of("scene_NIR08"), band_of("scene")
    ('B8A', 'nir08', None)
    """
    last = re.split(r"[_.\- ]", _RESOLUTION.sub("", stem))[-1].lower()
    return band_token(stem) or (last if last in COLOURS else None)


def band_series(stems: Iterable[str]) -> list[dict[str, str]]:
    """The groups of names that differ only in their band. Each maps names to bands, in order.

    >>> band_series(["b10", "b2", "x_01", "x_02", "mask1", "mask2", "20240101", "20240202"])
    [{'b2': 'B2', 'b10': 'B10'}, {'x_01': 'x_01', 'x_02': 'x_02'}]
    """
    groups: dict[str, dict[str, str]] = {}
    for stem in sorted(stems, key=lambda stem: band_order(band_of(stem) or stem)):
        if is_companion(stem):
            continue
        if band := band_of(stem):
            before, _, after = _RESOLUTION.sub("", stem).lower().rpartition(band.lower())
            pattern = before + ("<colour>" if band in COLOURS else "<band>") + re.sub(r"[\d.]+", "#", after)
        else:
            pattern = re.sub(r"\d+(\.\d+)?", "#", stem.lower())
        groups.setdefault(pattern, {})[stem] = band or stem
    return [group for key, group in groups.items() if len(group) > 1 and ("<" in key or _counts_bands(group))]


def band_order(name: str) -> list[str | int]:
    """Sorts b2 before b10, B8 before B8A, and colours by wavelength."""
    if name in COLOURS:
        return ["", COLOURS.index(name)]
    return [int(part) if index % 2 else part.lower() for index, part in enumerate(re.split(r"(\d+)", name))]


def _counts_bands(stems: Iterable[str]) -> bool:
    """Every number that changes is short and never repeats, as those of dates and tiles would."""
    columns = zip(*(re.findall(r"\d+(?:\.\d+)?", stem) for stem in stems), strict=True)
    changing = [column for column in columns if len(set(column)) > 1]
    return bool(changing) and all(
        len(set(column)) == len(column) and max(map(float, column)) < 10**_LONGEST_BAND_NUMBER
        for column in changing
    )
