"""What a format's reader hands over: the stored numbers, and what the file says of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from fresco_bench.cube import Georeference
from fresco_bench.errors import InputError
from fresco_bench.io.pixels import FileArray, Mask, Pixels, within

MOST_VALUES = 2 * 10**9
"""In what is read of one input image, which then takes 8 GB. An EMIT scene on its map has 1.4e9 to 2.4e9."""
_PER_BAND = ("gains", "biases", "good_bands", "wavelengths", "widths", "band_names")


class Guess(str):
    """A note that `fuse` prints even without --verbose, because the values are wrong if the guess is."""


@dataclass
class Raw:
    """A physical value is `stored * gains + biases`."""

    stored: np.ndarray | FileArray | Pixels
    format: str
    files: list[Path] = field(default_factory=list)
    band_axis: int | None = 2
    """None if the format does not say."""
    gains: np.ndarray | float = 1.0
    biases: np.ndarray | float = 0.0
    nodata: float | None = None
    valid: np.ndarray | Mask | None = None
    """A mask that the file holds beside its values."""
    good_bands: np.ndarray | None = None
    wavelengths: np.ndarray | None = None
    widths: np.ndarray | None = None
    wavelength_unit: str | None = None
    band_names: tuple[str, ...] | None = None
    georeference: Georeference | None = None
    units: str | None = None
    notes: list[str] = field(default_factory=list)
    owned: bool = True
    """Whether `stored` may be changed in place."""
    flags: dict[str, Mask] = field(default_factory=dict)
    """Where the product sees `cloud`, `cirrus` or `shadow`."""
    sensor: str | None = None
    """A name from `list sensors`, to which `band_names` belong."""
    lossy: bool = False
    """Whether compression has changed its bytes, as JPEG's does."""
    keep_fill: bool = False
    """Whether a constant border that no tag declares is to count as ground."""
    references: tuple[Path, ...] = ()
    """Of a camera's folder: its dark and its white reference."""

    @property
    def pixels(self) -> Pixels:
        if isinstance(self.stored, Pixels):
            return self.stored
        return Pixels.of(self.stored, 2 if self.band_axis is None else self.band_axis)

    @property
    def unscaled(self) -> bool:
        """Whether the file gave no gain or bias, so that a product's own may be applied."""
        return bool(np.all(np.asarray(self.gains) == 1) and not np.any(self.biases))

    def part(self, window: tuple[slice, slice] | None = None, bands: Sequence[int] | None = None) -> Self:
        """A window and some bands, still unread."""
        pixels = self.pixels
        rows, columns = window or (slice(0, pixels.shape[0]), slice(0, pixels.shape[1]))
        picked = list(range(pixels.shape[2]) if bands is None else bands)

        def cut(mask: np.ndarray | Mask) -> Mask:
            return lambda down, across: window_of(mask, within(rows, down), within(columns, across))

        facts: dict[str, Any] = {}
        for name in _PER_BAND if bands is not None else ():
            if np.shape(values := getattr(self, name)) == pixels.shape[2:]:
                taken = [values[band] for band in picked]
                facts[name] = tuple(taken) if name == "band_names" else np.array(taken)
        return replace(
            self,
            stored=pixels.part(rows, columns, picked),
            band_axis=2,
            valid=None if self.valid is None else cut(self.valid),
            flags={name: cut(mask) for name, mask in self.flags.items()},
            georeference=self.georeference and self.georeference.moved(rows.start, columns.start),
            **facts,
        )

    def north_up(self) -> Self:
        """Turn a grid over that starts in the south, as NetCDF's often do. It must have no masks yet."""
        where = self.georeference
        if where is None or not where.upright or where.transform[4] < 0:
            return self
        pixels = self.pixels
        height = pixels.shape[0]

        def read(rows: slice, columns: slice, bands: list[int]) -> np.ndarray:
            return pixels.read(slice(height - rows.stop, height - rows.start), columns, bands)[::-1]

        a, b, c, d, e, f = where.moved(height, 0).transform
        where = replace(where, transform=(a, b, c, d, -e, f))
        return replace(self, stored=replace(pixels, read=read), band_axis=2, georeference=where)


def window_of(mask: np.ndarray | Mask, rows: slice, columns: slice) -> np.ndarray:
    return mask[rows, columns] if isinstance(mask, np.ndarray) else mask(rows, columns)


def check_size(
    source: object, shape: Sequence[int], remedy: str = "Cut it with gdal_translate -srcwin."
) -> None:
    """Refuse an image by its header, before anything is allocated."""
    sides = " x ".join(map(str, shape))
    if min(shape, default=0) < 1:
        raise InputError(f"{source} is empty: its shape is {sides or 'that of one number'}. Give an image.")
    if math.prod(map(int, shape)) > MOST_VALUES:
        raise InputError(f"{source} claims {sides} values, more than the limit of {MOST_VALUES:,}. {remedy}")


def check_length(file: Path, shape: Sequence[int], size: int, needed: int) -> None:
    """Refuse a file of raw numbers that is shorter than its header says."""
    if size < needed or 0 in shape:
        check_size(file, shape)
        raise InputError(
            f"{file} has {size} bytes, but its header promises {needed}. Copy or download it again."
        )
