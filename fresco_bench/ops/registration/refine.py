"""Local refinement: robust Gauss-Newton on the detail that the blurred MSI leaves unexplained in the HSI."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import ndimage

from fresco_bench.ops.blur import USUAL_SIGMA
from fresco_bench.ops.filters import high_pass, smooth
from fresco_bench.ops.pose import Pose, inside, pixel_grid
from fresco_bench.ops.registration.views import DETAIL_SIGMA, OVERSAMPLING, View, reframed
from fresco_bench.ops.warp import sample

Freedom = Literal["shift", "rigid", "similarity", "affine"]

FEWEST_PIXELS = 20
WARP_SIGMA = 3.0
"""The smoothness of the residual warp, in HSI pixels."""
WARP_STIFFNESS = 0.02
"""Ties the warp to its surroundings, against the mean pull of the images. It rules where they are flat."""
WARP_STEP = 0.5
"""In HSI pixels: as far as a linear model of the image holds."""
BLUR_STEPS = -0.1, 0.2
"""The same for the blur's variance, in squared HSI pixels."""
SETTLED, SETTLED_BLUR = 0.002, 1e-3
"""Refinement stops at smaller steps than these."""
FAINT = 0.01
"""The unit of the three limits below, as a share of the mean energy of the HSI's detail."""
PERFECT = 0.1
"""A smaller residual counts as no better, so that rounding does not decide."""
GLARING = 300
"""Stronger detail, such as a cloud's edge, starts with half the weight."""
OUTLIER = 6
"""A squared residual this many times the median halves a pixel's weight."""
MIXING_RIDGE = 1e-4
"""Draws the mixing of components towards none, where the overlap does not fix it."""
EVIDENCE_SIGMA = 1.5
WHOLE = 0.9
"""A pixel counts if this share of what it sees is valid."""


@dataclass(frozen=True)
class _Misfit:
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


