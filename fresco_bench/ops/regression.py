"""Spectra from MSI pixels, learned from the HSI and its own projection. It needs no alignment."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fresco_bench.lazy import LazyImage, Tile, _mixed, tiled, widened
from fresco_bench.ops._subspace import leading_axes
from fresco_bench.ops.filters import _bumps, _squared_norms, high_pass, smooth
from fresco_bench.system.threads import in_threads

TRAINING_PIXELS = 6000
ANCHORS = 192
NONLINEAR_RANK = 12
STRANGE = 4, 12
"""Standard deviations from the HSI's pixels between which its statistics cease to apply."""
SMOOTH_SIGMA = 0.25
"""In HSI pixels: parts what resembles HSI pixels from what is detail."""
BROAD_IN_DETAIL, OWN_NOISE = 0.03, 2
"""The detail's covariance gets this share of the whole one, and each band's own noise this many times."""
SPECTRAL_DECAY, UNSEEN_SHARE = 5, 0.01
"""The bands of an unknown spectrum correlate as exp(-decay * their distance / the number of bands), with this share
of the HSI's variance. More would lean on a fitted response where the HSI has not tested it."""
FINE_SPREAD = 8
"""Fine pixels may vary this many times as much as the HSI's detail does without being strange."""
FEWEST_FOR_KERNEL = 50
FOLDS = 4
KERNEL_WIDTHS, KERNEL_RIDGES = (0.4, 0.7, 1.2), (0.03, 0.3, 3)
"""Cross-validation chooses among these."""
KERNEL_DAMPING = 1e-3
"""Directions under this share of the strongest, or under their noise, count less in distances."""
BANDS_AT_ONCE = 16


@dataclass(frozen=True)
class Sensor:
    """The MSI's sensor: a pixel is `spectrum @ response.T + bias`, plus an error."""

    response: np.ndarray
    bias: np.ndarray
    error: np.ndarray
    """The `(MSI bands, MSI bands)` covariance of the error."""
    detail_error: np.ndarray
    """The same for fine detail alone."""

    @classmethod
    def exact(cls, response: np.ndarray, noise_variance: float | np.ndarray = 0) -> Self:
        """A sensor whose only error is white noise, of one variance or one for each band."""
        noise = noise_variance * np.eye(len(response))
        return cls(response.astype(np.float32), np.zeros(len(response), np.float32), noise, noise)

    def project(self, spectra: np.ndarray) -> np.ndarray:
        return _mixed(np.asarray(spectra), self.response.T) + self.bias


@dataclass(frozen=True)
class _Kernel:
    """Gaussian bumps around anchor pixels. Far from every anchor they fade, leaving the linear estimate."""

    whitening: np.ndarray
    anchors: np.ndarray

    def __call__(self, pixels: np.ndarray) -> np.ndarray:
        return _bumps(self.whitening.T @ pixels.T, self.anchors @ self.whitening).T


