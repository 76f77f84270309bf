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


def coarsen(image: np.ndarray, ratio: float, sigma: float) -> np.ndarray:
    """Blur by a Gaussian of `sigma` fine pixels, mirrored at the edges, and sample at the coarse centres."""
    down, across = (_gaussian_matrix(side, ratio, sigma) for side in image.shape[:2])
    return apply_separable(image, down, across)


def area_means(image: np.ndarray, ratio: float, shape: tuple[int, ...]) -> np.ndarray:
    """Each coarse pixel is the mean of the ground that it covers."""
    matrices = []
    for fine, coarse in zip(image.shape[:2], shape[:2], strict=True):
        edges, starts = ratio * np.arange(coarse + 1)[:, None], np.arange(fine)
        shared = np.minimum(edges[1:], starts + 1) - np.maximum(edges[:-1], starts)
        shared[shared < 1e-6] = 0
        matrices.append(sparse.csr_array((shared / shared.sum(1, keepdims=True)).astype(np.float32)))
    return apply_separable(image, *matrices)


def _gaussian_matrix(size: int, ratio: float, sigma: float) -> sparse.csr_array:
    centres = ratio * (np.arange(int(size / ratio + 1e-6))[:, None] + 0.5) - 0.5
    if sigma < NARROW_SIGMA and ratio % 1:
        return sampling_matrix(centres[:, 0], size) @ _gaussian_matrix(size, 1, sigma)
    reach = int(4 * sigma) + 1
    taps = np.floor(centres).astype(int) + np.arange(-reach, reach + 2)
    squares = (taps - centres) ** 2
    weights = np.exp((squares.min(1, keepdims=True) - squares) / (2 * sigma**2 + 1e-9))
    weights /= weights.sum(1, keepdims=True)
    mirrored = np.minimum(taps % (2 * size), (-1 - taps) % (2 * size))
    places = np.repeat(np.arange(len(centres)), taps.shape[1]), mirrored.ravel()
    return sparse.csr_array((weights.ravel().astype(np.float32), places), shape=(len(centres), size))
