"""Transforms of a whole image, from a shift to a homography, and the choice among them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import linalg

from fresco_bench.ops._pulls import Pulls

Family = Literal["shift", "rigid", "similarity", "affine", "projective"]

FAMILIES: dict[Family, int] = {"shift": 2, "rigid": 3, "similarity": 4, "affine": 6, "projective": 8}
"""Each has this many of the generators."""
GENERATORS = np.array(
    [
        [[0, 0, 1], [0, 0, 0], [0, 0, 0]],
        [[0, 0, 0], [0, 0, 1], [0, 0, 0]],
        [[0, -1, 0], [1, 0, 0], [0, 0, 0]],
        [[1, 0, 0], [0, 1, 0], [0, 0, 0]],
        [[1, 0, 0], [0, -1, 0], [0, 0, 0]],
        [[0, 1, 0], [1, 0, 0], [0, 0, 0]],
        [[0, 0, 0], [0, 0, 0], [1, 0, 0]],
        [[0, 0, 0], [0, 0, 0], [0, 1, 0]],
    ],
    float,
)
PRICE = 5.0
"""The log likelihood that a parameter must bring. Chance brings a half."""
NEGLIGIBLE = 0.01
"""In pixels. A freedom that moves them less is not taken, however sure: an inexact PSF does as much."""
NEAREST_HORIZON = 0.2
"""The least divisor of a homography, so that pixels far from the overlap stay finite."""


def projected(homography: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Apply a 3x3 matrix, whose divisor is about 1 where it matters, to `(..., 2)` points."""
    places = points @ homography[:2, :2].T + homography[:2, 2]
    if not homography[2, :2].any():
        return places / homography[2, 2]
    return places / np.maximum(points @ homography[2, :2] + homography[2, 2], NEAREST_HORIZON)[..., None]


def homography(parameters: np.ndarray, frame: np.ndarray) -> np.ndarray:
    """exp(sum of parameters times generators), acting in the coordinates that `frame` gives."""
    return np.linalg.solve(frame, linalg.expm(np.tensordot(parameters, GENERATORS, 1)) @ frame)


def frame_of(shared: np.ndarray) -> np.ndarray:
    """The 3x3 matrix that takes a grid's pixels to where the shared ones span about -1 to 1."""
    points = np.argwhere(shared)
    unit = 2 / np.sqrt(len(points))
    return np.vstack([np.column_stack([unit * np.eye(2), -unit * points.mean(0)]), [0, 0, 1]])


@dataclass(frozen=True)
class Transforms:
    """The displacements that small changes of the parameters make on a grid. They are quadratic polynomials."""

    powers: tuple[np.ndarray, np.ndarray]
    """Of the rows' and the columns' coordinates, from 0 to 4."""
    terms: np.ndarray
    """`(parameters, components, row power, column power)`."""

    @classmethod
    def on(cls, shape: tuple[int, ...], frame: np.ndarray) -> "Transforms":
        """`frame` takes the grid's pixels to the coordinates in which the generators act."""
        rows, columns = (
            np.vander(frame[axis, axis] * np.arange(shape[axis]) + frame[axis, 2], 5, increasing=True)
            for axis in (0, 1)
        )
        terms = np.zeros((len(GENERATORS), 2, 3, 3))
        for source, (down, across) in enumerate(((1, 0), (0, 1), (0, 0))):
            terms[:, :, down, across] += GENERATORS[:, :2, source]
            terms[:, 0, down + 1, across] -= GENERATORS[:, 2, source]
            terms[:, 1, down, across + 1] -= GENERATORS[:, 2, source]
        return cls((rows, columns), terms / frame[0, 0])

    def displacement(self, parameters: np.ndarray) -> np.ndarray:
        rows, columns = (powers[:, :3] for powers in self.powers)
        return np.moveaxis(rows @ np.tensordot(parameters, self.terms, 1) @ columns.T, 0, -1)

    def fit(self, pulls: Pulls, least: Family) -> tuple[Family, np.ndarray]:
        """The family whose likelihood, less the price of its parameters, is highest; and those parameters."""
        moments, pulled = (
            np.tensordot(self.powers[1], np.tensordot(self.powers[0], each, (0, 0)), (0, 1)).swapaxes(0, 1)
            for each in (pulls.information, pulls.pull)
        )
        sums = np.add.outer(np.arange(3), np.arange(3))
        half = np.einsum("paij,ikjlab->pbkl", self.terms, moments[sums][:, :, sums])
        normal = np.tensordot(half, self.terms, ((1, 2, 3), (1, 2, 3)))
        normal += np.diag(1e-6 * np.diag(normal) + 1e-12)
        right = np.einsum("paij,ija->p", self.terms, pulled[:3, :3])
        noticeable = NEGLIGIBLE**2 * np.trace(moments[0, 0]) / 4
        best = -np.inf, least, np.zeros(len(GENERATORS))
        for rank, (family, count) in enumerate(FAMILIES.items()):
            if count >= FAMILIES[least]:
                fitted = np.linalg.solve(normal[:count, :count], right[:count])
                worth = fitted @ right[:count] / 2 - PRICE * count - noticeable * rank
                if worth > best[0]:
                    best = worth, family, np.pad(fitted, (0, len(GENERATORS) - count))
        return best[1:]


def fit_homography(points: np.ndarray, targets: np.ndarray, perspective: bool) -> np.ndarray:
    """The 3x3 matrix that best takes `(n, 2)` points to their targets, by the direct linear transform."""
    centres, spreads = (
        [each.mean(0) for each in (points, targets)],
        [each.std(0).max() for each in (points, targets)],
    )
    before, after = (
        np.vstack([np.column_stack([np.eye(2), -centre]) / spread, [0, 0, 1]])
        for centre, spread in zip(centres, spreads, strict=True)
    )
    points, targets = projected(before, points), projected(after, targets)
    design = np.zeros((len(points), 2, 8))
    design[:, 0, :3] = design[:, 1, 3:6] = np.column_stack([points, np.ones(len(points))])
    design[..., 6:] = -targets[..., None] * points[:, None] * perspective
    entries = np.linalg.lstsq(design.reshape(-1, 8), targets.ravel())[0]
    return np.linalg.solve(after, np.append(entries, 1).reshape(3, 3) @ before)
