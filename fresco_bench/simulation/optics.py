"""Making coarse pixels on a centred grid, at any ratio: pixel `i` covers `[ratio * i, ratio * (i + 1))`."""

import numpy as np
from scipy import sparse

from fresco_bench.ops.resample import apply_separable, sampling_matrix

NARROW_SIGMA = 0.5
"""Below this, a Gaussian that is sampled off its centre would shift the image."""


def sigma_of(nyquist_gain: float) -> float:
    """In pixels, of the Gaussian whose MTF, exp(-2 (pi sigma f)^2), has this gain at f = 1/2.

    >>> round(sigma_of(0.3), 3)
    0.494
    """
    return float(np.sqrt(-2 * np.log(nyquist_gain)) / np.pi)


def coarsen(
    image: np.ndarray, ratio: float, sigma: float, shape: tuple[int, ...] | None = None
) -> np.ndarray:
    """Blur by a Gaussian of `sigma` fine pixels, mirrored at the edges, and sample at the coarse centres.

    By default the result has the coarse pixels that the image covers wholly.
    """
    counts = shape or [int(side / ratio + 1e-6) for side in image.shape]
    down, across = (_gaussian_matrix(image.shape[axis], counts[axis], ratio, sigma) for axis in (0, 1))
    return apply_separable(image, down, across)


def reduce_bicubically(image: np.ndarray, scale: int) -> np.ndarray:
    """Weigh a fine pixel at distance d by Keys' k(d / scale) with a = -0.5, mirrored at the edges."""

    def matrix(size: int) -> sparse.csr_array:
        centres = scale * (np.arange(size // scale)[:, None] + 0.5) - 0.5
        taps = np.floor(centres).astype(int) + np.arange(1 - 2 * scale, 2 * scale + 1)
        d = np.minimum(np.abs(taps - centres) / scale, 2)
        weights = np.where(d < 1, 1 - d**2 * (2.5 - 1.5 * d), -0.5 * (d - 1) * (d - 2) ** 2)
        return _mirrored(taps, weights, size)

    return apply_separable(image, matrix(image.shape[0]), matrix(image.shape[1]))


def _gaussian_matrix(size: int, count: int, ratio: float, sigma: float) -> sparse.csr_array:
    centres = ratio * (np.arange(count)[:, None] + 0.5) - 0.5
    if sigma < NARROW_SIGMA and ratio % 1:
        return sampling_matrix(centres[:, 0], size) @ _gaussian_matrix(size, size, 1, sigma)
    reach = int(4 * sigma) + 1
    taps = np.floor(centres).astype(int) + np.arange(-reach, reach + 2)
    squares = (taps - centres) ** 2
    weights = np.exp((squares.min(1, keepdims=True) - squares) / (2 * sigma**2 + 1e-9))
    return _mirrored(taps, weights, size)


def _mirrored(taps: np.ndarray, weights: np.ndarray, size: int) -> sparse.csr_array:
    weights = weights / weights.sum(1, keepdims=True)
    mirrored = np.minimum(taps % (2 * size), (-1 - taps) % (2 * size))
    places = np.repeat(np.arange(len(taps)), taps.shape[1]), mirrored.ravel()
    return sparse.csr_array((weights.ravel().astype(np.float32), places), shape=(len(taps), size))
