"""Spatial filters of `(rows, columns, bands)` images that leave nodata pixels out."""

import numpy as np
from scipy import ndimage

from fresco_bench.lazy import STRIP_BYTES
from fresco_bench.system.resources import release
from fresco_bench.system.threads import in_threads

LEAST_EXPONENT = -30
"""exp of less gives denormal numbers, which are slow to compute with."""
_THREADED_VALUES = 2**18


def smooth(image: np.ndarray, sigma: float, weights: np.ndarray | None = None) -> np.ndarray:
    """The Gaussian mean around each pixel, of the pixels that have weight: G(w x) / G(w)."""
    if weights is None:
        return _gaussian(image, sigma, "nearest")
    weights = weights.astype(np.float32).reshape(*weights.shape, *[1] * (image.ndim - 2))
    total, count = (_gaussian(part, sigma, "constant") for part in (image * weights, weights))
    return total / np.maximum(count, 1e-6)


def _gaussian(image: np.ndarray, sigma: float, mode: str) -> np.ndarray:
    if image.size < _THREADED_VALUES or np.ndim(sigma) or not sigma:
        return ndimage.gaussian_filter(image, sigma, mode=mode, truncate=3, axes=(0, 1))
    result = np.empty(image.shape, image.dtype)
    for axis, source in enumerate((image, result)):

        def filter_part(parts: tuple[np.ndarray, np.ndarray], axis: int = axis) -> None:
            ndimage.gaussian_filter1d(parts[0], sigma, axis, output=parts[1], mode=mode, truncate=3)

        in_threads(
            filter_part, zip(*(np.array_split(each, 4, 1 - axis) for each in (source, result)), strict=True)
        )
    return result


def high_pass(image: np.ndarray, sigma: float, valid: np.ndarray) -> np.ndarray:
    """What `smooth` removes; zero at invalid pixels."""
    return (image - smooth(image, sigma, valid)) * valid[..., None]


def block_mean(image: np.ndarray, factor: int) -> np.ndarray:
    """Average `factor` x `factor` blocks, dropping incomplete ones."""
    if factor == 1:
        return image
    rows, columns = image.shape[0] // factor, image.shape[1] // factor
    means = np.zeros((rows, columns, *image.shape[2:]), np.float32)
    height = max(1, STRIP_BYTES // (factor * image[:1].nbytes))
    for start in range(0, rows, height):
        strip = image[start * factor : min(start + height, rows) * factor]
        lines = strip.reshape(-1, factor, *image.shape[1:]).mean(1, dtype=np.float32)
        for phase in range(factor):
            means[start : start + height] += lines[:, phase : columns * factor : factor]
        release(image)
    means /= factor
    return means
