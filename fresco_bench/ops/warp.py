"""Reading an image at arbitrary points."""

from functools import lru_cache
from typing import Self

import numpy as np
from scipy import sparse

from fresco_bench.lazy import Tile
from fresco_bench.ops.pose import tile_grid
from fresco_bench.ops.resample import Banded, Kernel, kernel_taps

_POINTS_AT_ONCE = 2**17


def sampling_operator(points: np.ndarray, shape: tuple[int, ...], kernel: Kernel) -> sparse.csr_array:
    """The `(points, pixels)` matrix that interpolates an image of this shape at `(n, 2)` points."""
    down, down_weights = kernel_taps(points[:, 0], shape[0], kernel)
    across, across_weights = kernel_taps(points[:, 1], shape[1], kernel)
    count = down.shape[1] ** 2
    index = np.int32 if max(shape[0] * shape[1], count * len(points)) < 2**31 else np.int64
    pixels = (down.T[:, None] * shape[1]).astype(index) + across.T.astype(index)
    indices, weights = (
        each.reshape(count, -1).T.ravel() for each in (pixels, down_weights.T[:, None] * across_weights.T)
    )
    starts = np.arange(len(points) + 1, dtype=index) * count
    return sparse.csr_array((weights, indices, starts), shape=(len(points), shape[0] * shape[1]))


class Sampler:
    """Reads images of one shape at a `(rows, columns, 2)` grid of points, touching only the window around them.

    A grid along the image's axes, upright or on its side, is read axis by axis, which is several times faster.
    """

    STRAIGHT = 0.01
    """In pixels: how far a row or column of points may stray."""

    def __init__(self, points: np.ndarray, shape: tuple[int, ...], kernel: Kernel = "cubic") -> None:
        for sideways in (False, True):
            down, across = points[..., int(sideways)], points[..., 1 - sideways]
            lines = down[:, down.shape[1] // 2], across[len(across) // 2]
            if max(np.abs(down - lines[0][:, None]).max(), np.abs(across - lines[1]).max()) < self.STRAIGHT:
                self._along(lines, sideways, shape, kernel)
                return
        self.shape = points.shape[:2]
        self.window = tuple(_span(points[..., axis], shape[axis], kernel) for axis in (0, 1))
        corner, sizes = zip(*((span.start, span.stop - span.start) for span in self.window), strict=True)
        self.operator: sparse.csr_array | None = sampling_operator(
            points.reshape(-1, 2) - corner, sizes, kernel
        )

    @classmethod
    def affine(cls, matrix: np.ndarray, tile: Tile, shape: tuple[int, ...], kernel: Kernel = "cubic") -> Self:
        """At `matrix @ (row, column, 1)` for a tile's pixels. Along the image's axes, it needs no grid of them."""
        rows, columns = (np.arange(span.start, span.stop) for span in tile)
        for sideways in (False, True):
            down, across = matrix[::-1] if sideways else matrix
            if max(abs(down[1]) * len(columns), abs(across[0]) * len(rows)) < 2 * cls.STRAIGHT:
                # Rounded, a slight turn leaves the tiles below one another the same columns to read.
                skews = np.round([down[1] * columns.mean(), across[0] * rows.mean()], 2)
                lines = down[0] * rows + skews[0] + down[2], across[1] * columns + skews[1] + across[2]
                sampler = cls.__new__(cls)
                sampler._along(lines, sideways, shape, kernel)
                return sampler
        return cls(tile_grid(tile) @ matrix[:, :2].T + matrix[:, 2], shape, kernel)

    def _along(
        self, lines: tuple[np.ndarray, np.ndarray], sideways: bool, shape: tuple[int, ...], kernel: Kernel
    ) -> None:
        """`lines` are the places of the rows and of the columns that are wanted."""
        sizes = shape[1::-1] if sideways else shape[:2]
        (down, self.down), (across, self.across) = (
            _axis(np.round(line.astype(float), 9).tobytes(), size, kernel)
            for line, size in zip(lines, sizes, strict=True)
        )
        self.window = (across, down) if sideways else (down, across)
        self.shape, self.sideways, self.operator = (len(lines[0]), len(lines[1])), sideways, None

    def __call__(self, image: np.ndarray) -> np.ndarray:
        return self.read(image[self.window])

    def planes(self, image: np.ndarray) -> np.ndarray:
        """The same as `(bands, rows, columns)`. With few bands, that takes fewer and larger products."""
        if self.operator is not None:
            return np.moveaxis(self(image), 2, 0).copy()
        lines = image[self.window].transpose(2, int(self.sideways), int(not self.sideways))
        return self.down(self.across(lines.reshape(-1, lines.shape[2], 1)).reshape(*lines.shape[:2], -1))

    def read(self, part: np.ndarray) -> np.ndarray:
        """The same for a caller that has only the image's `window`."""
        if self.operator is not None:
            values = self.operator @ part.reshape(-1, part.shape[2])
        else:
            lines = part.swapaxes(0, 1) if self.sideways else part
            values = self.across(self.down(lines.reshape(1, len(lines), -1)).reshape(-1, *lines.shape[1:]))
        return values.reshape(*self.shape, part.shape[2]).astype(np.float32, copy=False)


@lru_cache(256)
def _axis(places: bytes, size: int, kernel: Kernel) -> tuple[slice, Banded]:
    """The pixels that these places read, and how. Tiles share their rows, or their columns."""
    positions = np.frombuffer(places)
    span = _span(positions, size, kernel)
    return span, Banded(_dense(positions - span.start, span.stop - span.start, kernel))


def _span(positions: np.ndarray, size: int, kernel: Kernel) -> slice:
    taps = kernel_taps(np.array([positions.min(), positions.max()]), size, kernel)[0]
    return slice(taps.min(), taps.max() + 1)


def _dense(positions: np.ndarray, size: int, kernel: Kernel) -> np.ndarray:
    taps, weights = kernel_taps(positions, size, kernel)
    cells = taps + size * np.arange(len(taps))[:, None]
    return np.bincount(cells.ravel(), weights.ravel(), len(taps) * size).reshape(-1, size).astype(np.float32)


def sample(image: np.ndarray, points: np.ndarray, kernel: Kernel = "cubic") -> np.ndarray:
    """Interpolate `(rows, columns, bands)` at `(..., 2)` points. Points outside read the nearest edge."""
    bands = image.shape[2]
    pixels, flat = image.reshape(-1, bands), points.reshape(-1, 2)
    values = np.empty((len(flat), bands), np.float32)
    for start in range(0, len(flat), _POINTS_AT_ONCE):
        part = slice(start, start + _POINTS_AT_ONCE)
        values[part] = sampling_operator(flat[part], image.shape, kernel) @ pixels
    return values.reshape(*points.shape[:-1], bands)
