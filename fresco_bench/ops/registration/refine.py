"""Local refinement: robust Gauss-Newton on the detail that the blurred MSI leaves unexplained in the HSI."""

from dataclasses import replace
from typing import Literal

import numpy as np

from fresco_bench.ops.blur import USUAL_SIGMA
from fresco_bench.ops.filters import _squared_norms, high_pass, smooth
from fresco_bench.ops.pose import Pose, inside, pixel_grid
from fresco_bench.ops.registration._comparison import (
    EVIDENCE_SIGMA,
    MIXING_RIDGE,
    OUTLIER,
    Comparison,
    Misfit,
    compared,
    regressed,
)
from fresco_bench.ops.registration._model import Model
from fresco_bench.ops.registration.views import DETAIL_SIGMA, OVERSAMPLING, View, between, reframed
from fresco_bench.ops.warp import sample

__all__ = ["MIXING_RIDGE", "Freedom", "Matcher"]

Freedom = Literal["shift", "rigid", "similarity", "affine"]

FEWEST_PIXELS = 20
BLUR_STEPS = -0.1, 0.2
"""How far the PSF's variance may change at once, in squared HSI pixels: as far as a linear model holds."""
WIDEST_BLUR = 1.5
"""The PSF's largest deviation, in pixels."""
STALE_BLUR = 0.04
"""A smaller change of it is made to first order, which spares blurring the MSI anew."""
SETTLED, SETTLED_BLUR = 0.002, 1e-3
"""Refinement stops at smaller steps than these."""
FAINT = 0.01
"""The unit of the three limits below, as a share of the mean energy of the HSI's detail."""
PERFECT = 0.1
"""A smaller residual counts as no better, so that rounding does not decide."""
GLARING = 300
"""Stronger detail, such as a cloud's edge, starts with half the weight."""
WHOLE = 0.9
"""A pixel counts if this share of what it sees is valid."""


