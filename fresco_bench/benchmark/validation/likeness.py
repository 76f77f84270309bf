"""Measuring a pair's PSF and noise, so that the reduced pair can have the same. The ranking depends on both."""

import numpy as np
from scipy import ndimage

from fresco_bench.engine.common_area import on_valid
from fresco_bench.ops.filters import block_mean, high_pass
from fresco_bench.ops.pose import Pose, inside, pixel_grid
from fresco_bench.ops.warp import Sampler
from fresco_bench.pair import Pair
from fresco_bench.simulation.optics import sigma_of
from fresco_bench.simulation.wald import NYQUIST_GAIN

GAINS = np.arange(0.15, 0.71, 0.05)
"""The MTFs that are tried, from a soft sensor to a bare detector."""
_SIGMAS = np.geomspace(0.3, 6, 18)
"""The PSFs that are tried, in cells: from a bare detector's to that of a grid 13 times too fine."""
MOST_UNEXPLAINED = 0.5
"""If the MSI leaves more of the HSI's detail unexplained, the best blur says more of their misfit than of optics."""
FEWEST_PIXELS, MOST_PIXELS = 50, 10_000
SAMPLES_PER_PIXEL = 4
"""Along an HSI pixel's side. A finer MSI is averaged first, to save time."""
NEIGHBOURS = 3
"""The bands on either side from which a band is predicted."""
DEVIATIONS_PER_MEDIAN = 1.4826
"""Of the size of Gaussian noise."""


def nyquist_gain(pair: Pair, pose: Pose | None) -> float:
    """The MTF of the Gaussian after which the MSI best explains the HSI's detail, or the usual one."""
    best = _best_fitting(pair, pose, [sigma_of(gain) for gain in GAINS]) if pair.scale >= 2 else None
    return NYQUIST_GAIN if best is None else round(float(GAINS[best]), 2)


def psf_sigma(pair: Pair, pose: Pose | None) -> float:
    """The width of that Gaussian in cells of the HSI's grid, which may be many if the grid is oversampled."""
    best = _best_fitting(pair, pose, _SIGMAS.tolist())
    return sigma_of(NYQUIST_GAIN) if best is None else float(_SIGMAS[best])


def _best_fitting(pair: Pair, pose: Pose | None, sigmas: list[float]) -> int | None:
    if pose is None:
        return None
    points = pose(pixel_grid(pair.hsi.shape))
    usable = pair.hsi_valid & inside(points, pair.msi.shape, pair.scale) & on_valid(points, pair.msi_valid)
    if usable.sum() < FEWEST_PIXELS:
        return None
    step = max(1, int(pair.scale / SAMPLES_PER_PIXEL))
    msi, points = block_mean(pair.msi, step), (points - (step - 1) / 2) / step
    target = high_pass(pair.hsi @ pair.response.T, 2, usable)[usable].astype(float)
    sampler, unexplained = Sampler(points, msi.shape), []
    for sigma in sigmas:
        blurred = ndimage.gaussian_filter(msi, sigma * pair.scale / step, axes=(0, 1))
        detail = high_pass(sampler(blurred), 2, usable)[usable].astype(float)
        unexplained.append(np.sum((detail @ np.linalg.lstsq(detail, target)[0] - target) ** 2))
    return int(np.argmin(unexplained)) if min(unexplained) < MOST_UNEXPLAINED * np.sum(target**2) else None


def noise_deviations(image: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """For each band: what of its finest detail the neighbouring bands do not share.

    A prediction with weights w leaves noise of variance sigma^2 (1 + |w|^2). The median keeps edges out.
    """
    whole = valid[1:, 1:] & valid[:-1, 1:] & valid[1:, :-1] & valid[:-1, :-1]
    checkers = (np.diff(np.diff(image, axis=0), axis=1) / 2)[whole]
    checkers = checkers[:: 1 + len(checkers) // MOST_PIXELS].astype(float)
    bands = np.arange(image.shape[2])
    deviations = np.zeros(len(bands), np.float32)
    for band in bands if len(checkers) >= FEWEST_PIXELS else ():
        others = checkers[:, (np.abs(bands - band) <= NEIGHBOURS) & (bands != band)]
        weights = np.linalg.lstsq(others, checkers[:, band])[0]
        typical = np.median(np.abs(checkers[:, band] - others @ weights))
        deviations[band] = DEVIATIONS_PER_MEDIAN * typical / np.sqrt(1 + weights @ weights)
    return deviations
