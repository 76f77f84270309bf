"""Estimate the blur, then solve for the subspace coefficients by ADMM."""

from functools import partial

import numpy as np
from scipy import fft

from fresco_baselines.alignment import same_area, with_fitted_response
from fresco_baselines.hysure import HySure
from fresco_bench.context import Context
from fresco_bench.fusion import Fusion
from fresco_bench.lazy import LazyImage
from fresco_bench.ops.vca import principal_axes, vca
from fresco_bench.pair import Pair

PENALTY = 0.05
"""ADMM's mu."""
RESPONSE_SMOOTHNESS = 10
"""lambda_R."""


def fuse(given: Pair, options: HySure.Options, context: Context) -> Fusion:
    support = given.response > 0 if given.response_support is None else given.response_support
    pair = with_fitted_response(same_area(given, HySure.name), partial(estimate_response, support=support))
    rng = context.rng()
    spectra = pair.hsi[pair.hsi_valid]
    rank = min(options.rank, *spectra.shape)
    trials = [vca(spectra, rank, rng, projective=False) for _ in range(20)]
    basis = max(trials, key=lambda trial: np.linalg.slogdet(trial @ trial.T)[1])
    axes = principal_axes(spectra, rank)
    kernel = estimate_blur(pair, pair.hsi @ axes @ (pair.response @ axes).T, options.blur_smoothness)
    maps = solve(pair, basis, kernel, options, context)
    rows, columns = given.msi_valid.shape
    return Fusion(LazyImage.from_factors(maps[:rows, :columns], basis @ axes @ axes.T))


def sampled(pair: Pair) -> tuple[slice, slice]:
    """The fine pixels at or just before the HSI's centres. The kernel takes up the fraction."""
    every = slice(max(int(pair.grid_offset), 0), None, int(pair.scale))
    return every, every


def estimate_response(spectra: np.ndarray, low: np.ndarray, support: np.ndarray) -> np.ndarray:
    """Each column minimises |spectra p - band|^2 + lambda_R |diff(p)|^2 over the bands of its support."""
    weights = np.zeros(support.shape)
    for row, used, band in zip(weights, support, low.T, strict=True):
        differences = np.sqrt(RESPONSE_SMOOTHNESS) * np.diff(np.eye(used.sum()), axis=0)
        design = np.vstack([spectra[:, used], differences])
        row[used] = np.linalg.lstsq(design, np.pad(band, (0, len(differences))))[0]
    return weights.T


def estimate_blur(pair: Pair, projected: np.ndarray, smoothness: float) -> np.ndarray:
    """The smooth kernel, of taps from -scale to scale + 1, that takes the MSI to the projected HSI."""
    scale = int(pair.scale)
    side, margins = 2 * scale + 2, [(scale, scale + 1)] * 2
    windows, valid = (
        np.lib.stride_tricks.sliding_window_view(image, (side, side), (0, 1))[sampled(pair)]
        for image in (np.pad(pair.msi, [*margins, (0, 0)]), np.pad(pair.msi_valid, margins))
    )
    usable = valid.all((2, 3)) & pair.hsi_valid
    differences = np.diff(np.eye(side), axis=0)
    chain = differences.T @ differences
    gram, moment = (
        smoothness * (np.kron(chain, np.eye(side)) + np.kron(np.eye(side), chain)),
        np.zeros(side**2),
    )
    for patches, values, keep in zip(windows, projected, usable, strict=True):
        design = patches[keep].reshape(-1, side**2).astype(float)
        gram, moment = gram + design.T @ design, moment + design.T @ values[keep].ravel()
    kernel = np.linalg.lstsq(gram, moment)[0].reshape(side, side)
    return kernel / kernel.sum() if kernel.sum() > 0 else np.full((side, side), 1 / side**2)


def solve(
    pair: Pair, basis: np.ndarray, kernel: np.ndarray, options: HySure.Options, context: Context
) -> np.ndarray:
    """The `(rows, columns, rank)` coefficients. The four splittings are: blurred, plain, and two differences."""
    shape, rank, centres = pair.hsr_shape, len(basis), sampled(pair)
    impulse, taps = np.zeros(shape), len(kernel) // 2 - 1 - np.arange(len(kernel))
    np.add.at(impulse, np.ix_(taps % shape[0], taps % shape[1]), kernel)
    blur = fft.rfft2(impulse).astype(np.complex64)[..., None]
    down, across = 2 * np.pi * fft.fftfreq(shape[0]), 2 * np.pi * fft.rfftfreq(shape[1])
    normal = np.abs(blur) ** 2 + (5 - 2 * np.cos(down)[:, None] - 2 * np.cos(across))[..., None].astype("f")

    def proximal(image: np.ndarray, spectra: np.ndarray, weight: float) -> tuple[np.ndarray, np.ndarray]:
        inverse = np.linalg.inv(weight * spectra @ spectra.T + PENALTY * np.eye(rank))
        return (weight * image @ (spectra.T @ inverse)).astype("f"), (PENALTY * inverse).astype("f")

    hsi_pull, hsi_keep = proximal(pair.hsi, basis, 1)
    msi_pull, msi_keep = proximal(pair.msi, basis @ pair.response.T, options.msi_weight)
    splits, duals = np.zeros((2, 4, *shape, rank), np.float32)
    for _ in context.steps("ADMM", options.steps):
        blurred, plain, *slopes = splits + duals
        plain = plain + sum(np.roll(slope, 1, axis) - slope for axis, slope in enumerate(slopes))
        spectrum = (blur.conj() * fft.rfft2(blurred, axes=(0, 1)) + fft.rfft2(plain, axes=(0, 1))) / normal
        blurred, maps = (fft.irfft2(part, shape, axes=(0, 1)) for part in (spectrum * blur, spectrum))
        targets = np.stack([blurred, maps, *(np.roll(maps, -1, axis) - maps for axis in (0, 1))]) - duals
        splits[0] = targets[0]
        coarse = targets[0][centres]
        splits[0][centres] = np.where(pair.hsi_valid[..., None], hsi_pull + coarse @ hsi_keep, coarse)
        splits[1] = np.where(pair.msi_valid[..., None], msi_pull + targets[1] @ msi_keep, targets[1])
        sizes = np.sqrt(np.einsum("dijk,dijk->ij", targets[2:], targets[2:]))[..., None]
        splits[2:] = targets[2:] * np.maximum(0, 1 - options.total_variation / PENALTY / (sizes + 1e-12))
        duals = splits - targets
    return maps
