"""Warp the HSI into the MSI's frame, then fit CP models that share their spectral factor."""

import numpy as np
from scipy import linalg

from fresco_baselines import ned
from fresco_baselines.alignment import same_area
from fresco_baselines.nbfusion import NbFusion
from fresco_bench.context import Context
from fresco_bench.errors import UnsupportedPairError
from fresco_bench.fusion import Fusion
from fresco_bench.lazy import LazyImage
from fresco_bench.ops.masks import fill_invalid
from fresco_bench.ops.pose import inside, pixel_grid
from fresco_bench.ops.warp import sample
from fresco_bench.pair import Pair

RIDGE = 1e-5
"""As a share of a Gram matrix's diagonal. It keeps terms from growing in pairs that cancel."""

Spatial = tuple[np.ndarray, np.ndarray]
"""The factors down the rows and across the columns, each `(side, rank)`."""


def fuse(given: Pair, options: NbFusion.Options, context: Context) -> Fusion:
    pair, scale = same_area(given, NbFusion.name), int(given.scale)
    pose = ned.register(pair, options.measure, options.registration_steps, context)
    # The start takes block means of the MSI's factors, so the HSI is read at the centres of those blocks.
    points = pose.invert(scale * pixel_grid(pair.hsi.shape) + (scale - 1) / 2)
    covered = inside(points, pair.hsi.shape) & (
        sample(pair.hsi_valid[..., None], points, "nearest")[..., 0] > 0.5
    )
    if not covered.any():
        raise UnsupportedPairError(
            f"{NbFusion.name} registered the HSI outside the MSI. Align the pair roughly first."
        )
    hsi, msi = fill_invalid(sample(pair.hsi, points), covered).astype(float), pair.msi.astype(float)
    rank = max(1, min(options.rank, covered.size // 4))

    rng = context.rng()
    fine = rng.normal(size=(len(msi), rank)), rng.normal(size=(msi.shape[1], rank))
    for _ in context.steps("CP of the MSI", options.start_steps):
        fine = spatial_factors(msi, fine, _solve(*normal_equations(msi, fine)))
    coarse = fine[0].reshape(-1, scale, rank).mean(1), fine[1].reshape(-1, scale, rank).mean(1)
    spectra = _solve(*normal_equations(hsi, coarse))
    for _ in context.steps("Blind STEREO", options.sweeps):
        coarse = spatial_factors(hsi, coarse, spectra)
        spectra = coupled_spectra(hsi, coarse, msi, fine, pair.response)
        fine = spatial_factors(msi, fine, pair.response @ spectra)
        spectra = coupled_spectra(hsi, coarse, msi, fine, pair.response)

    rows, columns = given.msi_valid.shape
    down, across, bands = (factor.astype(np.float32) for factor in (fine[0], fine[1][:columns], spectra))
    sri = LazyImage(
        (rows, columns, len(bands)),
        lambda start, stop: np.stack([across * row @ bands.T for row in down[start:stop]]),
    )
    details = {
        "registration": pose.summary(given.hsi.shape, given.msi.shape),
        "uncovered_share": 1 - covered.mean(),
    }
    return Fusion(sri, details=details | {"rank": rank})


def normal_equations(image: np.ndarray, spatial: Spatial) -> tuple[np.ndarray, np.ndarray]:
    """The Gram matrix and the `(bands, rank)` right side for the spectral factor."""
    down, across = spatial
    return (down.T @ down) * (across.T @ across), np.einsum(
        "jkf,jf->kf", np.tensordot(image, down, (0, 0)), across
    )


def spatial_factors(image: np.ndarray, spatial: Spatial, spectra: np.ndarray) -> Spatial:
    """One least-squares update of each."""
    down = _solve(*normal_equations(image.transpose(1, 2, 0), (spatial[1], spectra)))
    return down, _solve(*normal_equations(image.transpose(0, 2, 1), (down, spectra)))


def coupled_spectra(
    hsi: np.ndarray, coarse: Spatial, msi: np.ndarray, fine: Spatial, response: np.ndarray
) -> np.ndarray:
    """The spectral factor that fits both images: a Sylvester equation, split along the response's axes."""
    (hsi_gram, hsi_side), (msi_gram, msi_side) = normal_equations(hsi, coarse), normal_equations(msi, fine)
    _, gains, axes = np.linalg.svd(response.astype(float))
    sides = axes @ (hsi_side + response.T @ msi_side)
    turned = _solve(hsi_gram, sides)
    for index, gain in enumerate(gains):
        turned[index] = _solve(gain**2 * msi_gram + hsi_gram, sides[index])
    return axes.T @ turned


def _solve(gram: np.ndarray, sides: np.ndarray) -> np.ndarray:
    return linalg.cho_solve(linalg.cho_factor(gram + np.diag(RIDGE * gram.diagonal() + 1e-30)), sides.T).T
