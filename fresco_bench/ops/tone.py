"""Undoing a camera's gamma, so that its pixels mix as light does."""

import numpy as np

from fresco_bench.lazy import LazyImage
from fresco_bench.ops.filters import high_pass
from fresco_bench.ops.overlap import (
    COVERED,
    FEWEST_SHARED,
    MOST_AXES,
    PIXELS_PER_AXIS,
    in_msi,
    sample_window,
    usual_reduction,
)
from fresco_bench.ops.pose import Pose, inside, pixel_grid
from fresco_bench.ops.vca import principal_axes
from fresco_bench.ops.warp import Sampler
from fresco_bench.pair import Pair

EXPONENTS = 2 ** (np.arange(-3, 7) / 4)
"""From 0.6 to 2.8. sRGB needs about 2.2."""
PRICE = 0.85
"""An exponent must bring the unexplained detail down to this share. Chance alone buys a few per cent."""
LOOSEST = 0.03
"""With more left unexplained the gamma stays: it tames highlights that the other image does not share."""
SETTLED = 1e-3
"""With a smaller share unexplained, the band is linear already."""


def fit_exponents(pair: Pair, msi: np.ndarray, pose: Pose) -> np.ndarray:
    """For each band, the g at which the reduced msi^g is most nearly a linear function of the HSI's spectra."""
    linear = np.ones(msi.shape[2])
    shared = inside(pose(pixel_grid(pair.hsi.shape)), msi.shape, pose.scale / 2 - 1) & pair.hsi_valid
    window = sample_window(shared, pair.scale)
    reduction, fine = usual_reduction(pair).within(window)
    sampler = Sampler(in_msi(pair, pose, fine), msi.shape, "linear")
    shared = shared[window]
    if pair.msi_mask is not None:
        shared &= reduction(sampler(pair.msi_mask[..., None]))[..., 0] > COVERED
    if shared.sum() < FEWEST_SHARED:
        return linear
    spectra = high_pass(pair.hsi[window], 2, shared)[shared].astype(float)
    count = int(np.clip(len(spectra) // PIXELS_PER_AXIS, 1, MOST_AXES))
    span = np.linalg.qr(spectra @ principal_axes(spectra, count))[0]
    image, unexplained = np.maximum(sampler(msi), 0), []
    for exponent in EXPONENTS:
        detail = high_pass(reduction(image ** np.float32(exponent)), 2, shared)[shared].astype(float)
        unexplained.append(1 - ((span.T @ detail) ** 2).sum(0) / ((detail**2).sum(0) + 1e-20))
    shares = np.array(unexplained)
    as_it_is = shares[EXPONENTS == 1][0]
    if as_it_is.mean() < SETTLED or shares.min(0).sum() > PRICE * as_it_is.sum():
        return linear
    if shares.min(0).mean() > LOOSEST:
        return linear
    return np.array([_lowest(column) for column in shares.T])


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
