"""What the images say of each pixel's displacement, to first order."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage

from fresco_bench.lazy import Tile

BLOCKS, FEWEST_BLOCKS = (3, 5), 4
"""Geocoding and parallax make errors alike within blocks of so many pixels a side: the more, if this many fit."""


@dataclass(frozen=True)
class Pulls:
    """The log likelihood of a displacement field `d`: the sum over pixels of `pull . d - d' information d / 2`."""

    information: np.ndarray
    """`(rows, columns, 2, 2)`."""
    pull: np.ndarray
    """`(rows, columns, 2)`."""

    @classmethod
    def of(cls, slopes: np.ndarray, residual: np.ndarray) -> Self:
        """From weighted `(rows, columns, components)` residuals, and their derivatives by row and column."""
        down, across = slopes[..., 0], slopes[..., 1]
        sums = [
            np.einsum("ijk,ijk->ij", first, second)
            for first, second in (
                (down, down),
                (down, across),
                (across, across),
                (down, residual),
                (across, residual),
            )
        ]
        information = np.stack([sums[0], sums[1], sums[1], sums[2]], -1).reshape(*sums[0].shape, 2, 2)
        pull = np.stack(sums[3:], -1)
        dispersion = _dispersion(information, pull)
        return cls(information.astype(float) / dispersion, pull.astype(float) / dispersion)

    def after(self, displacement: np.ndarray) -> Self:
        """What is left to explain once the pixels have moved by this much."""
        return replace(self, pull=self.pull - _times(self.information, displacement))

    def without(self, pixels: np.ndarray) -> Self:
        return type(self)(self.information * ~pixels[..., None, None], self.pull * ~pixels[..., None])

    def stretched(self, units: np.ndarray) -> Self:
        """For displacements in pixels, where they were in these units by axis."""
        return type(self)(self.information / np.outer(units, units), self.pull / units)

    def __getitem__(self, window: Tile) -> Self:
        return type(self)(self.information[window], self.pull[window])

    def likelihood(self, displacement: np.ndarray) -> float:
        """Its logarithm, over that of no displacement."""
        return float(np.vdot(displacement, self.pull)) - self.energy(displacement) / 2

    def energy(self, displacement: np.ndarray) -> float:
        """The sum of d' information d: what it changes of the images, in squared standard errors."""
        return max(float(np.vdot(displacement, _times(self.information, displacement))), 0)

    def size(self, displacement: np.ndarray) -> float:
        """The root mean square length of a displacement, over the pixels that show where they are."""
        weights = self.information[..., 0, 0] + self.information[..., 1, 1]
        return float(np.sqrt(2 * self.energy(displacement) / (weights.sum() + 1e-30)))


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return matrices[..., 0] * vectors[..., :1] + matrices[..., 1] * vectors[..., 1:]


def _dispersion(information: np.ndarray, pull: np.ndarray) -> float:
    """The variance of the pulls over their information, as in a quasi-likelihood.

    It is measured on sums over blocks, which counts errors that neighbours share, and after the shift of each
    block's surroundings is taken out, which leaves out the displacement itself.
    """
    block = int(np.clip(min(pull.shape[:2]) // FEWEST_BLOCKS, *BLOCKS))
    for axis in (0, 1):
        starts = np.arange(0, pull.shape[axis], block)
        information, pull = (np.add.reduceat(each, starts, axis, float) for each in (information, pull))
    around, pulled = (
        9 * ndimage.uniform_filter(each, 3, mode="constant", axes=(0, 1)) for each in (information, pull)
    )
    total = np.trace(information.sum((0, 1)))
    share = information @ np.linalg.inv(around + (1e-9 * total + 1e-30) * np.eye(2))
    expected = total - np.trace((share @ information).sum((0, 1)))
    return float(((pull - _times(share, pulled)) ** 2).sum() + 1e-6 * total + 1e-30) / max(expected, 1e-30)
