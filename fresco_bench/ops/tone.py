"""Undoing a camera's gamma, so that its pixels mix as light does."""

import numpy as np

from fresco_bench.lazy import LazyImage
from fresco_bench.ops._comparing import affordable_axes
from fresco_bench.ops._subspace import leading_axes
from fresco_bench.ops.filters import high_pass, smooth
from fresco_bench.ops.overlap import (
    COVERED,
    FEWEST_SHARED,
    Overlap,
    in_msi,
    sample_window,
    usual_reduction,
)
from fresco_bench.ops.pose import Pose, inside, pixel_grid
from fresco_bench.ops.warp import Sampler
from fresco_bench.pair import Pair

EXPONENTS = 2 ** (np.arange(-3, 7) / 4)
"""From 0.6 to 2.8."""
SRGB = 2.2
PRICES = 1.03, 1.4
"""By how much sRGB's exponent, and a free one for each band, must cut the unexplained detail. Chance buys some."""
SETTLED = 1e-4
"""With a smaller share unexplained, the MSI is linear already."""
AXES = 8
"""Of the HSI. With many more, their mixture can stand in for a gamma."""
RESPONSE_LEEWAY = 4
"""A known response takes their place, unless it leaves this many times as much unexplained."""
TONE_SIGMA = 5
"""In HSI pixels. Broader differences are haze and light, and in finer ones a gamma hardly shows."""
FAINT = 0.1
"""As a share of the mean level or energy. Darker or flatter ground than this gains no more weight."""


def fit_exponents(pair: Pair, msi: np.ndarray, pose: Pose, overlap: Overlap | None = None) -> np.ndarray:
    """For each band, the g at which the reduced msi^g is most nearly a linear function of the HSI's spectra.

    An `overlap` lends its PSF, and the pixels on which the images agree.
    """
    linear = np.ones(msi.shape[2])
    shared = inside(pose(pixel_grid(pair.hsi.shape)), msi.shape, pose.scale / 2 - 1) & pair.hsi_valid
    if overlap is not None:
        shared &= overlap.trusted
    window = sample_window(shared, pair.scale)
    reduction, fine = (overlap.reduction if overlap else usual_reduction(pair)).within(window)
    sampler = Sampler(in_msi(pair, pose, fine), msi.shape, "linear")
    shared = shared[window]
    if pair.msi_mask is not None:
        shared &= reduction(sampler(pair.msi_mask[..., None]))[..., 0] > COVERED
    if shared.sum() < FEWEST_SHARED:
        return linear
    spectra = high_pass(pair.hsi[window], TONE_SIGMA, shared)[shared].astype(float)
    leading = spectra @ leading_axes(spectra, affordable_axes(shared, reduction, AXES))
    projected = spectra @ pair.response.T
    image = np.maximum(sampler(msi), 0)
    plain = reduction(image)
    level, energy = (smooth(each, 1.5, shared)[shared] for each in (plain, high_pass(plain, 2, shared) ** 2))
    level, contrast = level + FAINT * level.mean(0) + 1e-9, np.sqrt(energy + FAINT * energy.mean(0) + 1e-20)
    tables = np.empty((len(EXPONENTS), len(linear), 2))
    for row, exponent in zip(tables, EXPONENTS, strict=True):
        detail = high_pass(reduction(image ** np.float32(exponent)), TONE_SIGMA, shared)[shared]
        # Every pixel counts alike under every exponent, or a high one would be judged by the highlights alone.
        units = contrast * level ** (exponent - 1)
        for band, unit in enumerate(units.T):
            # A guessed response is not tried: the mixture fills both places.
            designs = [leading, projected[:, [band]]] if pair.response_exact else [leading]
            row[band] = [_unexplained(design / unit[:, None], detail[:, band] / unit) for design in designs]
    mixed, given = tables.min(0).mean(0)
    shares = tables[..., int(given < RESPONSE_LEEWAY * mixed)]
    costs = np.log(shares)
    as_it_is, srgb = (np.interp(np.log(each), np.log(EXPONENTS), costs.mean(1)) for each in (1, SRGB))
    if as_it_is < np.log(SETTLED):
        return linear
    choices = linear, SRGB * linear, np.array([_lowest(column) for column in shares.T])
    return choices[np.argmin(np.add([as_it_is, srgb, costs.min(0).mean()], np.log([1, *PRICES])))]


def _unexplained(design: np.ndarray, target: np.ndarray) -> float:
    """The share that a regression leaves, by mean absolute values so that outliers count for less."""
    residual = target - design @ np.linalg.lstsq(design, target)[0]
    return float(np.abs(residual).sum() / (np.abs(target).sum() + 1e-20)) ** 2 + 1e-12


def _lowest(shares: np.ndarray) -> float:
    """The exponent at the vertex of the parabola through the best share and its neighbours."""
    index = int(np.clip(shares.argmin(), 1, len(shares) - 2))
    before, here, after = shares[index - 1 : index + 2]
    step = np.clip((before - after) / (2 * max(before - 2 * here + after, 1e-12)), -1, 1)
    return float(EXPONENTS[index] * (EXPONENTS[1] / EXPONENTS[0]) ** step)


def linearised(msi: np.ndarray, exponents: np.ndarray, levels: np.ndarray) -> LazyImage:
    """levels (msi / levels)^exponents, which leaves each band's level where it is."""
    exponents, levels = exponents.astype(np.float32), np.maximum(levels, 1e-6).astype(np.float32)
    return LazyImage.mapped(msi, lambda strip: levels * (np.maximum(strip, 0) / levels) ** exponents)
