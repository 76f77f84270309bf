"""Unmix the two images in turn, each starting from the other's factors."""

import numpy as np

from fresco_baselines.alignment import assumed_reduction, same_area, with_fitted_response
from fresco_baselines.cnmf import Cnmf
from fresco_baselines.solvers import multiplicative_updates
from fresco_bench.context import Context
from fresco_bench.fusion import Fusion
from fresco_bench.lazy import LazyImage
from fresco_bench.ops.masks import fill_invalid
from fresco_bench.ops.resample import enlarge
from fresco_bench.ops.vca import vca
from fresco_bench.pair import Pair


def fuse(given: Pair, options: Cnmf.Options, context: Context) -> Fusion:
    pair = with_fitted_response(same_area(given, Cnmf.name))
    hsi, msi = (
        np.maximum(part, 0, dtype=float) for part in (pair.hsi[pair.hsi_valid], pair.msi[pair.msi_valid])
    )
    count = min(max(options.endmembers, virtual_dimensionality(hsi)), *hsi.shape)
    sum_weight = 2 * np.sqrt(msi.mean() / 0.7455) / msi.shape[1] ** 3
    grid, reduce = (pair.scale, pair.grid_offset), assumed_reduction(pair)

    def unmix(
        pixels: np.ndarray, abundances: np.ndarray, spectra: np.ndarray, *loops: tuple[str, int]
    ) -> float:
        for order, steps in loops:
            error = multiplicative_updates(pixels, abundances, spectra, order, steps, sum_weight=sum_weight)
        return error

    # With three bands or fewer the MSI cannot steer its own endmembers.
    steps, coupled = options.steps, msi.shape[1] > 3
    endmembers = np.maximum(vca(hsi, count, context.rng(), projective=is_clean(hsi, count)), 1e-6)
    coarse = np.full((len(hsi), count), 1 / count)
    unmix(hsi, coarse, endmembers, ("a", 3 * steps), ("ea", steps))
    maps = np.asarray(enlarge(_as_maps(coarse, pair.hsi_valid), *grid, pair.hsr_shape, "linear"))
    errors = np.full(2, np.inf)
    for cycle in context.steps("Unmixing", options.cycles):
        fine, seen = maps[pair.msi_valid].astype(float), endmembers @ np.maximum(pair.response, 0).T
        msi_error = unmix(msi, fine, seen, ("a", steps), ("ea" if coupled else "a", steps))
        maps = _as_maps(fine, pair.msi_valid)
        coarse = np.maximum(reduce(maps)[pair.hsi_valid], 0, dtype=float)
        hsi_error = unmix(hsi, coarse, endmembers, ("e", steps), ("ae" if coupled else "e", steps))
        context.log(cycle, hsi_rmse=hsi_error, msi_rmse=msi_error)
        errors, previous = np.array([hsi_error, msi_error]), errors
        if (errors > 0.99 * previous).any():
            break
    rows, columns = given.msi_valid.shape
    return Fusion(LazyImage.from_factors(maps[:rows, :columns], endmembers), details={"endmembers": count})


def virtual_dimensionality(pixels: np.ndarray) -> int:
    """The count of signal sources by the test of Harsanyi, Farrand and Chang, at a false-alarm rate of 5%."""
    correlation = np.linalg.eigvalsh(pixels.T @ pixels / len(pixels))
    covariance = np.linalg.eigvalsh(np.atleast_2d(np.cov(pixels.T)))
    threshold = 1.645 * np.sqrt(2 * (correlation**2 + covariance**2) / len(pixels))
    # Eigenvalues that are only rounding errors would pass by chance.
    return int((correlation - covariance > threshold + 1e-12 * correlation[-1]).sum())


def is_clean(pixels: np.ndarray, count: int) -> bool:
    """Whether the SNR exceeds 23 + 10 ln(p) dB, above which the original takes VCA's projective form.

    SNR = (P_p - P p / bands) / (P - P_p), where P is the power, and P_p that of the mean and of p components.
    """
    power = np.mean(np.sum(pixels**2, 1))
    noise = np.linalg.eigvalsh(np.atleast_2d(np.cov(pixels.T, bias=True)))[:-count].sum()
    signal = power - noise - count / pixels.shape[1] * power
    return bool(signal > 10 ** (2.3 + np.log(count)) * noise)


def _as_maps(abundances: np.ndarray, valid: np.ndarray) -> np.ndarray:
    maps = np.zeros((*valid.shape, abundances.shape[1]), np.float32)
    maps[valid] = abundances
    return fill_invalid(maps, valid)