class Matcher:
    """Compares the images at one resolution. Poses go in and out in original pixels.

    Unless the views' components are `shared`, those of the HSI are first regressed on those of the MSI. `aspect`
    is the height of an HSI pixel in the MSI over its width, which the PSF follows.
    """

    def __init__(
        self, hsi: View, msi: View, scale: float, cell: float, shared: bool = True, aspect: float = 1
    ) -> None:
        self.shared, self.stretches = shared, np.array([aspect, 1 / aspect])
        self.hsi = hsi.reduced(cell)
        self.msi = msi.reduced(self.hsi.factor * scale / msi.factor / OVERSAMPLING)
        self.scale = scale * self.hsi.factor / self.msi.factor
        self.grid = pixel_grid(self.hsi.valid.shape)
        detail = high_pass(self.hsi.image, DETAIL_SIGMA, self.hsi.valid)
        self.floor = FAINT * float((detail**2).sum() / max(self.hsi.valid.sum(), 1) / detail.shape[2]) + 1e-12
        valid = self.msi.valid.astype(np.float32)
        self.cover = valid if self.msi.valid.all() else smooth(valid, 1)
        self._blur_to((USUAL_SIGMA * self.scale) ** 2)

    def refine(self, pose: Pose, freedom: Freedom, rounds: int, fit_blur: bool = False) -> Pose:
        """Improve an affine pose by steps (J'WJ)^-1 J'W r. With `fit_blur` the matcher keeps the blur it finds."""
        local = self._local(pose)
        for _ in range(rounds):
            misfit = self._misfit(local(self.grid))
            if misfit is None:
                break
            centre = self.grid[misfit.covered].mean(0)
            moves = _moves(local.linear, centre, freedom)
            shifts = np.tensordot(self.grid, moves[:, :, :2].T, 1) + moves[:, :, 2].T
            jacobian = misfit.slopes[..., :2] @ shifts.astype(np.float32)
            if fit_blur:
                jacobian = np.concatenate([jacobian, misfit.slopes[..., 2:]], 3)
            step = _solve(jacobian, misfit)
            travel = np.abs(np.tensordot(shifts, step[: len(moves)], 1)[misfit.covered]).max()
            step /= max(1, travel / self.scale)
            local = Pose(local.matrix + np.tensordot(step[: len(moves)], moves, 1))
            change = float(np.clip(step[-1] / self.scale**2, *BLUR_STEPS)) if fit_blur else 0
            if abs(change) > SETTLED_BLUR:
                self._blur_to(float(np.clip(self.variance + change * self.scale**2, 0, self.scale**2)))
            blur_settled = abs(change) < SETTLED_BLUR or self.variance in (0, self.scale**2)
            if travel < SETTLED * self.scale and blur_settled:
                break
        return reframed(local, np.linalg.inv(self.hsi.to_original), self.msi.to_original)

    def compare(self, places: np.ndarray, jacobian: np.ndarray, soft: bool = False) -> Comparison | None:
        """Linearise at these places of the HSI's pixels in the MSI's view, and improve the PSF on the way.

        `jacobian` takes a displacement in the HSI to one in the MSI. None if the images hardly overlap.
        """
        misfit = self._misfit(places)
        if misfit is None:
            return None
        found = compared(misfit, places, jacobian, self.scale, PERFECT * self.floor, soft)
        variance = self.variance / self.scale**2
        wanted = float(np.clip(variance + np.clip(found.widening, *BLUR_STEPS), 0, WIDEST_BLUR**2))
        if abs(wanted - variance) <= STALE_BLUR:
            return found
        self._blur_to(wanted * self.scale**2)
        return replace(found, stale=True)

    def fit_warp(self, pose: Pose, rounds: int) -> Pose:
        """Add the displacement that the images pay for. It is on the grid of this matcher's HSI, in its pixels."""
        local, warp = self._local(pose), np.zeros(self.grid.shape)
        model = Model(warp.shape, np.diag([1 / len(warp), 1 / len(warp), 1]), "shift")
        for _ in range(rounds):
            if comparison := self.compare(Pose(local.matrix)(self.grid + warp), local.linear):
                found = model.explain(comparison.pulls.after(-warp), warp)
                warp += np.clip(
                    found.displacement + model.transforms.displacement(found.parameters) - warp, -1, 1
                )
        return Pose(pose.matrix, warp.astype(np.float32))

    def local(self, pose: Pose) -> Pose:
        """A pose of the original images as one of this matcher's views."""
        return between(pose, self.hsi, self.msi)

    def evidence(self, pose: Pose) -> float:
        """sum(log(detail / residual)^3) over the pixels, of energies in small windows. Near 0 if unrelated."""
        misfit = self._misfit(self._local(pose)(self.grid))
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
        misfit = self._misfit(self._local(pose)(self.grid))
        return 1.0 if misfit is None else misfit.unexplained

    def residual(self, pose: Pose) -> tuple[np.ndarray, float | None]:
        """Each pixel's residual over the typical detail, NaN outside the overlap; and the share unexplained."""
        misfit = self._misfit(self._local(pose)(self.grid))
        if misfit is None:
            return np.full(self.hsi.valid.shape, np.nan, np.float32), None
        energies = _squared_norms(misfit.residual) / (
            (misfit.target[misfit.covered] ** 2).sum(1).mean() + 1e-12
        )
        return np.where(misfit.covered, np.sqrt(energies), np.nan), misfit.unexplained

    def _local(self, pose: Pose) -> Pose:
        """The same for a pose whose displacement field is on this matcher's grid already, as `fit_warp` gives it."""
        on_grid = pose.warp is not None and pose.warp.shape == self.grid.shape
        return Pose(self.local(Pose(pose.matrix)).matrix, pose.warp) if on_grid else self.local(pose)

    def _blur_to(self, variance: float) -> None:
        self.variance = variance
        sigmas = np.sqrt(variance * self.stretches)
        blurred = smooth(self.msi.image, sigmas if np.ptp(sigmas) else sigmas[0])  # One sigma is faster.
        # With the bands first, each step below runs along whole rows.
        planes = np.pad(np.moveaxis(blurred, 2, 0).copy(), ((0, 0), (1, 1), (1, 1)), "edge")
        centre, (down, across) = planes[:, 1:-1, 1:-1], self.stretches.tolist()
        above, below, left, right = (
            planes[:, :-2, 1:-1],
            planes[:, 2:, 1:-1],
            planes[:, 1:-1, :-2],
            planes[:, 1:-1, 2:],
        )
        bend = down * ((above + below) / 2 - centre) + across * ((left + right) / 2 - centre)
        layers = np.vstack([centre, (below - above) / 2, (right - left) / 2, bend, self.cover[None]])
        self.layers = np.moveaxis(layers, 0, 2).copy()

    def _misfit(self, points: np.ndarray) -> Misfit | None:
        covered = inside(points, self.msi.valid.shape, 0.5 * self.scale) & self.hsi.valid
        layers = np.zeros((*covered.shape, self.layers.shape[2]), np.float32)
        layers[covered] = sample(self.layers, points[covered])
        covered &= layers[..., -1] > WHOLE
        if covered.sum() < FEWEST_PIXELS:
            return None
        count = self.msi.image.shape[2]
        both = high_pass(np.dstack([layers[..., :count], self.hsi.image]), DETAIL_SIGMA, covered)
        seen, target = both[..., :count], both[..., count:]
        # A mixing matrix absorbs the gains of the bands and an inexact response.
        inputs, ours = seen[covered].astype(float), target[covered].astype(float)
        energy = np.einsum("ij,ij->i", inputs, inputs) + np.einsum(
            "ij,ij->i", ours[:, :count], ours[:, :count]
        )
        trust, outputs = 1 / (1 + energy[:, None] / (GLARING * count * self.floor)), ours
        for _ in range(3):
            if not self.shared:
                projection = regressed(ours, inputs, trust, 0)
                outputs = ours @ projection
            mixing = regressed(inputs, outputs, trust, np.eye(count))
            errors = outputs - inputs @ mixing
            errors = np.einsum("ij,ij->i", errors, errors)[:, None]
            trust = 1 / (1 + errors / (OUTLIER * np.median(errors) + PERFECT * self.floor))
        if not self.shared:
            target = target @ projection.astype(np.float32)
        weights = np.zeros((*covered.shape, 1), np.float32)
        weights[covered] = trust
        mixing = mixing.astype(np.float32)
        slopes = layers[..., count:-1].reshape(*covered.shape, 3, count) @ mixing
        return Misfit(covered, target, seen @ mixing, weights, slopes.swapaxes(2, 3))


def _moves(linear: np.ndarray, centre: np.ndarray, freedom: Freedom) -> np.ndarray:
    """The `(n, 2, 3)` directions in which a pose's matrix may change."""
    turn = np.array([[0, -1], [1, 0]]) @ linear
    every = list(np.eye(4).reshape(4, 2, 2))
    bends = {"shift": [], "rigid": [turn], "similarity": [turn, linear], "affine": every}[freedom]
    shifts = [np.column_stack([np.zeros((2, 2)), axis]) for axis in np.eye(2)]
    return np.array(shifts + [np.column_stack([bend, -bend @ centre]) for bend in bends])


def _solve(jacobian: np.ndarray, misfit: Misfit) -> np.ndarray:
    rows, columns, _, unknowns = jacobian.shape
    detail = high_pass(jacobian.reshape(rows, columns, -1), DETAIL_SIGMA, misfit.covered)
    root = np.sqrt(misfit.weights[misfit.covered])
    design = (detail[misfit.covered] * root).reshape(-1, unknowns).astype(float)
    normal = design.T @ design
    normal += np.diag(1e-6 * np.diag(normal) + 1e-12)
    return np.linalg.solve(normal, design.T @ (misfit.residual[misfit.covered] * root).ravel())
