"""Removing white noise from an MSI, which a spectral regression would amplify."""

from itertools import accumulate, pairwise

import numpy as np

from fresco_bench.lazy import Tile, stored, tiled, widened
from fresco_bench.ops.filters import smooth
from fresco_bench.ops.masks import fullest_window, sample_pixels, typical_pixels

CLEAN_SNR_DB, FAINT_SNR_DB = 42, 60
"""Above the first, noise counts only if it is plainly white, and above the second it is left in. Lower limits keep
more of the ground's texture, and let speckle into dark areas."""
WHITE = 2
"""Between pixels twice as far apart, white noise has no more variance, and the ground many times as much."""
NOISE_POWERS = 0, 0.5, 1
"""Of a band's level, to which its noise may be proportional: read noise, shot noise, and one SNR in all bands."""
DIMMEST = 1e-3
"""As a share of the brightest band. An empty one must not be divided by its level."""
MEDIAN_SIZE = 0.6745
"""Of a normal variable of deviation 1."""
SAMPLED_SIDE = 1024
FEWEST_PIXELS, SAMPLED_PIXELS = 100, 100_000
OCTAVES = 0.8, 1.6, 3.2
HALO = 36
"""What the filters of all octaves reach together."""


def noise_variance(image: np.ndarray, valid: np.ndarray, bands: np.ndarray | None = None) -> float:
    """The variance of the finest diagonal detail along the quietest spectral direction; 0 if negligible.

    Ground has few spectral directions and noise has all, so with under three `bands` (by default, all) only
    what is plainly white counts.
    """
    window = fullest_window(valid, SAMPLED_SIDE)
    image, valid = image[window][..., slice(None) if bands is None else bands], valid[window]
    step = 1 + image.shape[0] // (SAMPLED_SIDE // 2)
    detail, wider = _diagonal(image, valid, step), _diagonal(image[::2, ::2], valid[::2, ::2], step)
    if len(detail) < FEWEST_PIXELS:
        return 0.0
    quietest = np.linalg.eigh(detail.T @ detail)[1][:, 0]
    variance = float((np.median(np.abs(detail @ quietest)) / MEDIAN_SIZE) ** 2)
    white = len(wider) and (np.median(np.abs(wider @ quietest)) / MEDIAN_SIZE) ** 2 < WHITE * variance
    if image.shape[2] < 3 and not white:
        return 0.0
    power = float(np.mean(image[::step][valid[::step]] ** 2))
    return variance if variance * 10 ** ((FAINT_SNR_DB if white else CLEAN_SNR_DB) / 10) > power else 0.0


def _band_variances(image: np.ndarray, valid: np.ndarray, bands: np.ndarray) -> np.ndarray:
    """Each band's noise, by the `bands` that show it: v level^(2 p), for the p of `NOISE_POWERS` that allows most.

    The quietest direction bounds the noise from above, and under a wrong p that bound is tight in some bands only.
    """
    window = fullest_window(valid, SAMPLED_SIDE)
    image, valid = image[window], valid[window]
    levels = np.sqrt(np.mean(typical_pixels(image, valid) ** 2, 0))
    levels = np.maximum(levels, DIMMEST * levels.max() + 1e-12)
    units = [levels**power for power in (NOISE_POWERS if len(bands) > 1 else [0])]
    found = (noise_variance(image / each, valid, bands) * each**2 for each in units)
    return max(found, key=lambda variances: np.log(variances[bands] + 1e-30).sum())


def _diagonal(image: np.ndarray, valid: np.ndarray, step: int) -> np.ndarray:
    """`(pixels, bands)`: the diagonal Haar detail, from every `step` rows."""
    diagonal = np.diff(image[1::step] - image[:-1:step], axis=1) / 2
    return diagonal[(valid[1::step] & valid[:-1:step])[:, 1:]].astype(float)


def denoise(image: np.ndarray, valid: np.ndarray, variance: float | np.ndarray) -> np.ndarray:
    """A local Wiener filter, d (1 - noise / local energy), in three octaves of each principal component.

    The noise has one `variance`, or a positive one for each band. The components are those in units of it.
    """
    if not np.all(variance):
        return image
    deviations = np.full((image.shape[2], 1), np.sqrt(np.reshape(variance, (-1, 1))), np.float32)
    pixels = sample_pixels(image, valid, SAMPLED_PIXELS, np.random.default_rng(0)) / deviations.T
    axes = np.linalg.eigh(np.atleast_2d(np.cov(pixels.T)))[1].astype(np.float32)
    impulses = list(accumulate(OCTAVES, smooth, initial=np.pad([[1.0]], HALO // 2)))
    noises = [float(((sharp - soft) ** 2).sum()) for sharp, soft in pairwise(impulses)]

    def read_tile(tile: Tile) -> np.ndarray:
        wide, core = widened(tile, HALO, image.shape)
        coarse = image[wide] @ (axes / deviations)
        kept = np.zeros_like(coarse)
        for sigma, noise in zip(OCTAVES, noises, strict=True):
            smoother = smooth(coarse, sigma)
            detail, coarse = coarse - smoother, smoother
            kept += detail * (1 - noise / np.maximum(smooth(detail**2, 2 * sigma), noise))
        return (kept + coarse)[core] @ (axes * deviations).T

    return stored(tiled((image.shape[0], image.shape[1], image.shape[2]), read_tile, [image], HALO))
