"""An image as a file holds it."""

from dataclasses import dataclass

import numpy as np

from fresco_bench.lazy import Image


@dataclass(frozen=True)
class Cube:
    """Pixels in the file's physical units, with what the file says about them."""

    data: Image
    """Float32 `(rows, columns, bands)`. Nodata pixels and bad bands are NaN."""
    wavelengths_nm: np.ndarray | None = None
    bad_bands: tuple[int, ...] = ()
    notes: tuple[str, ...] = ()
    """Every guess made while reading."""

    @property
    def shape(self) -> tuple[int, ...]:
        return self.data.shape
