"""The HSI's own noise, band by band."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fresco_bench.lazy import _mixed
from fresco_bench.ops.denoise import _band_variances
from fresco_bench.ops.masks import _apart, fullest_window, typical_pixels

NEIGHBOURS = 12
"""Each band is predicted from this many around it. Ground is smooth in wavelength; noise is not."""
FEWEST_BANDS = 20
"""With fewer, neighbouring bands differ by more than noise, so it is measured as an MSI's is."""
WINDOW = 128
EDGE_MARGIN = 1.1
"""A component is ground if its variance is this far above the most that noise alone reaches."""
CORRELATIONS = 0.06, 0.15
"""Between these correlations of neighbouring pixels, what looks like noise ceases to count as such."""
STANDARD_ERRORS = 2
"""Of a correlation: so far below the ground's it may lie by chance."""
FLOOR = 1e-4
"""As a share of a band's deviation: an exact image has no noise to divide by."""
MEDIAN_SQUARE = 0.455
"""Of a normal variable of variance 1."""
FEWEST_PIXELS = 4 * NEIGHBOURS


@dataclass(frozen=True)
class BandNoise:
    """Noise that is independent from band to band and from pixel to pixel, unless a known PSF has shown more."""

    variances: np.ndarray
    quiet: np.ndarray
    """`(bands, bands)`: `spectra @ quiet` is their part along the directions that hold nothing but noise."""
    mean: np.ndarray
    area: float = 1
    """How many pixels share one draw of the noise, as they do after resampling."""

    @classmethod
    def of(cls, hsi: np.ndarray, valid: np.ndarray, lag: int = 1) -> Self:
        """Each band's variance is what its neighbours leave unexplained of the differences between pixels.

        Components of the whitened spectra count as noise up to the Marchenko-Pastur edge, (1 + sqrt(p / n))^2.
        """
        bands, window = hsi.shape[2], fullest_window(valid, WINDOW)
        part, usable = hsi[window], valid[window]
        steps = _steps(part, usable, lag)
        step = 1 + int(np.sqrt(valid.size) / WINDOW)
        spectra = hsi[::step, ::step][valid[::step, ::step]].astype(float)
        if bands < FEWEST_BANDS or min(usable.sum(), len(spectra), len(steps)) < FEWEST_PIXELS:
            variances = _band_variances(hsi, valid, np.arange(bands)).astype(float)
            return cls(variances, np.zeros((bands, bands), np.float32), typical_pixels(hsi, valid).mean(0))
        rough = _semivariances(steps)
        variances = _unexplained(rough) / (1 - NEIGHBOURS / usable.sum())
        units = np.sqrt(variances) + FLOOR * spectra.std(0) + 1e-12
        covariance = np.cov(spectra.T, bias=True)
        powers, axes = np.linalg.eigh(covariance / np.outer(units, units))
        axes = axes[:, powers < EDGE_MARGIN * (1 + np.sqrt(lag * bands / len(spectra))) ** 2]
        encoder = axes / units[:, None]

        def in_noise(moments: np.ndarray) -> float:
            """Their mean along the components that hold nothing else."""
            return float(np.vdot(encoder, moments @ encoder)) / max(axes.shape[1], 1)

        # Sensor noise differs from pixel to pixel. What neighbours share is ground, or has been resampled.
        within = covariance if step == 1 and part.shape == hsi.shape else np.cov(part[usable].T, bias=True)
        roughness, level = in_noise(rough), in_noise(within)
        white = np.interp(1 - roughness / (level + 1e-20), CORRELATIONS, [1, 0])
        near = in_noise(_semivariances(_steps(part, usable, 1))) if lag > 1 else roughness
        area = (1 + 2 * max(1 - near / (roughness + 1e-20), 0) * bool(axes.size)) ** 2
        quiet = (encoder @ (axes.T * units)).astype(np.float32)
        return cls(variances, quiet, spectra.mean(0).astype(np.float32), area).scaled(float(white))

    @property
    def deviations(self) -> np.ndarray:
        """With a floor, so that spectra can be divided by them."""
        return np.sqrt(self.variances + FLOOR * self.variances.mean() + 1e-24).astype(np.float32)

    def scaled(self, share: float) -> Self:
        """The noise if only this share of it is the sensor's, and the rest the ground's."""
        return type(self)(share * self.variances, np.float32(share) * self.quiet, self.mean, self.area)

    def _with_rough_components(self, hsi: np.ndarray, valid: np.ndarray, least: np.ndarray) -> Self:
        """With what is rougher than any ground can be: stripes, and noise that neighbouring bands share.

        Through the PSF, neighbouring pixels of ground correlate by at least `least` along each axis. A principal
        component in which they correlate by c is so noise by a share of 1 - c / least, less what chance gives.
        """
        window = fullest_window(valid, WINDOW)
        part, usable = hsi[window], valid[window]
        chance = STANDARD_ERRORS / np.sqrt(usable.sum() + 1)
        if least.max() <= chance or usable.sum() < FEWEST_PIXELS:
            return self
        whole = np.atleast_2d(np.cov(part[usable].T))
        units = self.deviations + FLOOR * np.sqrt(whole.diagonal()) + 1e-12
        powers, axes = np.linalg.eigh(whole / np.outer(units, units))
        encoder, shares = axes / units[:, None], np.zeros(len(powers))
        for steps, ground in zip(_steps_by_axis(part, usable, 1), least, strict=True):
            roughness = ((steps @ encoder.astype("f")) ** 2).sum(0) / (
                2 * len(steps) * np.abs(powers) + 1e-20
            )
            shares = np.maximum(shares, 1 - (np.maximum(1 - roughness, 0) + chance) / (ground + 1e-9))
        if not shares.any():
            return self
        rough = encoder * shares @ (axes.T * units)
        return replace(
            self,
            variances=np.maximum(self.variances, axes**2 @ (shares * powers) * units**2),
            quiet=(self.quiet + rough - self.quiet @ rough).astype(np.float32),
        )

    def removed(self, spectra: np.ndarray) -> np.ndarray:
        if not self.quiet.any():
            return spectra
        noise = (spectra - self.mean) @ self.quiet
        return np.subtract(spectra, noise, out=noise)

    def mixed(self, hsi: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        """`removed(hsi) @ matrix`, without a product with all bands for each pixel."""
        lost = self.quiet @ matrix
        return _mixed(hsi, matrix - lost) + self.mean @ lost


def _semivariances(steps: np.ndarray) -> np.ndarray:
    """E[d d'] / 2 of the differences d between pixels: the covariance, if they are independent."""
    return steps.T @ steps / len(steps) / 2


def _steps(image: np.ndarray, valid: np.ndarray, lag: int) -> np.ndarray:
    return np.vstack(_steps_by_axis(image, valid, lag)).astype(float)


def _steps_by_axis(image: np.ndarray, valid: np.ndarray, lag: int) -> list[np.ndarray]:
    """The differences between valid pixels that lie `lag` apart."""
    return [(image[a] - image[b])[valid[a] & valid[b]] for a, b in _apart(lag)]


def _unexplained(covariance: np.ndarray) -> np.ndarray:
    """The residual of band b is n_b - sum(w n), so the neighbours' own noise is taken out of its variance."""
    bands = len(covariance)
    own = np.arange(bands)[:, None]
    around = np.clip(own - NEIGHBOURS // 2, 0, bands - NEIGHBOURS - 1) + np.arange(NEIGHBOURS + 1)
    others = around[around != own].reshape(bands, NEIGHBOURS)
    grams, moments = covariance[others[:, :, None], others[:, None]], covariance[others, own]
    ridges = (1e-12 * np.trace(grams, 0, 1, 2) + 1e-30)[:, None, None] * np.eye(NEIGHBOURS)
    weights = np.linalg.solve(grams + ridges, moments[..., None])[..., 0]
    residuals = np.maximum(covariance.diagonal() - (weights * moments).sum(1), 0)
    return residuals**2 / (residuals + np.minimum((weights**2 * residuals[others]).sum(1), residuals) + 1e-30)
