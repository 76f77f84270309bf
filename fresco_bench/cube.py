"""An image as a file holds it."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

from fresco_bench._to_xarray import from_cube
from fresco_bench.lazy import Image, strips

if TYPE_CHECKING:
    from xarray import DataArray


@dataclass(frozen=True)
class Georeference:
    """Where an image lies on a map."""

    transform: tuple[float, ...]
    """`(a, b, c, d, e, f)` with `x = a column + b row + c` and `y = d column + e row + f`, at pixel corners."""
    crs: str | None = None
    """As WKT or a code such as `EPSG:32611`."""

    @property
    def matrix(self) -> np.ndarray:
        """The 3x3 map from a pixel's `(row, column, 1)` to the `(x, y, 1)` of its centre."""
        a, b, c, d, e, f = self.transform
        return np.array([[b, a, c + (a + b) / 2], [e, d, f + (d + e) / 2], [0, 0, 1]])

    @property
    def upright(self) -> bool:
        """Whether rows and columns run along the map's axes."""
        return self.transform[1] == self.transform[3] == 0

    def refined(self, scale: float, offset: float) -> Self:
        """The finer grid on which this one's pixel `i` is centred at `scale * i + offset`.

        >>> Georeference((30, 0, 600, 0, -30, 900)).refined(3, 1).transform
        (10.0, 0.0, 600.0, 0.0, -10.0, 900.0)
        """
        corner = 0.5 - (offset + 0.5) / scale
        a, b, c, d, e, f = self.moved(corner, corner).transform
        return replace(self, transform=(a / scale, b / scale, c, d / scale, e / scale, f))

    def moved(self, rows: float, columns: float) -> Self:
        """The grid that starts this many pixels further on."""
        a, b, c, d, e, f = self.transform
        return replace(self, transform=(a, b, c + a * columns + b * rows, d, e, f + d * columns + e * rows))


@dataclass(frozen=True)
class Cube:
    """Pixels in the file's physical units, with what the file says about them."""

    data: Image
    """Float32 `(rows, columns, bands)`. Nodata pixels and bad bands are NaN."""
    wavelengths_nm: np.ndarray | None = None
    widths_nm: np.ndarray | None = None
    """Full widths at half maximum."""
    band_names: tuple[str, ...] | None = None
    bad_bands: tuple[int, ...] = ()
    """Counted from 0."""
    georeference: Georeference | None = None
    units: str | None = None
    format: str | None = None
    """The format it was read from."""
    files: tuple[Path, ...] = ()
    notes: tuple[str, ...] = ()
    """Every guess made while reading."""
    flagged: np.ndarray | None = None
    """True where the product flags cloud, cirrus or shadow; None if it has no such flags."""
    sensor: str | None = None
    """Of a recognised MSI: a name from `list sensors`."""

    @property
    def shape(self) -> tuple[int, ...]:
        return self.data.shape

    @property
    def good_bands(self) -> np.ndarray:
        return np.setdiff1d(np.arange(self.shape[2]), self.bad_bands)

    @property
    def valid(self) -> np.ndarray:
        """True at the pixels that are not nodata."""
        return np.concatenate([np.isfinite(strip[..., self.good_bands[0]]) for _, strip in strips(self.data)])

    def to_xarray(self) -> "DataArray":
        """As `(band, y, x)`, with wavelengths, coordinates and CRS where rioxarray looks for them."""
        return from_cube(self)
