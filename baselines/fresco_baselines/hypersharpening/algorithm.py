"""Three ways to inject the MSI's detail. H is the HSI, M the MSI, and L the MSI reduced to the HSI's grid."""

from collections.abc import Callable

import numpy as np

from fresco_baselines.alignment import assumed_reduction, same_area
from fresco_baselines.solvers import TINY, non_negative_fit
from fresco_bench.fusion import Fusion
from fresco_bench.lazy import LazyImage
from fresco_bench.ops.resample import Kernel, enlarge
from fresco_bench.pair import Pair

Rows = Callable[[slice], np.ndarray]
"""Computes these rows of the result."""

DARKEST = 1e-4
"""SFIM modulates no pixel whose synthetic band is darker than this: the ratio would be noise."""


def sharpen(given: Pair, name: str, method: Callable[[Pair, np.ndarray], Rows]) -> Fusion:
    pair = same_area(given, name)
    compute = method(pair, assumed_reduction(pair)(pair.msi))
    rows, columns = given.msi_valid.shape
    shape = rows, columns, pair.hsi.shape[2]
    return Fusion(LazyImage(shape, lambda start, stop: compute(slice(start, stop))[:, :columns]))


def gsa(pair: Pair, low: np.ndarray) -> Rows:
    """Z_k = up(H_k) + g_k (M_m - up(I_m)), with g_k = cov(H_k, I_m) / var(I_m).

    Band k belongs to the MSI band m with which it correlates best. The intensity I_m is the least-squares fit
    of L_m by the bands that belong to m. (Aiazzi, Baronti and Selva, 2007.)
    """
    hsi, reduced = (_centred(image, pair.hsi_valid) for image in (pair.hsi, low))
    owners = (hsi.T @ reduced / (np.linalg.norm(reduced, axis=0) + TINY)).argmax(1)
    weights, gains = np.zeros(pair.response.T.shape), np.zeros(pair.response.shape)
    for band in np.unique(owners):
        group = owners == band
        weights[group, band] = np.linalg.lstsq(hsi[:, group], reduced[:, band])[0]
        intensity = hsi @ weights[:, band]
        gains[band, group] = intensity @ hsi[:, group] / (intensity @ intensity + TINY)
    intensities = (pair.hsi - pair.hsi[pair.hsi_valid].mean(0)) @ weights + low[pair.hsi_valid].mean(0)
    return _injected(pair, intensities, gains, "cubic")


def mtf_glp(pair: Pair, low: np.ndarray) -> Rows:
    """Z = up(H) + (M - up(L)) X, where L X + c is the least-squares fit of H. (Selva et al., 2015.)"""
    hsi, reduced = (_centred(image, pair.hsi_valid) for image in (pair.hsi, low))
    return _injected(pair, low, np.linalg.lstsq(reduced, hsi)[0], "lanczos")


def sfim(pair: Pair, low: np.ndarray) -> Rows:
    """Z = up(H / (L X + c)) (M X + c), where X and c are a non-negative fit of H, and up repeats. (Liu, 2000.)"""
    design = np.column_stack([low[pair.hsi_valid], np.ones(pair.hsi_valid.sum())])
    fit = non_negative_fit(design, pair.hsi[pair.hsi_valid]).astype(np.float32)
    weights, constants = fit[:-1], fit[-1]
    synthetic = low @ weights + constants
    lit = synthetic > DARKEST
    ratios = _enlarged(pair, np.where(lit, pair.hsi / np.maximum(synthetic, DARKEST), 0), "nearest")
    dark = _enlarged(pair, np.where(lit, 0, pair.hsi), "nearest")
    return lambda rows: ratios[rows] * (pair.msi[rows] @ weights + constants) + dark[rows]


def _injected(pair: Pair, low: np.ndarray, gains: np.ndarray, kernel: Kernel) -> Rows:
    """up(H) + (M - up(low)) gains, with a single enlargement."""
    remainder, gains = _enlarged(pair, pair.hsi - low @ gains, kernel), gains.astype(np.float32)
    return lambda rows: remainder[rows] + pair.msi[rows] @ gains


def _enlarged(pair: Pair, coarse: np.ndarray, kernel: Kernel) -> LazyImage:
    return enlarge(coarse.astype(np.float32), pair.scale, pair.grid_offset, pair.hsr_shape, kernel)


def _centred(image: np.ndarray, valid: np.ndarray) -> np.ndarray:
    pixels = image[valid].astype(float)
    return pixels - pixels.mean(0)
