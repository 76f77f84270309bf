"""Spatial filters of `(rows, columns, bands)` images that leave nodata pixels out."""

from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import ndimage

from fresco_bench.lazy import STRIP_BYTES
from fresco_bench.system.resources import release
from fresco_bench.system.threads import in_threads

LEAST_EXPONENT = -30
"""exp of less gives denormal numbers, which are slow to compute with."""
_WIDEST_FOR_PRODUCTS, _ONE_BLOCK = 12, 2**18
"""With a larger sigma SciPy is as fast. An image takes one product an axis if that needs so few multiplications."""
_VALUES_AT_ONCE = 2**17
_FEW_BANDS, _LINES = 6, 24
"""With so few bands, a row is filtered as one vector. A product filters this many lines."""


def smooth(image: np.ndarray, sigma: float | np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """The Gaussian mean around each pixel, of the pixels that have weight: G(w x) / G(w)."""
    if weights is None:
        return _gaussian(image, sigma, "nearest")
    weights = weights.astype(np.float32).reshape(*weights.shape, *[1] * (image.ndim - 2))
    total, count = (_gaussian(part, sigma, "constant") for part in (image * weights, weights))
    return total / np.maximum(count, 1e-6)


def _gaussian(image: np.ndarray, sigma: float | np.ndarray, mode: str) -> np.ndarray:
    plain = image.size and image.dtype == np.float32 and not np.ndim(sigma)
    # A product would spread a NaN over its whole block.
    if not (plain and 0 < sigma <= _WIDEST_FOR_PRODUCTS and np.isfinite(image.sum())):
        return ndimage.gaussian_filter(image, sigma, mode=mode, truncate=3, axes=(0, 1))
    return correlated(image, _gaussian_taps(float(sigma)), mode)


@lru_cache(256)
def _gaussian_taps(sigma: float) -> tuple[float, ...]:
    reach = int(3 * sigma + 0.5)
    taps = np.exp(-((np.arange(-reach, reach + 1) / sigma) ** 2) / 2)
    return tuple((taps / taps.sum()).tolist())


def correlated(image: np.ndarray, taps: tuple[float, ...], mode: str) -> np.ndarray:
    """`ndimage.correlate1d` along both axes of a finite float32 image, as matrix products: several times faster."""
    (rows, columns), bands = image.shape[:2], image[0, 0].size
    if image.size * max(rows, columns) <= _ONE_BLOCK:
        part, across = _matrix(taps, rows, mode, 1) @ image.reshape(rows, -1), _matrix(taps, columns, mode, 1)
        both = part @ across.T if bands == 1 else across @ part.reshape(rows, columns, -1)
        return both.reshape(image.shape)
    lines, result = image.reshape(rows, -1), np.empty((rows, columns * bands), np.float32)

    def fill(down: list[_Block]) -> None:
        done = result[down[0].written.start : down[-1].written.stop]
        part = np.concatenate([block.matrix @ lines[block.read] for block in down])
        if bands <= _FEW_BANDS:
            for run in _runs(taps, columns, mode, bands):
                read, written = run.windows(part, done)
                np.matmul(read, run.first.matrix.T, out=written)
        else:
            part, done = (each.reshape(-1, columns, bands) for each in (part, done))
            for run in _runs(taps, columns, mode, 1):
                read, written = run.windows(part, done)
                np.matmul(run.first.matrix, read, out=written)

    blocks, count = _blocks(taps, rows, mode), 1 + _VALUES_AT_ONCE // (_LINES * lines.shape[1])
    in_threads(fill, [blocks[start : start + count] for start in range(0, len(blocks), count)])
    return result.reshape(image.shape)


class _Block(NamedTuple):
    written: slice
    read: slice
    matrix: np.ndarray


class _Run(NamedTuple):
    """Adjacent blocks with one matrix. They take one call, during which other threads have Python's lock."""

    first: _Block
    length: int

    def windows(self, source: np.ndarray, target: np.ndarray) -> list[np.ndarray]:
        """What each block reads and writes along the second axis, stacked along a new first one."""
        parts = source[:, self.first.read], target[:, self.first.written]
        step = len(self.first.matrix) * target.strides[1]
        return [as_strided(part, (self.length, *part.shape), (step, *part.strides)) for part in parts]


@lru_cache(256)
def _runs(taps: tuple[float, ...], size: int, mode: str, bands: int) -> list[_Run]:
    def layout(block: _Block) -> tuple[int, ...]:
        return block.written.start - block.read.start, *block.matrix.shape

    runs = (list(run) for _, run in groupby(_blocks(taps, size, mode, bands), layout))
    return [_Run(run[0], len(run)) for run in runs]


@lru_cache(256)
def _blocks(taps: tuple[float, ...], size: int, mode: str, bands: int = 1) -> list[_Block]:
    """The filter's banded matrix along an axis, on which each pixel has so many `bands` side by side."""
    reach, lines, blocks = len(taps) // 2, max(_LINES // bands, 4), []
    for start in range(0, size, lines):
        first, stop = max(start - reach, 0), min(start + lines + reach, size)
        matrix = _matrix(taps, stop - first, mode, bands)[(start - first) * bands :][: lines * bands]
        blocks.append(
            _Block(slice(start * bands, (start + lines) * bands), slice(first * bands, stop * bands), matrix)
        )
    return blocks


@lru_cache(256)
def _matrix(taps: tuple[float, ...], size: int, mode: str, bands: int) -> np.ndarray:
    return np.kron(ndimage.correlate1d(np.eye(size, dtype="f"), taps, 0, mode=mode), np.eye(bands, dtype="f"))


def high_pass(image: np.ndarray, sigma: float, valid: np.ndarray) -> np.ndarray:
    """What `smooth` removes; zero at invalid pixels."""
    return (image - smooth(image, sigma, valid)) * valid[..., None]


def _squared_norms(image: np.ndarray) -> np.ndarray:
    """Each pixel's sum of squares over the bands. A product is many times faster than a sum along so short an axis.

    >>> _squared_norms(np.array([[[3.0, 4.0], [0.0, 2.0]]])).tolist()
    [[25.0, 4.0]]
    """
    return np.tensordot(image**2, np.ones(image.shape[-1], image.dtype), 1)


def _bumps(points: np.ndarray, anchors: np.ndarray, log_heights: np.ndarray | float = 0) -> np.ndarray:
    """`(anchors, points)`: h exp(-|p - a|^2 / 2), from one product. The points are columns, and the anchors rows.

    >>> np.log(_bumps(np.array([[0.0], [1.0]]), np.array([[0.0, 1.0], [2.0, 1.0]]))).tolist()
    [[0.0], [-2.0]]
    """
    own = log_heights - np.einsum("kn,kn->n", points, points) / 2
    terms = np.column_stack([anchors, np.ones_like(anchors[:, :1]), -_squared_norms(anchors) / 2])
    exponents = terms @ np.vstack([points, own, np.ones_like(own)])
    return np.exp(np.clip(exponents, LEAST_EXPONENT, np.inf, out=exponents), out=exponents)


def _fast_length(least: int) -> int:
    """The next length with no prime factor above 5. SciPy has this too, but its FFT is slow to import.

    >>> [_fast_length(least) for least in (1, 7, 97, 384)]
    [1, 8, 100, 384]
    """
    return next(length for length in range(least, 2 * least) if 30 ** length.bit_length() % length == 0)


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
