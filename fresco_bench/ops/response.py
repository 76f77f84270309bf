"""The paper's estimate of an unknown spectral response, which needs no alignment."""

import numpy as np
from scipy import optimize

PULL = 1e-3
"""Two moments cannot fix many weights. Of all that fit, this prefers the flattest."""


def estimate_response(hsi_pixels: np.ndarray, msi_pixels: np.ndarray, support: np.ndarray) -> np.ndarray:
    """Find non-negative weights on `support` that give each MSI band its mean and its variance.

    The pixels are `(pixels, bands)`; `support` and the result are `(MSI bands, HSI bands)`.
    """
    mean, covariance = hsi_pixels.mean(0, dtype=float), np.atleast_2d(np.cov(hsi_pixels.T, bias=True))
    response = np.zeros(support.shape)
    for row, used, band in zip(response, support, msi_pixels.T.astype(float), strict=True):
        row[used] = _match_moments(mean[used], covariance[np.ix_(used, used)], band.mean(), band.var())
    return response


def _match_moments(
    mean: np.ndarray, covariance: np.ndarray, wanted_mean: float, wanted_variance: float
) -> np.ndarray:
    unit = abs(wanted_mean) + 1e-9
    flat = np.full(len(mean), unit / (abs(mean.sum()) + 1e-9))
    pull = PULL / np.linalg.norm(flat)

    def misses(weights: np.ndarray) -> np.ndarray:
        moments = [mean @ weights - wanted_mean, weights @ covariance @ weights - wanted_variance]
        return np.concatenate([np.array(moments) / unit, pull * (weights - flat)])

    def jacobian(weights: np.ndarray) -> np.ndarray:
        return np.vstack([mean / unit, 2 * covariance @ weights / unit, pull * np.eye(len(mean))])

    return optimize.least_squares(misses, flat, jacobian, (0, np.inf), max_nfev=100).x