@dataclass(frozen=True)
class SpectralRegression:
    """A Wiener estimate for the smooth part of an image, another for its detail, and a kernel correction.

    Detail has a covariance of its own, with more noise and less shading, which the HSI's detail shows.
    The correction is fitted to HSI pixels, so it reads the smooth part, which resembles them. A pixel
    unlike anything in the HSI, such as a cloud, gets a smooth spectrum instead of an extrapolated one.
    """

    centre: np.ndarray
    sigma: float
    basis: np.ndarray
    """`(factors, HSI bands)`: the spectra are `factors(msi) @ basis`."""
    strangeness: np.ndarray
    """Whitens MSI pixels, so that those like the HSI's have a mean square of about 1."""
    kernel: _Kernel | None
    kernel_weights: np.ndarray

    @classmethod
    def fit(
        cls,
        hsi: np.ndarray,
        valid: np.ndarray,
        sensor: Sensor,
        scale: float,
        rng: np.random.Generator,
        nonlinear: bool = True,
    ) -> Self:
        """Learn from the valid pixels. Cross-validation chooses the kernel, or none."""
        everywhere = np.flatnonzero(valid)
        chosen = np.unravel_index(np.sort(rng.permutation(everywhere)[: 4 * TRAINING_PIXELS]), valid.shape)
        spectra = hsi[chosen].astype(float)
        mean = spectra.mean(0)
        spectra -= mean
        detail = np.column_stack([high_pass(part, 1, valid)[chosen] for part in _band_groups(hsi)])
        covariance, response = spectra.T @ spectra / len(spectra), sensor.response.astype(float)
        # Blur has averaged most of each band's own noise out of the HSI; fine pixels carry all of it.
        own_noise = OWN_NOISE * np.diag(_unpredictable_variance(covariance, len(spectra)))
        detail_covariance = (
            detail.T.astype(float) @ detail / len(detail) + BROAD_IN_DETAIL * covariance + own_noise
        )
        smooth_map = _wiener(covariance, response, sensor.error)
        detail_map = _wiener(detail_covariance, response, sensor.detail_error)

        bands = np.arange(len(mean))
        any_smooth_spectrum = (
            np.exp(-SPECTRAL_DECAY * np.abs(bands - bands[:, None]) / len(bands))
            * covariance.diagonal().mean()
        )
        strange_map = _wiener(covariance + UNSEEN_SHARE * any_smooth_spectrum, response, sensor.error)
        expected = _gram(covariance + FINE_SPREAD * detail_covariance, response, FINE_SPREAD * sensor.error)
        strangeness = np.linalg.inv(np.linalg.cholesky(expected * len(expected))).T.astype(np.float32)

        kernel, weights, axes = None, np.zeros((0, 0)), np.zeros((len(mean), 0))
        if nonlinear and len(spectra) >= FEWEST_FOR_KERNEL:
            step = 1 + len(spectra) // TRAINING_PIXELS
            pixels = _with_errors(spectra[::step] @ response.T, sensor.error, rng)
            residual = spectra[::step] - pixels @ smooth_map
            axes = leading_axes(residual, NONLINEAR_RANK)
            # Neighbours are alike, so whole blocks are held out.
            down, across = (
                FOLDS * axis[::step] // side for axis, side in zip(chosen, valid.shape, strict=True)
            )
            kernel, weights = _fit_kernel(
                pixels, residual @ axes, (down + 2 * across) % FOLDS, sensor.error, rng
            )
        if kernel is None:
            axes = axes[:, :0]
        basis = np.vstack([smooth_map, detail_map, axes.T, strange_map, mean]).astype(np.float32)
        return cls(
            sensor.project(mean).astype(np.float32),
            SMOOTH_SIGMA * scale,
            basis,
            strangeness,
            kernel,
            weights.astype(np.float32),
        )

    @property
    def detail_map(self) -> np.ndarray:
        """`(MSI bands, HSI bands)`: from a difference between MSI pixels to that between their spectra."""
        return self.basis[len(self.centre) : 2 * len(self.centre)]

    def factors(self, msi: np.ndarray) -> LazyImage:
        """The few maps whose product with `basis` is the estimate."""
        shape = msi.shape[0], msi.shape[1], len(self.basis)
        return tiled(shape, lambda tile: self.factors_of(msi, tile), [msi])

    def factors_of(self, msi: np.ndarray, tile: Tile) -> np.ndarray:
        """`factors` on one tile."""
        wide, core = widened(tile, int(3 * self.sigma) + 1, msi.shape)
        centred = msi[wide] - self.centre
        low, centred = smooth(centred, self.sigma)[core], centred[core]
        parts = [low, centred - low]
        if self.kernel is not None:
            parts.append(np.stack([self.kernel(line) @ self.kernel_weights for line in low]))
        distance = np.maximum(*(_squared_norms(part @ self.strangeness) for part in (low, centred)))
        strange = np.clip((np.sqrt(distance) - STRANGE[0]) / (STRANGE[1] - STRANGE[0]), 0, 1)[..., None]
        return np.dstack([np.dstack(parts) * (1 - strange), centred * strange, np.ones_like(strange)])

    def __call__(self, msi: np.ndarray) -> LazyImage:
        """The image with the HSI's bands."""
        factors = self.factors(msi)
        shape = (msi.shape[0], msi.shape[1], self.basis.shape[1])
        return LazyImage(shape, lambda start, stop: np.tensordot(factors[start:stop], self.basis, 1))


