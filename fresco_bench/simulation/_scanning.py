"""An HSI as providers deliver it: scanned on the instrument's own grid, then geocoded to the product's."""

from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy import ndimage

from fresco_bench.errors import ContractError
from fresco_bench.plugin import SpatialDegradation
from fresco_bench.simulation.flaws import scan_axes

_MARGIN = 3
"""Scan pixels beyond the product's edge, so that the PSF finds ground there. More only costs time."""


def reduced(spatial: SpatialDegradation, image: np.ndarray, scale: int) -> np.ndarray:
    """Apply a degradation, and hold it to its contract."""
    coarse = np.array(spatial.apply(image, scale), np.float32, order="C")
    expected = (image.shape[0] // scale, image.shape[1] // scale, image.shape[2])
    if coarse.shape != expected:
        raise ContractError(f"{spatial.name} returned {coarse.shape}, not {expected}.")
    return coarse


@dataclass(frozen=True)
class Scanner:
    """Observes a window. Without `points`, the instrument's grid is the product's."""

    spatial: SpatialDegradation
    scale: int
    """The side of a scan pixel in `points`."""
    points: np.ndarray | None = None
    """`(2, rows, columns)`: the places in the window from which the degradation makes the scan."""
    nearest: np.ndarray | None = None
    """For each cell of the product, the flat index of the scan pixel that it takes."""

    @classmethod
    def of(
        cls,
        spatial: SpatialDegradation,
        shape: tuple[int, ...],
        scale: int,
        degrees: float,
        oversampling: float,
    ) -> "Scanner":
        """The scan is turned by `degrees` against a window of `shape`. Its pixels span `oversampling` cells."""
        if not degrees and oversampling == 1:
            return cls(spatial, scale)
        pitch, axes = scale * oversampling, scan_axes(degrees)
        whole = ceil(pitch - 1e-9)
        cells = np.moveaxis(np.indices((shape[0] // scale, shape[1] // scale)), 0, 2)
        centres = scale * cells + spatial.offset(scale)
        # Scan pixel (0, 0) begins at the window's corner, as the first cell does.
        nearest = np.floor((centres + 0.5) @ axes.T / pitch).astype(int)
        first = nearest.min((0, 1)) - _MARGIN
        counts = nearest.max((0, 1)) + _MARGIN + 1 - first
        samples = np.moveaxis(np.indices(whole * counts), 0, 2)
        along_axes = pitch * (first + 0.5 + (samples - spatial.offset(whole)) / whole)
        points = np.moveaxis(along_axes @ axes - 0.5, 2, 0)
        return cls(spatial, whole, points, (nearest - first) @ np.array([counts[1], 1]))

    def scan(self, image: np.ndarray, spline_order: int = 3) -> np.ndarray:
        """What the instrument records. The window is mirrored at its edges."""
        if self.points is not None:
            bands = np.moveaxis(image, 2, 0)
            image = np.dstack(
                [
                    ndimage.map_coordinates(band, self.points, order=spline_order, mode="reflect")
                    for band in bands
                ]
            ).clip(0, 1)
        return reduced(self.spatial, image, self.scale)

    def geocode(self, scan: np.ndarray) -> np.ndarray:
        """Resample by nearest neighbour."""
        return scan if self.nearest is None else scan.reshape(-1, scan.shape[2])[self.nearest]

    def with_repeats(self, image: np.ndarray) -> np.ndarray:
        """Give the cells that took one scan pixel the same value, such as that pixel's noise."""
        if self.nearest is None:
            return image
        _, first, inverse = np.unique(self.nearest, return_index=True, return_inverse=True)
        return image.reshape(-1, image.shape[2])[first[inverse]].reshape(image.shape)
