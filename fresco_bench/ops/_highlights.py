"""Highlights that the MSI has clipped. It still shows where they are, and the HSI how bright."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fresco_bench.lazy import LazyImage, Tile, stored, strips, tiled
from fresco_bench.ops.filters import smooth
from fresco_bench.ops.overlap import Overlap, warped
from fresco_bench.ops.pose import Pose, tile_grid
from fresco_bench.ops.warp import Sampler
from fresco_bench.pair import Pair

LEVEL_SIGMA, RIDGE = 0.45, 1e-3
"""Within so many of the instrument's pixels, clipped ones lack the same light. A cell with hardly any tells little."""
NEAR_TOP, AT_TOP = 0.98, 0.7
"""In some band, of the pixels above the first share of its greatest value, the second must have it. Compression
scatters them, and lifting those would speckle."""
MOST_CLIPPED = 0.25
"""Of a band's pixels. With more, the rest tell the sensor too poorly."""


def clipped_pixels(pair: Pair) -> np.ndarray | None:
    """1 at a band's greatest value, if as many pixels have that as an HSI pixel holds. None if no band is clipped."""
    tops = np.max([strip.max(0).max(0) for _, strip in strips(pair.msi)], 0)
    limits = tops, NEAR_TOP * tops
    at_top, near = np.sum(
        [[(strip >= each).sum(0).sum(0) for each in limits] for _, strip in strips(pair.msi)], 0
    )
    clipped = (at_top >= pair.scale**2) & (at_top <= MOST_CLIPPED * pair.msi_valid.size)
    if not (clipped & (at_top >= AT_TOP * near)).any():
        return None
    return stored(LazyImage.mapped(pair.msi, lambda strip: clipped & (strip >= tops)))


@dataclass(frozen=True)
class Highlights:
    clipped: np.ndarray
    lost: np.ndarray
    """On the HSI's grid: the light that the clipped pixels around each cell lack."""
    pose: Pose
    promise: float
    """The share of the residual that this explains."""

    @classmethod
    def fit(cls, pair: Pair, clipped: np.ndarray, overlap: Overlap) -> Self:
        """G(c r) / (G(c^2) + RIDGE), the local regression of the residual r on each cell's clipped share c."""
        grid, shared = overlap.reduction, overlap.shared[..., None]
        cover, residual = grid(warped(pair, clipped, overlap.pose)) * shared, overlap.residual * shared
        pull, energy = (smooth(cover * each, LEVEL_SIGMA * grid.resolution) for each in (residual, cover))
        lost = np.maximum(pull, 0) / (energy + RIDGE)
        left = np.sum((residual - cover * lost) ** 2) / (np.sum(residual**2) + 1e-20)
        return cls(clipped, lost, overlap.pose, float(1 - left))

    def undone(self, msi: np.ndarray) -> LazyImage:
        def read_tile(tile: Tile) -> np.ndarray:
            if not self.clipped[tile].any():
                return msi[tile]
            sampler = Sampler(self.pose.invert(tile_grid(tile)), self.lost.shape, "linear")
            return msi[tile] + self.clipped[tile] * sampler(self.lost)

        return tiled((msi.shape[0], msi.shape[1], msi.shape[2]), read_tile, [msi, self.clipped])
