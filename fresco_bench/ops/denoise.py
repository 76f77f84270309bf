"""Removing white noise from an MSI, which a spectral regression would amplify."""

import numpy as np

from fresco_bench.ops.filters import smooth

CLEAN_SNR_DB = 42
"""Above this, noise cannot be told from the texture of the ground, and is left in."""


def noise_variance(image: np.ndarray, valid: np.ndarray) -> float:
    """The variance of the finest diagonal detail along the quietest spectral direction; 0 if negligible.

    Ground has few spectral directions and noise has all, so this needs at least three bands.
    """
    step = 1 + image.shape[0] // 512
    diagonal = np.diff(image[1::step] - image[:-1:step], axis=1) / 2
    detail = diagonal[(valid[1::step] & valid[:-1:step])[:, 1:]].astype(float)
    if image.shape[2] < 3 or len(detail) < 100:
        return 0.0
    quietest = detail @ np.linalg.eigh(detail.T @ detail)[1][:, 0]
    variance = float((np.median(np.abs(quietest)) / 0.6745) ** 2)
    power = float(np.mean(image[::step][valid[::step]] ** 2))
    return variance if variance * 10 ** (CLEAN_SNR_DB / 10) > power else 0.0


def denoise(image: np.ndarray, valid: np.ndarray, variance: float) -> np.ndarray:
    """A local Wiener filter in three octaves of each principal component."""
    if variance == 0:
        return image
    axes = np.linalg.eigh(np.cov(image[valid][:: 1 + valid.size // 10**5].T))[1].astype(np.float32)
    coarse, kept = image @ axes, np.zeros_like(image)
    impulse = np.pad([[1.0]], 20)
    for sigma in (0.8, 1.6, 3.2):
        smoother, spread = smooth(coarse, sigma), smooth(impulse, sigma)
        detail, noise = coarse - smoother, variance * float(((impulse - spread) ** 2).sum())
        kept += detail * (1 - noise / np.maximum(smooth(detail**2, 2 * sigma), noise))
        coarse, impulse = smoother, spread
    return (kept + coarse) @ axes.T
