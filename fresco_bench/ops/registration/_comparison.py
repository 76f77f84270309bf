"""The two images at one placement, and what their residual says of each pixel's displacement and of the PSF."""

from dataclasses import dataclass

import numpy as np

from fresco_bench.ops._pulls import Pulls
from fresco_bench.ops.filters import high_pass, smooth
from fresco_bench.ops.registration.views import DETAIL_SIGMA

PASSED = 0.85
"""The share of an edge's slope that is detail. Less takes longer steps; under 0.71 they could diverge."""
SOFTNESS = 0.7
"""In pixels. Smoothing both images by this widens the displacement that a step can see."""
OUTLIER = 6
"""A squared residual this many times the median halves a pixel's weight."""
MIXING_RIDGE = 1e-4
"""Draws the mixing of components towards none, where the overlap does not fix it."""
EVIDENCE_SIGMA = 1.5
"""In pixels: the surroundings by which a pixel is judged."""


@dataclass(frozen=True)
class Misfit:
    """The two images at one pose, on the HSI's grid. Details are zero outside the overlap."""

    covered: np.ndarray
    target: np.ndarray
    prediction: np.ndarray
    weights: np.ndarray
    slopes: np.ndarray
    """`(rows, columns, components, 3)`: the prediction's derivatives by MSI row, column and blur variance."""

    @property
    def residual(self) -> np.ndarray:
        return self.target - self.prediction

    @property
    def unexplained(self) -> float:
        residual, target = ((self.weights * part**2).sum() for part in (self.residual, self.target))
        return float((residual + 1e-12) / (target + 1e-12))


@dataclass(frozen=True)
class Comparison:
    """What the two images say at one placement."""

    covered: np.ndarray
    details: tuple[np.ndarray, np.ndarray]
    """The HSI's, and what the MSI predicts of it."""
    pulls: Pulls
    unexplained: float
    """The share of the HSI's detail that the MSI does not explain, with outliers weighted down."""
    widening: float
    """What the PSF's variance lacks, in squared pixels."""
    stale: bool = False
    """Whether the PSF has been changed since."""


def compared(
    misfit: Misfit, places: np.ndarray, jacobian: np.ndarray, scale: float, floor: float, soft: bool
) -> Comparison:
    """`jacobian` takes a displacement in the HSI to one in the MSI, and `floor` is the least residual that counts."""
    covered, count = misfit.covered, misfit.target.shape[2]
    down, across, widening = np.moveaxis(misfit.slopes, 3, 0)
    # A PSF that is wider along one axis would otherwise push the two sides of a line apart.
    bends = [_bend(misfit.prediction, covered, axis) for axis in (0, 1)]
    bends.append(_strained(misfit, bends, places @ np.linalg.inv(jacobian).T))
    layers = np.dstack([misfit.residual, down, across, high_pass(widening, DETAIL_SIGMA, covered), *bends])
    layers = (smooth(layers, SOFTNESS, covered) if soft else layers)[covered].reshape(-1, 7, count)
    weights = misfit.weights[covered]
    # Each component counts by how well it is explained.
    errors = (weights * layers[:, 0]).T @ layers[:, 0] / weights.sum()
    errors += (floor + 0.01 * np.trace(errors)) * np.eye(count)
    whitening = np.linalg.inv(np.linalg.cholesky(errors)).T.astype(np.float32)
    whitened = (layers.reshape(-1, count) @ whitening).reshape(layers.shape)
    residual, down, across, *widenings = whitened.swapaxes(0, 1)
    design = np.stack([scale**2 * widenings[0], *widenings[1:]], 2).reshape(-1, 4)
    changes = regressed(design, residual.reshape(-1, 1), np.repeat(weights, count, 0), 0)[:, 0]
    residual = residual - (design @ changes.astype(np.float32)).reshape(residual.shape)

    # A cloud or changed ground is a region, so a pixel is judged with its neighbours.
    energy = np.zeros(covered.shape, np.float32)
    energy[covered] = np.einsum("ij,ij->i", residual, residual)
    energy = (energy + smooth(energy, EVIDENCE_SIGMA, covered))[covered]
    weights = 1 / (1 + energy[:, None] / (OUTLIER * np.median(energy) + 1))
    (a, b), (c, d) = jacobian.tolist()
    # The slopes are not high-passed as the residual is, since flat ground beside an edge would then pull.
    parts = np.zeros((3, *covered.shape, count), np.float32)
    parts[:, covered] = np.sqrt(weights) * np.array([a * down + c * across, b * down + d * across, residual])
    parts[:2] *= PASSED
    pulls = Pulls.of(np.moveaxis(parts[:2], 0, -1), parts[2] / PASSED)
    return Comparison(
        covered,
        (misfit.target, misfit.prediction),
        pulls,
        misfit.unexplained,
        float(changes[0]),
    )


def _strained(misfit: Misfit, bends: list[np.ndarray], places: np.ndarray) -> np.ndarray:
    """A pixel that is stretched sees more ground. Per unit of the PSF's variance, that adds (I - (J'J)^-1) : H / 2.

    J is the Jacobian of the places, and H the prediction's Hessian.
    """
    if min(places.shape[:2]) < 2:
        return np.zeros_like(bends[0])
    down, across = np.gradient(places.astype(np.float32), axis=(0, 1))
    rows, both, columns = (
        np.einsum("ijk,ijk->ij", *pair)[..., None]
        for pair in ((down, down), (down, across), (across, across))
    )
    area = np.maximum(rows * columns - both**2, 0.1)
    twist = np.gradient(np.gradient(misfit.prediction, axis=0), axis=1)
    return (1 - columns / area) * bends[0] + (1 - rows / area) * bends[1] + both / area * twist


def _bend(image: np.ndarray, valid: np.ndarray, axis: int) -> np.ndarray:
    """Half the second difference along an axis: the derivative by the variance of a blur along it."""
    image, valid = image.swapaxes(0, axis), valid.swapaxes(0, axis)
    steps = np.diff(image, axis=0) * (valid[1:] & valid[:-1])[..., None] / 2
    return np.diff(steps, axis=0, prepend=np.float32(0), append=np.float32(0)).swapaxes(0, axis)


def regressed(
    inputs: np.ndarray, outputs: np.ndarray, weights: np.ndarray, prior: np.ndarray | float
) -> np.ndarray:
    weighted = (inputs * weights).T
    gram = weighted @ inputs
    ridge = MIXING_RIDGE * np.trace(gram) + 1e-12
    return np.linalg.solve(gram + ridge * np.eye(len(gram)), weighted @ outputs + ridge * prior)
