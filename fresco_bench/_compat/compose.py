"""Parts for a method that regresses spectra on one guide image: blending that, and holding it to the HSI."""

from dataclasses import dataclass

import numpy as np

from fresco_bench.lazy import Image, LazyImage
from fresco_bench.ops.blur import Reduction
from fresco_bench.ops.filters import smooth
from fresco_bench.ops.noise import MEDIAN_SQUARE
from fresco_bench.ops.overlap import Overlap
from fresco_bench.ops.pose import inside, pixel_grid
from fresco_bench.ops.regression import SpectralRegression
from fresco_bench.ops.warp import sample
from fresco_bench.pair import Pair

SEAM_SIGMA, SEAM_GAIN = 2, 5
"""In HSI pixels: how far the MSI's level reaches past the seam, and how long it keeps its full strength."""
FADE_MARGIN, FADE_SLOPE = 4, 3
"""A correction starts at the HSI's edge, and is whole about a pixel inside it."""
SAMPLED_PIXELS = 40_000


def blend(overlap: Overlap, inferred: np.ndarray) -> np.ndarray:
    """One image in the MSI's bands over all of the HSR grid: observed where possible, inferred elsewhere."""
    # Near the seam the inferred side takes on the MSI's level. `Correction` removes that from both again.
    nearby = smooth(overlap.trusted.astype(np.float32), SEAM_SIGMA)[..., None]
    step = smooth(overlap.residual, SEAM_SIGMA, overlap.trusted) * np.minimum(SEAM_GAIN * nearby, 1)
    blended = inferred - np.asarray(overlap.reduction.interpolate(step))
    blended += overlap.weight[..., None] * (overlap.image - blended)
    return blended


@dataclass(frozen=True)
class Correction:
    """What the HSI knows and a spectral regression missed. Adding it makes a result reduce to the HSI."""

    coarse: np.ndarray
    reduction: Reduction

    @classmethod
    def fit(
        cls,
        pair: Pair,
        guide: np.ndarray,
        regression: SpectralRegression,
        reduction: Reduction,
        noise: float = 0,
    ) -> "Correction":
        """`guide` is in the MSI's bands on the HSR grid. Up to `noise` of the HSI's variance is left out."""
        factors = reduction(regression.factors(guide))
        missed = np.empty_like(pair.hsi)
        for row, (line, observed) in enumerate(zip(factors, pair.hsi, strict=True)):
            missed[row] = (observed - line @ regression.basis) * pair.hsi_valid[row, :, None]
        _drop_noise(missed, pair.hsi_valid, noise)
        reduction.sharpen(missed)
        return cls(missed, reduction)

    def on_hsr_grid(self, sri: Image) -> LazyImage:
        correction = self.reduction.interpolate(self.coarse)
        return LazyImage(correction.shape, lambda start, stop: sri[start:stop] + correction[start:stop])

    def on_msi_grid(self, sri: Image, overlap: Overlap, regression: SpectralRegression) -> LazyImage:
        """Correct the MSI's result where the HSI covers it and agrees with it."""
        pose, trusted = overlap.pose, overlap.trusted
        # It fades out inside the HSI's edge, so that the edge does not show.
        inner = slice(FADE_MARGIN, -FADE_MARGIN)
        nearby = smooth(np.pad(trusted, FADE_MARGIN).astype(np.float32), 1)[inner, inner, None]
        strength = np.clip(FADE_SLOPE * (nearby - 0.5), 0, 1)
        # A narrow blur samples few fine pixels, whose own noise says nothing of their neighbours.
        strength *= self.reduction.coverage**0.5

        def read_rows(start: int, stop: int) -> np.ndarray:
            strip = np.array(sri[start:stop])
            points = pose.invert(pixel_grid(strip.shape) + np.array([start, 0]))
            shared = inside(points, trusted.shape)
            change = sample(strength, points[shared], "linear") * sample(self.coarse, points[shared])
            if not overlap.refitted:
                # An exact MSI knows its own bands better than a warped HSI does.
                change -= change @ overlap.sensor.response.T @ regression.detail_map
            strip[shared] += change
            return strip

        return LazyImage((sri.shape[0], sri.shape[1], sri.shape[2]), read_rows)


def hsi_noise(overlap: Overlap) -> float:
    """An upper bound on the variance of the HSI's own noise: all that the MSI does not share with it."""
    unshared = np.median(overlap.residual[overlap.trusted] ** 2, axis=0) / MEDIAN_SQUARE
    return float(np.min(unshared / ((overlap.sensor.response**2).sum(1) + 1e-12)))


def _drop_noise(missed: np.ndarray, valid: np.ndarray, bound: float) -> None:
    """Shrink, in place, the principal components that white noise could explain."""
    step = 1 + int(np.sqrt(valid.size / SAMPLED_PIXELS))
    pixels = missed[::step, ::step][valid[::step, ::step]].astype(float)
    if bound == 0 or len(pixels) == 0:
        return
    variances, axes = np.linalg.eigh(pixels.T @ pixels / len(pixels))
    # Noise alone spreads the eigenvalues of a sample up to the Marchenko-Pastur edge.
    typical = np.median(variances[-len(pixels) :])
    edge = min(bound, typical) * (1 + np.sqrt(len(variances) / len(pixels))) ** 2
    shrink = ((axes * np.maximum(0, 1 - edge / np.maximum(variances, 1e-30))) @ axes.T).astype(np.float32)
    for row in missed:
        row[:] = row @ shrink
