"""What the baselines that assume two images of the same area ask of a pair."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fresco_baselines.solvers import non_negative_fit
from fresco_bench.errors import UnsupportedPairError
from fresco_bench.ops.blur import Blur, Reduction
from fresco_bench.pair import Pair

MOST_PIXELS = 4_000_000
"""These solvers hold several dense copies of the fine grid."""
WIDTH_PER_SIGMA = 2.35482
"""Of a Gaussian, at half its height."""


def check_size(pair: Pair, method: str) -> None:
    pixels = max(pair.msi_valid.size, int(np.prod(pair.hsr_shape)))
    if pixels > MOST_PIXELS:
        raise UnsupportedPairError(
            f"{method} takes at most {MOST_PIXELS:,} fine pixels, and this pair has {pixels:,}. "
            "Crop the pair, or use fresco-plus."
        )


def same_area(pair: Pair, method: str) -> Pair:
    """The pair with an MSI of exactly `scale` times the HSI's sides, padded with nodata if it nearly is."""
    check_size(pair, method)
    scale, fine, coarse = int(pair.scale), np.array(pair.msi.shape[:2]), np.array(pair.hsi.shape[:2])
    if (np.abs(fine - scale * coarse) >= scale).any() or coarse.min() < 4:
        raise UnsupportedPairError(
            f"{method} needs an HSI of at least 4 x 4 pixels and an MSI of the same area, "
            f"{scale * coarse[0]} x {scale * coarse[1]} pixels, but this one has {fine[0]} x {fine[1]}. "
            "Give --register, crop them to one area, or use a method for unregistered pairs."
        )
    padded = np.maximum(coarse, -(-fine // scale))
    more_coarse, more_fine = (
        [(0, extra) for extra in gap] for gap in (padded - coarse, scale * padded - fine)
    )
    return replace(
        pair,
        hsi=np.pad(pair.hsi, [*more_coarse, (0, 0)], "edge"),
        msi=np.pad(pair.msi, [*more_fine, (0, 0)], "edge"),
        hsi_mask=np.pad(pair.hsi_valid, more_coarse),
        msi_mask=np.pad(pair.msi_valid, more_fine),
    )


def assumed_reduction(pair: Pair) -> Reduction:
    """Sampling after a Gaussian that is one HSI pixel wide at half its height."""
    grid = pair.scale, pair.grid_offset
    return Reduction(
        Blur.gaussian(pair.scale / WIDTH_PER_SIGMA, *grid), *grid, pair.hsi.shape, pair.hsr_shape
    )


def with_fitted_response(
    pair: Pair, fit: Callable[[np.ndarray, np.ndarray], np.ndarray] = non_negative_fit
) -> Pair:
    """Where the response is not known exactly, fit down(M) = H P' + c, and take c off the MSI.

    `fit` takes the pixels of H and of down(M), less their means, and returns P'.
    """
    if pair.response_exact:
        return pair
    spectra, low = pair.hsi[pair.hsi_valid], assumed_reduction(pair)(pair.msi)[pair.hsi_valid]
    response = fit(spectra - spectra.mean(0), low - low.mean(0)).T.astype(np.float32)
    bias = low.mean(0) - response @ spectra.mean(0)
    return replace(pair, msi=pair.msi - bias, response=response, response_support=None, calibrated=True)
