"""Light that varies over one image and not over the other: vignetting, the sun's hot spot, the shade of thin cloud.

The MSI is m(x) = exp(f(x)) P z(x), where f is a sum of Gaussian bumps over the overlap. Beyond it, f fades to 0.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fresco_bench.lazy import LazyImage, Tile, tiled
from fresco_bench.ops._comparing import MOST_AXES, affordable_axes
from fresco_bench.ops._robust import ROUNDS, robust_weights, spread
from fresco_bench.ops._subspace import leading_axes
from fresco_bench.ops.overlap import Overlap

SPANS = 3
"""Between bumps, along the overlap's longer side. More follow smaller patches of light, and the ground too."""


@dataclass(frozen=True)
class Lighting:
    """f on the MSI's grid is `down @ heights @ across.T`."""

    down: np.ndarray
    heights: np.ndarray
    across: np.ndarray
    deviation: float
    """Of f, over the pixels on which the images agree."""

    @classmethod
    def fit(cls, hsi: np.ndarray, overlap: Overlap, shape: tuple[int, ...]) -> Self:
        """For an MSI of this shape. P is fitted with it, since a P that was fitted alone has taken up some of it.

        The cells' own footprints count, or in a scene of high contrast misplaced cells would pass for light.
        """
        assert overlap.reduced is not None
        where, grid = spread(overlap.trusted), overlap.reduction
        spectra, places = hsi[where].astype(float), overlap.pose(np.column_stack(where).astype(float))
        projected = overlap.sensor.project(spectra)
        axes = leading_axes(spectra - spectra.mean(0), affordable_axes(overlap.trusted, grid, MOST_AXES))
        mixtures = np.column_stack([np.ones(len(spectra)), spectra @ axes, projected])
        width = np.ptp(places, 0).max() / SPANS

        def profiles(axis: int, along: np.ndarray) -> np.ndarray:
            centres = np.arange(places[:, axis].min() - width, places[:, axis].max() + 1.5 * width, width)
            return np.exp(-(((along[:, None] - centres) / width) ** 2) / 2)

        bumps = (profiles(0, places[:, 0])[:, :, None] * profiles(1, places[:, 1])[:, None]).reshape(
            len(places), -1
        )
        independent = min(overlap.trusted.sum() / grid.resolution**2, len(places))
        heights = _heights(overlap.reduced[where].astype(float), mixtures, bumps, independent)
        down, across = (profiles(axis, np.arange(shape[axis])).astype("f") for axis in (0, 1))
        return cls(
            down, heights.reshape(down.shape[1], -1).astype("f"), across, float(np.std(bumps @ heights))
        )

    def __call__(self, tile: Tile) -> np.ndarray:
        """exp(f) on a tile of the MSI."""
        return np.exp(self.down[tile[0]] @ self.heights @ self.across[tile[1]].T)[..., None]

    def evened(self, msi: np.ndarray) -> LazyImage:
        return tiled((msi.shape[0], msi.shape[1], msi.shape[2]), lambda tile: msi[tile] / self(tile), [msi])


def _heights(reduced: np.ndarray, mixtures: np.ndarray, bumps: np.ndarray, independent: float) -> np.ndarray:
    """The posterior mean of h in `reduced exp(-bumps h) = mixtures A + e`, by robust Gauss-Newton steps.

    A is free, and e has so many `independent` draws. The prior variance of h follows MacKay's update.
    """
    heights, prior, weights = np.zeros(bumps.shape[1]), 1e-2, np.ones((len(bumps), 1))
    for _ in range(ROUNDS):
        root = np.sqrt(weights)
        span, evened = _orthonormal(root * mixtures), root * reduced * np.exp(-bumps @ heights)[:, None]
        explained = span @ (span.T @ evened)
        residual = evened - explained
        taken_by_mixing = np.vstack([(span * band[:, None]).T @ bumps for band in explained.T])
        gram = (bumps * (explained**2).sum(1, keepdims=True)).T @ bumps - taken_by_mixing.T @ taken_by_mixing
        noise = ((residual**2).sum() + 1e-9 * (evened**2).sum() + 1e-30) / weights.mean() / independent
        covariance = np.linalg.inv(gram / noise + np.eye(len(gram)) / prior)
        step = covariance @ (bumps.T @ (explained * residual).sum(1) / noise - heights / prior)
        heights += step
        prior = float(heights @ heights / max(len(gram) - np.trace(covariance) / prior, 1e-9)) + 1e-12
        change = explained * (bumps @ step)[:, None]
        weights = robust_weights((residual - change + span @ (span.T @ change)) / root)[0]
    return heights


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    """A basis of their span. An SVD of so tall a matrix takes several times as long."""
    powers, axes = np.linalg.eigh(columns.T @ columns)
    kept = powers > 1e-12 * powers[-1]
    return columns @ (axes[:, kept] / np.sqrt(powers[kept]))
