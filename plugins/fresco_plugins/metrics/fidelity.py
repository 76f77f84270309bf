"""Metrics that compare pixel with pixel, over all bands."""

import numpy as np
from pydantic import Field

from fresco_bench import options
from fresco_bench.errors import UnavailableError
from fresco_bench.plugin import Comparison, Metric
from fresco_bench.scoring.with_reference import RegionalMetric

HIGHEST_PSNR = 140.0
"""About the precision of float32. Without a cap, one exact band would make the mean infinite."""
SSIM_WINDOW = 7


def _squared_errors(comparison: Comparison) -> np.ndarray:
    """The mean for each band. The images are equal at the pixels that do not count."""
    errors = comparison.estimate - comparison.reference
    return np.einsum("rcb,rcb->rb", errors, errors).sum(0, dtype=float) / comparison.valid.sum()


def _lit(levels: np.ndarray) -> np.ndarray:
    """The bands against whose level an error can be measured."""
    if not levels.any():
        raise UnavailableError("The reference is zero throughout.")
    return levels > 0


class Psnr(RegionalMetric):
    """Peak signal-to-noise ratio in dB: by default the mean over bands, each with its own peak."""

    name = "psnr"
    higher_is_better = True

    class Options(options.Options):
        peak: float | None = Field(None, gt=0)
        """A fixed peak, such as the 1 of most papers on networks. By default the reference's maximum."""
        by_band: bool = True
        """If false, one ratio for the whole cube."""

    def score(self, comparison: Comparison) -> float:
        errors, peaks = (
            _squared_errors(comparison),
            comparison.reference[comparison.valid].max(0).astype(float),
        )
        if not self.options.by_band:
            errors, peaks = errors.mean(keepdims=True), peaks.max(keepdims=True)
        if self.options.peak:
            peaks[:] = self.options.peak
        lit = _lit(peaks)
        relative = errors[lit] / peaks[lit] ** 2
        return float(np.mean(-10 * np.log10(np.maximum(relative, 10 ** (-HIGHEST_PSNR / 10)))))


class Rmse(Metric):
    """Root mean square error over all pixels and bands, on the scene's scale of 0 to 1."""

    name = "rmse"
    higher_is_better = False

    def score(self, comparison: Comparison) -> float:
        return float(np.sqrt(_squared_errors(comparison).mean()))


class Ssim(Metric):
    """Structural similarity with a 7x7 window: the mean over bands."""

    name = "ssim"
    higher_is_better = True

    def score(self, comparison: Comparison) -> float:
        from scipy.ndimage import minimum_filter
        from skimage.metrics import structural_similarity

        whole = minimum_filter(comparison.valid, SSIM_WINDOW, mode="constant", cval=False)
        if not whole.any():
            raise UnavailableError(f"It needs {SSIM_WINDOW}x{SSIM_WINDOW} valid pixels.")
        images = (comparison.estimate, comparison.reference)
        bands = zip(*(np.moveaxis(image, 2, 0).copy() for image in images), strict=True)
        maps = (structural_similarity(*pair, data_range=1, full=True)[1] for pair in bands)
        return float(np.mean([similarity[whole].mean(dtype=float) for similarity in maps]))


def _relative_errors(comparison: Comparison) -> np.ndarray:
    """Each band's RMSE in percent of its mean, over the scale."""
    means = comparison.reference[comparison.valid].mean(0, dtype=float)
    lit = _lit(means)
    return 100 / comparison.scale * np.sqrt(_squared_errors(comparison)[lit]) / means[lit]


class Ergas(Metric):
    """Wald's ERGAS: the root mean square over bands of the relative error."""

    name = "ergas"
    higher_is_better = False

    def score(self, comparison: Comparison) -> float:
        return float(np.sqrt(np.mean(_relative_errors(comparison) ** 2)))


class PaperErgas(Metric):
    """ERGAS as in the FRESCO paper's tables: the plain mean over bands of the relative error."""

    name = "ergas_paper"
    higher_is_better = False

    def score(self, comparison: Comparison) -> float:
        return float(np.mean(_relative_errors(comparison)))


class Sam(Metric):
    """Spectral angle in degrees: the mean over pixels."""

    name = "sam"
    higher_is_better = False

    def score(self, comparison: Comparison) -> float:
        counted = comparison.valid & comparison.reference.any(2)
        if not counted.any():
            raise UnavailableError("The reference is zero throughout.")
        ours, truth = comparison.estimate, comparison.reference
        # Summed in float64, because the cosine of a small angle is lost in float32.
        dot, *squares = (
            np.einsum("rcb,rcb->rc", *pair, dtype=float)[counted]
            for pair in ((ours, truth), (ours, ours), (truth, truth))
        )
        cosines = dot / np.maximum(np.sqrt(squares[0] * squares[1]), np.finfo(float).tiny)
        return float(np.degrees(np.arccos(np.clip(cosines, -1, 1))).mean())