class Matcher:
    """Compares the images at one resolution. Poses go in and out in original pixels."""

    def __init__(self, hsi: View, msi: View, scale: float, cell: float) -> None:
        self.hsi = hsi.reduced(cell)
        self.msi = msi.reduced(self.hsi.factor * scale / msi.factor / OVERSAMPLING)
        self.scale = scale * self.hsi.factor / self.msi.factor
        self.grid = pixel_grid(self.hsi.valid.shape)
        detail = high_pass(self.hsi.image, DETAIL_SIGMA, self.hsi.valid)
        self.floor = FAINT * float((detail**2).sum() / max(self.hsi.valid.sum(), 1) / detail.shape[2]) + 1e-12
        self._blur_to((USUAL_SIGMA * self.scale) ** 2)

    def refine(self, pose: Pose, freedom: Freedom, rounds: int, fit_blur: bool = False) -> Pose:
        """Improve an affine pose by steps (J'WJ)^-1 J'W r. With `fit_blur` the matcher keeps the blur it finds."""
        local = self._local(pose)
        for _ in range(rounds):
            misfit = self._misfit(local)
            if misfit is None:
                break
            centre = self.grid[misfit.covered].mean(0)
            moves = _moves(local.linear, centre, freedom)
            shifts = moves[:, :, :2] @ self.grid[..., None, :, None] + moves[:, :, 2:]
            jacobian = misfit.slopes[..., :2] @ shifts[..., 0].swapaxes(2, 3).astype(np.float32)
            if fit_blur:
                jacobian = np.concatenate([jacobian, misfit.slopes[..., 2:]], 3)
            step = _solve(jacobian, misfit)
            travel = np.abs(np.tensordot(shifts[misfit.covered][..., 0], step[: len(moves)], (1, 0))).max()
            step /= max(1, travel / self.scale)
            local = Pose(local.matrix + np.tensordot(step[: len(moves)], moves, 1))
            change = float(np.clip(step[-1] / self.scale**2, *BLUR_STEPS)) if fit_blur else 0
            if abs(change) > SETTLED_BLUR:
                self._blur_to(float(np.clip(self.variance + change * self.scale**2, 0, self.scale**2)))
            blur_settled = abs(change) < SETTLED_BLUR or self.variance in (0, self.scale**2)
            if travel < SETTLED * self.scale and blur_settled:
                break
        return reframed(local, np.linalg.inv(self.hsi.to_original), self.msi.to_original)

    def fit_warp(self, pose: Pose, rounds: int) -> Pose:
        """Add a smooth warp, by Lucas-Kanade steps. It is on the grid of this matcher's HSI, in its pixels."""
        local, warp = self._local(pose), np.zeros(self.grid.shape, np.float32)
        for _ in range(rounds):
            misfit = self._misfit(Pose(local.matrix, warp))
            if misfit is None:
                break
            slopes = misfit.slopes[..., :2] @ local.linear.astype(np.float32)
            weighted = (slopes * misfit.weights[..., None]).swapaxes(2, 3)
            normal = weighted @ slopes
            # Solving for the whole warp, not for its change, keeps noise from building up over the rounds.
            pull = weighted @ misfit.residual[..., None] + normal @ warp[..., None]
            stiffness = (
                WARP_STIFFNESS * np.trace(normal[misfit.covered].mean(0)) * np.eye(2, dtype=np.float32)
                + 1e-12
            )
            around = smooth(warp, 2 * WARP_SIGMA)[..., None]
            normal, pull = (
                smooth(normal, WARP_SIGMA) + stiffness,
                smooth(pull, WARP_SIGMA) + stiffness @ around,
            )
            warp = warp + np.clip(np.linalg.solve(normal, pull)[..., 0] - warp, -WARP_STEP, WARP_STEP)
        return Pose(pose.matrix, warp)

    def evidence(self, pose: Pose) -> float:
        """sum(log(detail / residual)^3) over the pixels, of energies in small windows. Near 0 if unrelated."""
        misfit = self._misfit(self._local(pose))
        if misfit is None:
            return 0.0
        before, after = (
            smooth(energy, EVIDENCE_SIGMA, misfit.covered)[misfit.covered] + PERFECT * self.floor
            for energy in (misfit.target**2, misfit.residual**2)
        )
        # The cube favours a close match in every component over the loose one that a single edge can give.
        return float((np.maximum(np.log(before / after), 0).mean(1) ** 3).sum())

    def unexplained(self, pose: Pose) -> float:
        """The share of the HSI's detail that the MSI does not explain, with outliers weighted down."""
        misfit = self._misfit(self._local(pose))
        if misfit is None:
            return 1.0
        residual, target = ((misfit.weights * part**2).sum() for part in (misfit.residual, misfit.target))
        return float((residual + 1e-12) / (target + 1e-12))

    def _local(self, pose: Pose) -> Pose:
        return Pose(
            reframed(pose, self.hsi.to_original, np.linalg.inv(self.msi.to_original)).matrix, pose.warp
        )

    def _blur_to(self, variance: float) -> None:
        self.variance = variance
        blurred = smooth(self.msi.image, np.sqrt(variance))
        slopes = [ndimage.correlate1d(blurred, [-0.5, 0, 0.5], axis, mode="nearest") for axis in (0, 1)]
        bends = [ndimage.correlate1d(blurred, [0.5, -1, 0.5], axis, mode="nearest") for axis in (0, 1)]
        self.layers = np.dstack([blurred, *slopes, sum(bends), smooth(self.msi.valid.astype("f"), 1)])

    def _misfit(self, local: Pose) -> _Misfit | None:
        points = local(self.grid)
        covered = inside(points, self.msi.valid.shape, 0.5 * self.scale) & self.hsi.valid
        layers = np.zeros((*covered.shape, self.layers.shape[2]), np.float32)
        layers[covered] = sample(self.layers, points[covered])
        covered &= layers[..., -1] > WHOLE
        if covered.sum() < FEWEST_PIXELS:
            return None
        count = self.hsi.image.shape[2]
        target, seen = np.split(
            high_pass(np.dstack([self.hsi.image, layers[..., :count]]), DETAIL_SIGMA, covered), 2, 2
        )
        # A mixing matrix absorbs the gains of the bands and an inexact response.
        inputs, outputs = seen[covered].astype(float), target[covered]
        trust = 1 / (1 + (inputs**2 + outputs**2).sum(1, keepdims=True) / (GLARING * count * self.floor))
        for _ in range(3):
            gram = (inputs * trust).T @ inputs
            ridge = (MIXING_RIDGE * np.trace(gram) + 1e-12) * np.eye(count)
            mixing = np.linalg.solve(gram + ridge, (inputs * trust).T @ outputs + ridge)
            errors = ((outputs - inputs @ mixing) ** 2).sum(1, keepdims=True)
            trust = 1 / (1 + errors / (OUTLIER * np.median(errors) + PERFECT * self.floor))
        weights = np.zeros((*covered.shape, 1), np.float32)
        weights[covered] = trust
        mixing = mixing.astype(np.float32)
        slopes = layers[..., count:-1].reshape(*covered.shape, 3, count) @ mixing
        return _Misfit(covered, target, seen @ mixing, weights, slopes.swapaxes(2, 3))


def _moves(linear: np.ndarray, centre: np.ndarray, freedom: Freedom) -> np.ndarray:
    """The `(n, 2, 3)` directions in which a pose's matrix may change."""
    turn = np.array([[0, -1], [1, 0]]) @ linear
    every = list(np.eye(4).reshape(4, 2, 2))
    bends = {"shift": [], "rigid": [turn], "similarity": [turn, linear], "affine": every}[freedom]
    shifts = [np.column_stack([np.zeros((2, 2)), axis]) for axis in np.eye(2)]
    return np.array(shifts + [np.column_stack([bend, -bend @ centre]) for bend in bends])


def _solve(jacobian: np.ndarray, misfit: _Misfit) -> np.ndarray:
    rows, columns, _, unknowns = jacobian.shape
    detail = high_pass(jacobian.reshape(rows, columns, -1), DETAIL_SIGMA, misfit.covered)
    root = np.sqrt(misfit.weights[misfit.covered])
    design = (detail[misfit.covered] * root).reshape(-1, unknowns).astype(float)
    normal = design.T @ design
    normal += np.diag(1e-6 * np.diag(normal) + 1e-12)
    return np.linalg.solve(normal, design.T @ (misfit.residual[misfit.covered] * root).ravel())
