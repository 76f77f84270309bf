"""Where the HSI lies in the MSI."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import ndimage


@dataclass(frozen=True)
class Pose:
    """A map from HSI `(row, column)` to MSI `(row, column)`: affine, after an optional smooth warp.

    >>> pose = Pose.similarity(scale=4, degrees=90, shift=(10, 0))
    >>> pose(np.array([0.0, 1.0])).round(6).tolist(), pose.rotation_degrees
    ([6.0, 0.0], 90.0)
    """

    matrix: np.ndarray
    """`(2, 3)`, acting on `(row, column, 1)`."""
    warp: np.ndarray | None = None
    """`(HSI rows, HSI columns, 2)`: a displacement in HSI pixels, added before the matrix acts."""

    @classmethod
    def similarity(
        cls, scale: float, degrees: float, shift: tuple[float, float] = (0, 0), mirrored: bool = False
    ) -> Self:
        """The MSI shows the HSI mirrored left to right if asked, then turned counter-clockwise."""
        cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        linear = scale * np.array([[cos, -sin], [sin, cos]]) * [1, -1 if mirrored else 1]
        return cls(np.column_stack([linear, shift]))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Map HSI points `(..., 2)` into the MSI."""
        if self.warp is not None:
            points = points + _read_warp(self.warp, points)
        return points @ self.linear.T + self.matrix[:, 2]

    def invert(self, points: np.ndarray) -> np.ndarray:
        """Map MSI points `(..., 2)` into the HSI."""
        found = warped = (points - self.matrix[:, 2]) @ np.linalg.inv(self.linear).T
        if self.warp is not None:
            for _ in range(3):
                found = warped - _read_warp(self.warp, found)
        return found

    def shifted(self, move: np.ndarray) -> Self:
        """The pose at which each HSI pixel shows what lay `move` HSI pixels further on."""
        return replace(self, matrix=np.column_stack([self.linear, self.matrix[:, 2] + self.linear @ move]))

    @property
    def linear(self) -> np.ndarray:
        return self.matrix[:, :2]

    @property
    def mirrored(self) -> bool:
        return bool(np.linalg.det(self.linear) < 0)

    @property
    def scale(self) -> float:
        """The side of an HSI pixel in MSI pixels: the geometric mean over both axes."""
        return float(np.sqrt(abs(np.linalg.det(self.linear))))

    @property
    def rotation_degrees(self) -> float:
        """How far the MSI is turned counter-clockwise against the HSI, from -180 to 180."""
        (a, b), (c, d) = self.linear * [1, -1 if self.mirrored else 1]
        return float(np.degrees(np.arctan2(c - b, a + d)))

    def overlap(self, hsi_shape: tuple[int, ...], msi_shape: tuple[int, ...]) -> float:
        """The share of the HSI's pixels that lie in the MSI."""
        return float(inside(self(pixel_grid(hsi_shape)), msi_shape).mean())

    def summary(self, hsi_shape: tuple[int, ...], msi_shape: tuple[int, ...]) -> dict[str, Any]:
        """The `registration` entry of `result.json` for a pose that was found."""
        return {
            "found": True,
            "rotation_degrees": self.rotation_degrees,
            "mirrored": self.mirrored,
            "scale": self.scale,
            "scale_by_axis": np.linalg.norm(self.linear, axis=0).tolist(),
            "overlap": self.overlap(hsi_shape, msi_shape),
            "matrix": self.matrix.tolist(),
        }


def pixel_grid(shape: tuple[int, ...]) -> np.ndarray:
    """The `(rows, columns, 2)` coordinates of an image's pixels."""
    return np.moveaxis(np.indices(shape[:2], float), 0, -1)


def tile_grid(tile: tuple[slice, slice]) -> np.ndarray:
    """The coordinates of a window's pixels."""
    rows, columns = (np.arange(span.start, span.stop) for span in tile)
    points = np.empty((len(rows), len(columns), 2))
    points[..., 0], points[..., 1] = rows[:, None], columns
    return points


def inside(points: np.ndarray, shape: tuple[int, ...], margin: float = 0) -> np.ndarray:
    """Which points `(..., 2)` lie in an image, at least `margin` pixels from its edge."""
    down, across = (np.abs(points[..., a] - (shape[a] - 1) / 2) <= shape[a] / 2 - margin for a in (0, 1))
    return np.asarray(down & across)


def nearest_pixels(points: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    """The index of the pixel that is nearest to each point."""
    return tuple(np.clip(np.round(points[..., axis]), 0, shape[axis] - 1).astype(int) for axis in (0, 1))


def valid_at(points: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Which points lie on a valid pixel."""
    return inside(points, valid.shape) & valid[nearest_pixels(points, valid.shape)]


def _read_warp(warp: np.ndarray, points: np.ndarray) -> np.ndarray:
    where = points.reshape(-1, 2).T
    parts = [ndimage.map_coordinates(warp[..., axis], where, order=1, mode="nearest") for axis in (0, 1)]
    return np.stack(parts, -1).reshape(points.shape)