def _band_groups(hsi: np.ndarray) -> list[np.ndarray]:
    """Views of a few bands each, so that filtering a large HSI needs no copy of all of it."""
    return np.array_split(hsi, -(-hsi.shape[2] // BANDS_AT_ONCE), axis=2)


def _gram(covariance: np.ndarray, response: np.ndarray, error: np.ndarray) -> np.ndarray:
    """The covariance of MSI pixels, kept invertible."""
    gram = response @ covariance @ response.T
    return gram + error + (1e-7 * np.trace(gram) / len(gram) + 1e-20) * np.eye(len(gram))


def _wiener(covariance: np.ndarray, response: np.ndarray, error: np.ndarray) -> np.ndarray:
    """(P C P' + E)^-1 P C: the linear map from MSI pixels to spectra with the least mean square error."""
    return np.linalg.solve(_gram(covariance, response, error), response @ covariance)


def _unpredictable_variance(covariance: np.ndarray, pixels: int) -> np.ndarray:
    """What a regression on all other bands leaves of each band: 1 / diag(C^-1), times n / (n - bands)."""
    bands = len(covariance)
    precision = np.linalg.inv(covariance + (1e-9 * np.trace(covariance) / bands + 1e-20) * np.eye(bands))
    return pixels / max(pixels - bands, pixels / 4) / np.diag(precision)


def _with_errors(pixels: np.ndarray, error: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """pixels + N(0, error). On exact ones, the kernel would learn to undo the Wiener estimate's caution."""
    mean = np.zeros(len(error))
    return pixels + rng.multivariate_normal(mean, error, len(pixels), check_valid="ignore", method="eigh")


def _fit_kernel(
    pixels: np.ndarray, residual: np.ndarray, folds: np.ndarray, error: np.ndarray, rng: np.random.Generator
) -> tuple[_Kernel | None, np.ndarray]:
    """Kernel ridge regression (Nystrom) of what the linear estimate misses: w = (B'B + r K)^-1 B'y.

    B holds the bumps at the pixels, and K those at the anchors.
    """
    variances, axes = np.linalg.eigh(pixels.T @ pixels / len(pixels))
    damped = np.abs(variances) + KERNEL_DAMPING * variances[-1] + np.diag(axes.T @ error @ axes) + 1e-20
    whitening = axes / np.sqrt(damped * ((variances / damped).sum() + 1e-12))
    anchors = rng.permutation(pixels)[:ANCHORS].astype(np.float32)

    def best_at(width: float) -> tuple[float, _Kernel, np.ndarray]:
        kernel = _Kernel((whitening / width).astype(np.float32), anchors)
        bumps = kernel(pixels.astype(np.float32)).astype(float)
        prior = kernel(anchors) + KERNEL_DAMPING * np.eye(len(anchors))
        parts = [(bumps[folds == fold], residual[folds == fold]) for fold in np.unique(folds)]
        sums = [(held.T @ held, held.T @ truth) for held, truth in parts]
        gram, moment = (sum(terms) for terms in zip(*sums, strict=True))

        def held_out_loss(ridge: float) -> float:
            return sum(
                ((truth - held @ np.linalg.solve(gram - own + ridge * prior, moment - pull)) ** 2).sum()
                for (held, truth), (own, pull) in zip(parts, sums, strict=True)
            )

        loss, ridge = min((held_out_loss(ridge), ridge) for ridge in KERNEL_RIDGES)
        return loss, kernel, np.linalg.solve(gram + ridge * prior, moment)

    loss, kernel, weights = min(in_threads(best_at, KERNEL_WIDTHS), key=lambda fit: fit[0])
    return (kernel, weights) if loss < (residual**2).sum() else (None, np.zeros((0, 0)))
