"""Measuring a pair's blur and noise, so that the reduced pair can have the same. The ranking depends on both."""

import numpy as np
from scipy import ndimage

from fresco_bench.engine.common_area import on_valid
from fresco_bench.ops.filters import block_mean, high_pass
from fresco_bench.ops.pose import Pose, inside, pixel_grid
from fresco_bench.ops.warp import sample
from fresco_bench.pair import Pair
from fresco_bench.simulation.optics import sigma_of
from fresco_bench.simulation.wald import NYQUIST_GAIN

GAINS = np.arange(0.15, 0.71, 0.05)
"""The MTFs that are tried, from a soft sensor to a bare detector."""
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
    if pose is None or pair.scale < 2:
        return NYQUIST_GAIN
    points = pose(pixel_grid(pair.hsi.shape))
    usable = pair.hsi_valid & inside(points, pair.msi.shape, pair.scale) & on_valid(points, pair.msi_valid)
    if usable.sum() < FEWEST_PIXELS:
        return NYQUIST_GAIN
    step = max(1, int(pair.scale / SAMPLES_PER_PIXEL))
    msi, points = block_mean(pair.msi, step), (points - (step - 1) / 2) / step
    target = high_pass(pair.hsi @ pair.response.T, 2, usable)[usable].astype(float)
    unexplained = []
    for gain in GAINS:
        blurred = ndimage.gaussian_filter(msi, sigma_of(gain) * pair.scale / step, axes=(0, 1))
        detail = high_pass(sample(blurred, points), 2, usable)[usable].astype(float)
        unexplained.append(np.sum((detail @ np.linalg.lstsq(detail, target)[0] - target) ** 2))
    explained = min(unexplained) < MOST_UNEXPLAINED * np.sum(target**2)
    return round(float(GAINS[np.argmin(unexplained)]), 2) if explained else NYQUIST_GAIN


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
