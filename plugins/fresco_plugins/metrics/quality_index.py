"""Wang and Bovik's universal image quality index, and its extension to all bands at once."""

from functools import cache

import numpy as np
from pydantic import Field

from fresco_bench import options
from fresco_bench.errors import UnavailableError
from fresco_bench.plugin import Comparison, Metric

FLAT = 1e-13
"""A variance below this is rounding error."""


class Uiqi(Metric):
    """Universal image quality index (Wang and Bovik, 2002): the mean over sliding windows and bands.

    Q = 2 cov(x, y) / (var x + var y) * 2 mean x mean y / (mean x^2 + mean y^2), where 0 / 0 counts as 1.
    """

    name = "uiqi"
    higher_is_better = True

    class Options(options.Options):
        window: int = Field(8, ge=2)
        """Its side in pixels."""

    def score(self, comparison: Comparison) -> float:
        from scipy.ndimage import minimum_filter, uniform_filter

        side = self.options.window
        whole = minimum_filter(comparison.valid, side, mode="constant", cval=False)
        if not whole.any():
            raise UnavailableError(f"It needs {side}x{side} valid pixels.")
        scores = []
        for band in range(comparison.reference.shape[2]):
            x, y = (image[..., band].astype(float) for image in (comparison.estimate, comparison.reference))
            mean_x, mean_y, power, product = (
                uniform_filter(part, side)[whole] for part in (x, y, x * x + y * y, x * y)
            )
            level = mean_x**2 + mean_y**2
            structure = _ratio(2 * (product - mean_x * mean_y), power - level)
            scores.append(np.mean(structure * _ratio(2 * mean_x * mean_y, level)))
        return float(np.mean(scores))


class Q2n(Metric):
    """The quality index of spectra as hypercomplex numbers (Garzelli and Nencini, 2009): the mean over blocks.

    Q = 2 |cov(x, y)| / (var x + var y) * 2 |mean x| |mean y| / (|mean x|^2 + |mean y|^2), after each band of the
    block is scaled so that the reference has mean 1 and deviation 1.
    """

    name = "q2n"
    higher_is_better = True

    class Options(options.Options):
        block: int = Field(32, ge=2)
        """Its side in pixels. The images are mirrored to fill the last blocks."""

    def score(self, comparison: Comparison) -> float:
        side = self.options.block
        down, across = (
            np.pad(np.arange(size), (0, -size % side), "symmetric").reshape(-1, side)
            for size in comparison.valid.shape
        )
        blocks = [np.ix_(rows, columns) for rows in down for columns in across]
        scores = [
            _block_quality(comparison.reference[block][valid], comparison.estimate[block][valid])
            for block in blocks
            if (valid := comparison.valid[block]).mean() > 0.5
        ]
        if not scores:
            raise UnavailableError(f"It needs a {side}x{side} block that is mostly valid.")
        return float(np.mean(scores))


def _block_quality(truth: np.ndarray, estimate: np.ndarray) -> float:
    """The product is bilinear, so its covariance is a signed sum over the bands' ordinary covariances."""
    bands = truth.shape[1]
    size = 1 << (bands - 1).bit_length()
    deviations = truth.std(0, float, ddof=1)
    deviations[deviations**2 < FLAT] = 1
    means = [pixels.mean(0, float) for pixels in (truth, estimate)]
    x, y = ((pixels - mean) / deviations for pixels, mean in zip((truth, estimate), means, strict=True))
    signs = (_product_signs(size) * _conjugate_signs(size))[:bands, :bands]
    units = np.bitwise_xor.outer(np.arange(bands), np.arange(bands))
    covariance = np.bincount(units.ravel(), (signs * (x.T @ y)).ravel())
    structure = _ratio(2 * np.linalg.norm(covariance), np.sum(x**2) + np.sum(y**2))
    # The bands that pad a spectrum to a power of two have mean 1 in both images.
    level = np.sum((1 + (means[1] - means[0]) / deviations) ** 2) + size - bands
    return float(structure * 2 * np.sqrt(size * level) / (size + level))


@cache
def _product_signs(size: int) -> np.ndarray:
    """e_i e_j = signs[i, j] e_(i xor j), for the pansharpening toolbox's (a, b)(c, d) = (ac - d*b, a*d* + cb*)."""
    if size == 1:
        return np.ones((1, 1))
    half, conjugate = _product_signs(size // 2), _conjugate_signs(size // 2)
    return np.block(
        [[half, half * np.outer(conjugate, conjugate)], [half.T * conjugate[:, None], -half.T * conjugate]]
    )


def _conjugate_signs(size: int) -> np.ndarray:
    return np.where(np.arange(size), -1, 1)


def _ratio(top: np.ndarray | np.floating, bottom: np.ndarray) -> np.ndarray:
    return np.where(bottom > FLAT, top / np.maximum(bottom, FLAT), 1)
