"""The HSI without its noise, which undoing a wide PSF would turn into a checkerboard."""

import numpy as np

from fresco_bench.lazy import Tile, _mixed, stored, tiled
from fresco_bench.ops._subspace import leading_axes
from fresco_bench.ops.denoise import denoise
from fresco_bench.ops.filters import high_pass
from fresco_bench.ops.masks import typical_pixels
from fresco_bench.ops.noise import MEDIAN_SQUARE, BandNoise
from fresco_bench.ops.overlap import Overlap, sample_window
from fresco_bench.pair import Pair
from fresco_plugins.methods.fresco_plus.alignment import HIGH_PASSED
from fresco_plugins.methods.fresco_plus.observed import COMPONENTS, _Factors
from fresco_plugins.methods.fresco_plus.results import Shared

SURE_NOISE = 2.0
"""If half of the expected noise is unshared, all of it is noise: the least of several bands errs low."""
ALONE_SHARE = 0.02
"""With less of the HSI beyond the MSI's help, that filter is not worth its time."""


def noise_share(overlap: Overlap, noise: BandNoise) -> float:
    """How much of what looks like the HSI's noise is to be removed. What the MSI shares with it is ground.

    So is the part of a point sample that says nothing of the pixels around it, but it must not be spread either.
    """
    window = sample_window(overlap.trusted, 1)
    usable = overlap.trusted[window]
    residual = high_pass(overlap.residual[window], 1, usable)[usable]
    unshared = np.median(residual**2, 0) / HIGH_PASSED / MEDIAN_SQUARE
    share = np.min(unshared / (overlap.sensor.response**2 @ noise.variances + 1e-20))
    return float(np.clip(SURE_NOISE * share, 1 - overlap.reduction.coverage, 1))


def filtered_noise(pair: Pair, noise: BandNoise, overlap: Overlap | None) -> _Factors | None:
    """The noise of the leading components where the MSI does not help, by a filter in units of that noise."""
    alone = pair.hsi_valid & ~overlap.trusted if overlap else pair.hsi_valid
    if not noise.variances.any() or alone.sum() <= ALONE_SHARE * pair.hsi_valid.sum():
        return None
    units = noise.deviations
    sample = noise.removed(typical_pixels(pair.hsi, pair.hsi_valid)) / units
    axes = leading_axes(sample - sample.mean(0), COMPONENTS).astype(np.float32)
    encoder = (np.eye(len(units), dtype=np.float32) - noise.quiet) @ (axes / units[:, None])
    maps = _mixed(pair.hsi, encoder)
    maps -= denoise(maps, pair.hsi_valid, 1)
    maps[~alone] = 0
    return maps, axes.T * units


def without_noise(
    pair: Pair, noise: BandNoise, shared: Shared | None, filtered: _Factors | None
) -> np.ndarray:
    """Components of mere noise go. The others lose what the MSI shows to be noise, and what was `filtered`."""
    hsi, parts = pair.hsi, [filtered] if filtered else []
    if shared is not None and noise.variances.any():
        parts.append((shared.detail.noise, shared.detail.decoder[: shared.detail.noise.shape[2]]))

    def read_tile(tile: Tile) -> np.ndarray:
        clean = noise.removed(hsi[tile])
        for maps, spectra in parts:
            clean = clean - np.tensordot(maps[tile], spectra, 1)
        return clean

    return stored(tiled((hsi.shape[0], hsi.shape[1], hsi.shape[2]), read_tile, [hsi]))
