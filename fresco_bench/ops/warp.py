"""Reading an image at arbitrary points."""

import numpy as np
from scipy import sparse

from fresco_bench.ops.resample import Kernel, kernel_taps

_POINTS_AT_ONCE = 2**17


def sample(image: np.ndarray, points: np.ndarray, kernel: Kernel = "cubic") -> np.ndarray:
    """Interpolate `(rows, columns, bands)` at `(..., 2)` points. Points outside read the nearest edge."""
    rows, columns, bands = image.shape
    pixels, flat = image.reshape(-1, bands), points.reshape(-1, 2)
    values = np.empty((len(flat), bands), np.float32)
    for start in range(0, len(flat), _POINTS_AT_ONCE):
        part = flat[start : start + _POINTS_AT_ONCE]
        down, down_weights = kernel_taps(part[:, 0], rows, kernel)
        across, across_weights = kernel_taps(part[:, 1], columns, kernel)
        indices = (down[:, :, None] * columns + across[:, None]).ravel()
        weights = (down_weights[:, :, None] * across_weights[:, None]).ravel()
        starts = np.arange(len(part) + 1) * down.shape[1] ** 2
        matrix = sparse.csr_array((weights, indices, starts), shape=(len(part), len(pixels)))
        values[start : start + len(part)] = matrix @ pixels
    return values.reshape(*points.shape[:-1], bands)
