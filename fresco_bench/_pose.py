"""Where the HSI lies in the MSI."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

_DAMPING, _MOST_ROUNDS, _INVERTED = 0.7, 60, 1e-3
"""Of the iteration that inverts a displacement field. Damped, it converges until a pixel is stretched threefold."""
_POINTS_AT_ONCE = 2**15


@dataclass(frozen=True)
class Pose:
    """The transform from HSI `(row, column)` to MSI `(row, column)`: `matrix (x + warp(x))`.

    >>> pose = Pose.similarity(scale=4, degrees=90, shift=(10, 0))
    >>> pose(np.array([0.0, 1.0])).round(6).tolist(), pose.rotation_degrees
    ([6.0, 0.0], 90.0)
    """

    matrix: np.ndarray
    """`(2, 3)`, acting on `(row, column, 1)`."""
    warp: np.ndarray | None = None
    """`(HSI rows, HSI columns, 2)`: the displacement field, in HSI pixels, added before the matrix acts.

    It holds all that is not affine: perspective, drift and the shifts of scan lines.
    """

    @classmethod
    def similarity(
        cls, scale: float, degrees: float, shift: tuple[float, float] = (0, 0), mirrored: bool = False
    ) -> Self:
        """The MSI shows the HSI mirrored left to right if asked, then turned counter-clockwise."""
        cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        linear = scale * np.array([[cos, -sin], [sin, cos]]) * [1, -1 if mirrored else 1]
        return cls(np.column_stack([linear, shift]))

    @classmethod
    def through(cls, places: np.ndarray, where: np.ndarray | None = None) -> Self:
        """The pose that takes each HSI pixel to its `(rows, columns, 2)` place in the MSI.

        Its matrix is the nearest affine transform, over the pixels `where` if those are given and not all on one line.
        If that misses no place by a thousandth of a pixel, there is no displacement field.
        """
        grid = pixel_grid(places.shape)
        if where is None or np.linalg.matrix_rank(grid[where] - grid[where][:1]) < 2:
            where = np.ones(grid.shape[:2], bool)
        points, targets = grid[where], places[where]
        centre, middle = points.mean(0), targets.mean(0)
        points -= centre
        linear = np.linalg.lstsq(points.T @ points, points.T @ (targets - middle))[0].T
        shift = middle - linear @ centre
        warp = (places - shift) @ np.linalg.inv(linear).T - grid
        return cls(
            np.column_stack([linear, shift]),
            warp.astype(np.float32) if np.abs(warp).max() > _INVERTED else None,
        )

    def split(
        self, scale: float, grid: np.ndarray, shared: np.ndarray | slice = slice(None)
    ) -> tuple[Self, np.ndarray]:
        """The nearest pose that only turns and mirrors at this scale, and the displacement of `grid` that is left.

        Its matrix agrees with this one's at the centre of the `shared` points.
        """
        pivot = grid[shared].reshape(-1, 2).mean(0)
        left, _, right = np.linalg.svd(self.linear)
        linear = scale * left @ right
        rigid = type(self)(np.column_stack([linear, self.matrix[:, 2] + (self.linear - linear) @ pivot]))
        return rigid, rigid.invert(self(grid)) - grid

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Map HSI points `(..., 2)` into the MSI."""
        if self.warp is not None:
            points = points + _read_warp(self.warp, points)
        return points @ self.linear.T + self.matrix[:, 2]

    def invert(self, points: np.ndarray) -> np.ndarray:
        """Map MSI points `(..., 2)` into the HSI."""
        affine = (points - self.matrix[:, 2]) @ np.linalg.inv(self.linear).T
        if self.warp is None:
            return affine
        corner, backwards = self._backwards
        return affine - _read_warp(self.warp, affine - _read_warp(backwards, affine - corner))

    @cached_property
    def _backwards(self) -> tuple[np.ndarray, np.ndarray]:
        """The field at the place that each displaced pixel came from, and the corner of that grid."""
        assert self.warp is not None
        corner = np.floor(self.warp.min((0, 1))) - 1
        shape = (self.warp.shape[:2] + np.ceil(self.warp.max((0, 1))) + 1 - corner).astype(int)
        displaced = (pixel_grid(tuple(shape)) + corner).reshape(-1, 2)
        field, active = _read_warp(self.warp, displaced), np.arange(len(displaced))
        for _ in range(_MOST_ROUNDS):
            step = _read_warp(self.warp, displaced[active] - field[active]) - field[active]
            field[active] += _DAMPING * step
            active = active[np.abs(step[:, 0]) + np.abs(step[:, 1]) > _INVERTED]
            if not len(active):
                break
        return corner, field.reshape(*shape, 2)

    def on_grid(self, shape: tuple[int, ...], step: float = 1, origin: float | np.ndarray = 0) -> "Pose":
        """The same transform for an HSI of `shape`, whose pixel `i` lies at `origin + step * i` of this one's."""
        start = np.broadcast_to(origin, 2)
        matrix = np.column_stack([step * self.linear, self.matrix[:, 2] + self.linear @ start])
        if self.warp is None:
            return Pose(matrix)
        return Pose(matrix, _read_warp(self.warp, start + step * pixel_grid(shape)) / np.float32(step))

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


def outline(shape: tuple[int, ...], steps: int = 1) -> np.ndarray:
    """`(n, 2)` points on an image's outer edge: its corners, and with more `steps` places between them."""
    shares = pixel_grid((steps + 1, steps + 1)).reshape(-1, 2) / steps
    return shares[(shares % 1 == 0).any(1)] * shape[:2] - 0.5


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
    """Bilinear interpolation. The slope at the rim goes on for one more pixel, and then the field is constant."""
    rows, columns = warp.shape[:2]
    # As complex numbers, both components come with one look-up.
    pixels = np.ascontiguousarray(warp, np.float32).view(np.complex64).ravel()
    below, right = columns * (rows > 1), int(columns > 1)
    flat = points.reshape(-1, 2)
    values = np.empty(len(flat), np.complex64)
    for start in range(0, len(flat), _POINTS_AT_ONCE):
        part = slice(start, start + _POINTS_AT_ONCE)
        (row, down), (column, across) = _cell(flat[part, 0], rows), _cell(flat[part, 1], columns)
        first = row * columns + column
        upper, lower = pixels.take(first), pixels.take(first + below)
        upper += across * (pixels.take(first + right) - upper)
        lower += across * (pixels.take(first + below + right) - lower)
        values[part] = upper + down * (lower - upper)
    return values.view(np.float32).reshape(points.shape)


def _cell(positions: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    positions = np.clip(positions, -1, size)
    index = np.clip(positions.astype(np.intp), 0, max(size - 2, 0))
    return index, (positions - index).astype(np.float32)
