"""Giving the materials' invented details the relation to each other that real ones have.

The enlarger sees one material at a time. Real details largely cancel, since one material gives way to
another, while independent ones add up to errors in brightness.
"""

import numpy as np

from fresco_bench.fusion import Unmixing
from fresco_bench.ops.blur import Blur, Reduction
from fresco_bench.ops.filters import high_pass
from fresco_bench.ops.masks import fill_invalid
from fresco_bench.ops.resample import enlarge
from fresco_bench.pair import Pair

LARGEST_GAIN = 2.5


def match_detail(enlarged: np.ndarray, unmixing: Unmixing, pair: Pair, strength: float) -> np.ndarray:
    """Mix what was added to interpolation so that its covariance is that of the MSI's detail, times strength²."""
    scale, offset = int(pair.scale), pair.grid_offset
    coarse = fill_invalid(unmixing.hsi_abundances, pair.hsi_valid)
    fine = fill_invalid(unmixing.msi_abundances, pair.msi_valid)
    shape = -(-fine.shape[0] // scale), -(-fine.shape[1] // scale)
    reduced = Reduction(Blur.gaussian(0.35 * scale, scale, offset), scale, offset, shape, fine.shape[:2])(
        fine
    )
    real = (fine - np.asarray(enlarge(reduced, scale, offset, fine.shape[:2], "lanczos")))[pair.msi_valid]
    # The HSI's area may be busier or calmer than the MSI's.
    here, there = (
        np.sum(high_pass(maps, 1, valid) ** 2) / max(valid.sum(), 1)
        for maps, valid in ((coarse, pair.hsi_valid), (reduced, pair.msi_valid[::scale, ::scale]))
    )
    smooth = np.asarray(enlarge(coarse, scale, offset, pair.hsr_shape, "lanczos"))
    invented = enlarged - smooth
    mixing = transport(_moments(invented), _moments(real) * here / (there + 1e-12))
    return smooth + invented @ (strength * mixing).astype(np.float32)


def transport(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The symmetric map that takes one covariance to another with the least change, its gain capped."""
    root, inverse_root = _power(source, 0.5), _power(source, -0.5)
    gains, axes = np.linalg.eigh(inverse_root @ _power(root @ target @ root, 0.5) @ inverse_root)
    return axes * np.clip(gains, 0, LARGEST_GAIN) @ axes.T


def _moments(values: np.ndarray) -> np.ndarray:
    pixels = values.reshape(-1, values.shape[-1]).astype(float)
    return pixels.T @ pixels / len(pixels)


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, axes = np.linalg.eigh(matrix)
    return axes * np.maximum(values, 1e-12 * values[-1] + 1e-30) ** exponent @ axes.T
