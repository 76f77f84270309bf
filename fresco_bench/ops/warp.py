"""Reading an image at arbitrary points."""

import numpy as np
from scipy import sparse

from fresco_bench.ops.resample import Kernel, kernel_taps

_POINTS_AT_ONCE = 2**17


def sampling_operator(points: np.ndarray, shape: tuple[int, ...], kernel: Kernel) -> sparse.csr_array:
    """The `(points, pixels)` matrix that interpolates an image of this shape at `(n, 2)` points."""
    down, down_weights = kernel_taps(points[:, 0], shape[0], kernel)
    across, across_weights = kernel_taps(points[:, 1], shape[1], kernel)
    indices = (down[:, :, None] * shape[1] + across[:, None]).ravel()
    weights = (down_weights[:, :, None] * across_weights[:, None]).ravel()
    starts = np.arange(len(points) + 1) * down.shape[1] ** 2
    return sparse.csr_array((weights, indices, starts), shape=(len(points), shape[0] * shape[1]))


def sample(image: np.ndarray, points: np.ndarray, kernel: Kernel = "cubic") -> np.ndarray:
    """Interpolate `(rows, columns, bands)` at `(..., 2)` points. Points outside read the nearest edge."""
    bands = image.shape[2]
    pixels, flat = image.reshape(-1, bands), points.reshape(-1, 2)
    values = np.empty((len(flat), bands), np.float32)
    for start in range(0, len(flat), _POINTS_AT_ONCE):
        part = slice(start, start + _POINTS_AT_ONCE)
        values[part] = sampling_operator(flat[part], image.shape, kernel) @ pixels
    return values.reshape(*points.shape[:-1], bands)
