"""Local affine registration by normalised edge difference (NED) or normalised total gradient (NTG)."""

from typing import Literal

import numpy as np
from scipy import ndimage

from fresco_bench.context import Context
from fresco_bench.ops.pose import Pose, inside, pixel_grid
from fresco_bench.ops.resample import enlarge, resample
from fresco_bench.ops.warp import sample
from fresco_bench.pair import Pair

Measure = Literal["ned", "ntg"]
RATIO = 1.5


def assumed_blur(image: np.ndarray, scale: int) -> np.ndarray:
    """UHIF-RIM's Gaussian: sigma 3s/8, on the odd size nearest to 3s/2 - 1."""
    return ndimage.gaussian_filter(
        image, 3 * scale / 8, mode="reflect", radius=round(0.75 * scale - 1), axes=(0, 1)
    )


def register(pair: Pair, measure: Measure, steps: int, context: Context) -> Pose:
    """Descend from the identity through a pyramid of the coarse pair, and then of the fine one."""
    scale, offset = int(pair.scale), pair.grid_offset
    fixed = np.dstack([pair.hsi @ pair.response.mean(0), pair.hsi_valid]).astype(np.float32)
    moving = np.dstack([pair.msi.mean(2), pair.msi_valid]).astype(np.float32)
    rows, columns = (scale * np.arange(side) + offset for side in fixed.shape[:2])
    reduced = resample(assumed_blur(moving, scale), rows, columns)
    enlarged = np.asarray(enlarge(fixed, scale, offset, pair.hsr_shape))
    levels = [
        *_pyramid(np.dstack([fixed, reduced]), min(fixed.shape[:2]) / 16),
        *_pyramid(np.dstack([enlarged, moving]), scale),
    ]
    affine, side = np.eye(2, 3), len(levels[0])
    for index in context.steps("Registering", len(levels)):
        affine[:, 2] *= len(levels[index]) / side
        affine = _descend(levels[index], affine, measure, steps)
        side, steps = len(levels[index]), int(np.ceil(steps / RATIO))
    inverse, centre = np.linalg.inv(affine[:, :2]), (np.array(pair.hsr_shape) - 1) / 2
    return Pose(np.column_stack([scale * inverse, centre + inverse @ (offset - centre - affine[:, 2])]))


def dissimilarity(warped: np.ndarray, fixed: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray]:
    """The measure, and its derivative by `warped` times its denominator."""
    difference, size, other = (np.sqrt(part**2 + 0.01**2) for part in (warped - fixed, warped, fixed))
    value = float((weights * difference).sum() / (weights * (size + other)).sum())
    return value, weights * ((warped - fixed) / difference - value * warped / size)


def _pyramid(stack: np.ndarray, reduction: float) -> list[np.ndarray]:
    levels = [stack]
    for _ in range(int(np.log(max(reduction, 1)) / np.log(RATIO))):
        smoothed = ndimage.gaussian_filter(levels[0], 0.707, radius=1, axes=(0, 1))
        counts = [(side, round(side / RATIO)) for side in smoothed.shape[:2]]
        rows, columns = ((np.arange(n) + 0.5) * side / n - 0.5 for side, n in counts)
        levels.insert(0, resample(smoothed, rows, columns, "linear"))
    return levels


def _slopes(image: np.ndarray) -> np.ndarray:
    return np.stack(np.gradient(image, axis=(0, 1)), -1)


def _descend(level: np.ndarray, affine: np.ndarray, measure: Measure, steps: int) -> np.ndarray:
    """`level` holds the fixed image, its mask, the moving image and its mask."""
    features = _slopes(level[..., ::2])
    if measure == "ned":
        features = np.linalg.norm(features, axis=3, keepdims=True)
        features -= features.min()
    fixed, moving = np.moveaxis(features / (np.abs(features).max() + 1e-12), 2, 0)
    shape, count = np.array(level.shape[:2]), fixed.shape[2]
    layers = np.dstack([moving, _slopes(moving).reshape(*shape, -1), 1 - level[..., 3]])
    centre = (shape - 1) / 2
    points = pixel_grid(level.shape) - centre
    basis = np.dstack([points / centre, np.ones(shape)]).reshape(-1, 3)
    for _ in range(steps):
        inverse = np.linalg.inv(affine[:, :2])
        source = (points - affine[:, 2]) @ inverse.T + centre
        warped = sample(layers, source)
        seen = warped[..., :count] if measure == "ned" else warped[..., :count] @ inverse
        weights = (level[..., 1:2] > 0.5) & (warped[..., -1:] < 0.5) & inside(source, level.shape)[..., None]
        if not weights.any():
            break
        pull = dissimilarity(seen, fixed, weights)[1]
        along = np.einsum("ijc,ijca->ija", pull, warped[..., count:-1].reshape(*shape, count, 2))
        gradient = along.reshape(-1, 2).T @ basis / len(basis)
        if np.abs(gradient).max() < 1e-6:
            break
        affine = affine + 0.5 / shape.max() * gradient / np.abs(gradient).max()
    return affine
