"""Separable resampling of `(rows, columns, bands)` images. Pixel centres lie at whole coordinates."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from scipy import sparse

from fresco_bench.lazy import LazyImage

Kernel = Literal["nearest", "linear", "cubic", "lanczos"]


def _cubic(distance: np.ndarray) -> np.ndarray:
    """Keys' kernel with a = -0.5."""
    d = np.abs(distance)
    return np.where(d < 1, (1.5 * d - 2.5) * d**2 + 1, ((-0.5 * d + 2.5) * d - 4) * d + 2)


_KERNELS: dict[Kernel, tuple[int, Callable[[np.ndarray], np.ndarray]]] = {
    "nearest": (1, lambda d: ((d >= -0.5) & (d < 0.5)).astype(float)),
    "linear": (1, lambda d: 1 - np.abs(d)),
    "cubic": (2, _cubic),
    "lanczos": (3, lambda d: np.sinc(d) * np.sinc(d / 3)),
}


def sampling_matrix(
    positions: np.ndarray, size: int, radius: int, weight: Callable[[np.ndarray], np.ndarray]
) -> sparse.csr_array:
    """The `(positions, size)` matrix that averages an axis by `weight(distance)` around each position.

    Taps beyond the ends are dropped and the rest renormalised, as Pillow does.
    """
    positions = np.clip(positions, -0.5, size - 0.5 - 1e-9)
    taps = np.floor(positions).astype(int)[:, None] + np.arange(1 - radius, radius + 1)
    weights = weight(positions[:, None] - taps) * ((taps >= 0) & (taps < size))
    weights /= weights.sum(1, keepdims=True)
    owners = np.repeat(np.arange(len(positions)), 2 * radius)
    entries = (weights.ravel().astype(np.float32), (owners, np.clip(taps, 0, size - 1).ravel()))
    return sparse.csr_array(entries, shape=(len(positions), size))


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
    down = sampling_matrix(rows, image.shape[0], *_KERNELS[kernel])
    across = sampling_matrix(columns, image.shape[1], *_KERNELS[kernel])
    return apply_separable(image, down, across)


def enlarge(
    image: np.ndarray, scale: float, offset: float, shape: tuple[int, int], kernel: Kernel = "cubic"
) -> LazyImage:
    """Interpolate onto the grid of `shape` on which pixel `i` is centred at `scale * i + offset`.

    >>> ramp = np.arange(3, dtype="f").reshape(1, 3, 1)
    >>> np.asarray(enlarge(ramp, 2, 0, (1, 5), "linear")).ravel().tolist()
    [0.0, 0.5, 1.0, 1.5, 2.0]
    """
    down, across = (
        sampling_matrix((np.arange(side) - offset) / scale, size, *_KERNELS[kernel])
        for side, size in zip(shape, image.shape, strict=False)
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
