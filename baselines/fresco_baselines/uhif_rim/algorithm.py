"""Register, put the pose into the operator, and solve for the coefficients of a small dictionary."""

import numpy as np
from scipy import linalg, sparse

from fresco_baselines import ned
from fresco_baselines.alignment import same_area
from fresco_baselines.solvers import conjugate_gradients, multiplicative_updates
from fresco_baselines.uhif_rim import UhifRim
from fresco_bench.context import Context
from fresco_bench.fusion import Fusion
from fresco_bench.lazy import LazyImage
from fresco_bench.ops.masks import sample_pixels
from fresco_bench.ops.pose import Pose, inside, pixel_grid
from fresco_bench.ops.vca import vca
from fresco_bench.ops.warp import sampling_operator
from fresco_bench.pair import Pair


def fuse(given: Pair, options: UhifRim.Options, context: Context) -> Fusion:
    pair = same_area(given, UhifRim.name)
    pose = ned.register(pair, "ned", options.registration_steps, context)
    atoms = _dictionary(pair, options.atoms, context.rng())
    rows, columns = given.msi_valid.shape
    maps = solve(pair, pose, atoms, options)[:rows, :columns]
    details = {"registration": pose.summary(given.hsi.shape, given.msi.shape)}
    return Fusion(LazyImage.from_factors(maps, atoms), details=details)


def solve(pair: Pair, pose: Pose, atoms: np.ndarray, options: UhifRim.Options) -> np.ndarray:
    """Minimise both fits and the ridge. Diagonalising the spectral side leaves a system per atom."""
    points = pose(pixel_grid(pair.hsi.shape)).reshape(-1, 2)
    sampler = sampling_operator(points, pair.msi.shape, "linear")
    usable = (
        inside(points, pair.msi.shape) & pair.hsi_valid.ravel() & (sampler @ pair.msi_valid.ravel() > 0.99)
    )
    sampler = sparse.diags_array(usable.astype(float)) @ sampler

    def blurred(pixels: np.ndarray) -> np.ndarray:
        return ned.assumed_blur(pixels.reshape(*pair.hsr_shape, -1), int(pair.scale)).reshape(pixels.shape)

    seen, identity = atoms @ pair.response.T, np.eye(len(atoms))
    shifts, axes = linalg.eigh(
        options.msi_weight * seen @ seen.T + options.ridge * identity, atoms @ atoms.T + 1e-10 * identity
    )
    target = blurred(sampler.T @ (pair.hsi.reshape(len(points), -1) @ atoms.T))
    target += options.msi_weight * pair.msi.reshape(len(target), -1) @ seen.T

    def apply(pixels: np.ndarray) -> np.ndarray:
        return shifts * pixels + blurred(sampler.T @ (sampler @ blurred(pixels)))

    solution = conjugate_gradients(apply, target @ axes, np.zeros_like(target), options.solver_steps, 1e-7)
    return (solution @ axes.T).reshape(*pair.hsr_shape, -1).astype(np.float32)


def _dictionary(pair: Pair, count: int, rng: np.random.Generator) -> np.ndarray:
    """Non-negative atoms of unit norm."""
    spectra = np.maximum(sample_pixels(pair.hsi, pair.hsi_valid, 6000, rng), 0, dtype=float)
    atoms = np.maximum(vca(spectra, min(count, *spectra.shape), rng), 1e-4)
    codes = np.full((len(spectra), len(atoms)), 1 / len(atoms))
    for order in ("a", "ea"):
        multiplicative_updates(spectra, codes, atoms, order, 500)
    return atoms / (np.linalg.norm(atoms, axis=1, keepdims=True) + 1e-12)
