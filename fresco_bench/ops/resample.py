"""Separable resampling of `(rows, columns, bands)` images. Pixel centres lie at whole coordinates."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from scipy import sparse

from fresco_bench.lazy import LazyImage, _copy
from fresco_bench.system.resources import release
from fresco_bench.system.threads import in_threads

Kernel = Literal["nearest", "linear", "cubic", "lanczos"]

BLOCKS_AT_ONCE = 4
"""Of a `Banded` matrix: more keep more threads busy, and more rows in memory."""

_KEYS = np.array([[0, -1, 2, -1], [2, 0, -5, 3], [0, 1, 4, -3], [0, 0, -1, 1]], np.float32) / 2
"""Keys' kernel with a = -0.5: each tap's polynomial in the fraction."""


def _lanczos(fractions: np.ndarray) -> np.ndarray:
    distances = fractions - np.arange(-2, 4, dtype=np.float32)[:, None]
    return np.sinc(distances) * np.sinc(distances / 3)


_KERNELS: dict[Kernel, Callable[[np.ndarray], np.ndarray]] = {
    "nearest": lambda t: np.array([t < 0.5, t >= 0.5], np.float32),
    "linear": lambda t: np.array([1 - t, t]),
    "cubic": lambda t: _KEYS @ np.array([np.ones_like(t), t, t * t, t * t * t]),
    "lanczos": _lanczos,
}
"""From the fractional parts of positions to their `(taps, positions)` weights."""


def kernel_taps(positions: np.ndarray, size: int, kernel: Kernel) -> tuple[np.ndarray, np.ndarray]:
    """The `(positions, taps)` indices and weights that interpolate an axis of this size.

    Taps beyond the ends are dropped and the rest renormalised, as Pillow does.
    """
    positions = np.clip(positions, -0.5, size - 0.501)
    whole = np.floor(positions)
    # NumPy is slow along a short last axis, so the taps come first in memory.
    weights = _KERNELS[kernel]((positions - whole).astype(np.float32))
    taps = whole.astype(int) + np.arange(1 - len(weights) // 2, len(weights) // 2 + 1)[:, None]
    within = np.minimum(np.maximum(taps, 0), size - 1)
    weights *= within == taps
    weights /= weights.sum(0)
    return within.T, weights.T


def sampling_matrix(positions: np.ndarray, size: int, kernel: Kernel = "cubic") -> sparse.csr_array:
    """The `(positions, size)` matrix that interpolates an axis."""
    taps, weights = kernel_taps(positions, size, kernel)
    owners = np.repeat(np.arange(len(positions)), taps.shape[1])
    return sparse.csr_array((weights.ravel(), (owners, taps.ravel())), shape=(len(positions), size))


class Banded:
    """A matrix whose entries lie near a diagonal, as dense blocks: far faster than a sparse product."""

    BLOCK = 32
    NEGLIGIBLE = 1e-6

    def __init__(self, matrix: np.ndarray) -> None:
        self.size, self.blocks = len(matrix), []
        for start in range(0, len(matrix), self.BLOCK):
            block = matrix[start : start + self.BLOCK]
            used = np.flatnonzero(np.abs(block).max(0) > self.NEGLIGIBLE)
            columns = slice(used[0], used[-1] + 1)
            self.blocks.append((slice(start, start + self.BLOCK), columns, block[:, columns].copy()))

    def __call__(self, lines: np.ndarray) -> np.ndarray:
        """Multiply along the middle axis of `(lines, columns of the matrix, bands)`."""
        result = np.empty((len(lines), self.size, lines.shape[2]), np.float32)
        for rows, columns, block in self.blocks:
            if lines.shape[2] == 1:  # One product, in place of one for each line.
                np.matmul(lines[:, columns, 0], block.T, out=result[:, rows, 0])
            else:
                np.matmul(block, lines[:, columns], out=result[:, rows])
        return result


def multiply_in_place(image: np.ndarray, down: Banded, across: Banded) -> None:
    """Replace every band by `down @ band @ across.T` in one sweep, so that an image in a file is written once."""

    def product(block: tuple[slice, slice, np.ndarray]) -> tuple[slice, np.ndarray]:
        rows, read, matrix = block
        return rows, across(np.tensordot(matrix, image[read], 1))

    waiting: list[tuple[slice, np.ndarray]] = []
    for start in range(0, len(down.blocks), BLOCKS_AT_ONCE):
        waiting += in_threads(product, down.blocks[start : start + BLOCKS_AT_ONCE])
        needed = min((read.start for _, read, _ in down.blocks[start + BLOCKS_AT_ONCE :]), default=np.inf)
        while waiting and waiting[0][0].stop <= needed:
            rows, values = waiting.pop(0)
            _copy(image[rows], values)
        release(image)


def apply_separable(image: np.ndarray, down: sparse.sparray, across: sparse.sparray) -> np.ndarray:
    """Compute `down @ band @ across.T` for every band."""
    rows, columns, bands = image.shape
    partial = (down @ image.reshape(rows, -1)).reshape(-1, columns, bands)
    result = np.empty((len(partial), across.shape[0], bands), np.float32)
    for row, line in zip(result, partial, strict=True):
        row[:] = across @ line
    return result


def resample(
    image: np.ndarray, rows: np.ndarray, columns: np.ndarray, kernel: Kernel = "cubic"
) -> np.ndarray:
    """Interpolate the image on the grid of these row and column positions."""
    down = sampling_matrix(rows, image.shape[0], kernel)
    across = sampling_matrix(columns, image.shape[1], kernel)
    return apply_separable(image, down, across)


def enlarge(
    image: np.ndarray,
    scale: float,
    offset: float | np.ndarray,
    shape: tuple[int, int],
    kernel: Kernel = "cubic",
) -> LazyImage:
    """Interpolate onto the grid of `shape` on which pixel `i` is centred at `scale * i + offset`.

    >>> ramp = np.arange(3, dtype="f").reshape(1, 3, 1)
    >>> np.asarray(enlarge(ramp, 2, 0, (1, 5), "linear")).ravel().tolist()
    [0.0, 0.5, 1.0, 1.5, 2.0]
    """
    down, across = (
        sampling_matrix((np.arange(side) - first) / scale, size, kernel)
        for side, first, size in zip(shape, np.full(2, offset), image.shape, strict=False)
    )
    image = np.ascontiguousarray(image)
    return LazyImage(
        (*shape, image.shape[2]), lambda start, stop: apply_separable(image, down[start:stop], across)
    )


def enlarge_mask(mask: np.ndarray, scale: float, shape: tuple[int, int]) -> np.ndarray:
    """Give each fine pixel the value of the coarse pixel that it lies in."""
    rows, columns = (
        np.minimum(((np.arange(side) + 0.5) / scale).astype(int), size - 1)
        for side, size in zip(shape, mask.shape, strict=True)
    )
    return mask[np.ix_(rows, columns)]
