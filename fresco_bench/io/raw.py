"""What a format's reader hands over: the stored numbers, and what the file says of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fresco_bench.cube import Georeference
from fresco_bench.errors import InputError

MOST_VALUES = 10**9
"""In one input image, which then takes 4 GB."""


@dataclass
class Raw:
    """A physical value is `stored * gains + biases`."""

    stored: np.ndarray
    format: str
    files: list[Path] = field(default_factory=list)
    band_axis: int | None = 2
    """None if the format does not say."""
    gains: np.ndarray | float = 1.0
    biases: np.ndarray | float = 0.0
    nodata: float | None = None
    valid: np.ndarray | None = None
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


def check_size(source: object, shape: Sequence[int]) -> None:
    """Refuse an image by its header, before anything is allocated."""
    sides = " x ".join(map(str, shape))
    if min(shape, default=0) < 1:
        raise InputError(f"{source} is empty: its shape is {sides or 'that of one number'}. Give an image.")
    if math.prod(map(int, shape)) > MOST_VALUES:
        raise InputError(
            f"{source} claims {sides} values, more than the limit of {MOST_VALUES:,}. "
            "Crop it, for example with gdal_translate -srcwin."
        )
