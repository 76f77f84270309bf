"""Choosing the windows of a large pair on which methods are validated."""

from dataclasses import replace

import numpy as np

from fresco_bench.benchmark.validation.likeness import noise_deviations, nyquist_gain
from fresco_bench.engine.common_area import on_valid
from fresco_bench.errors import InputError
from fresco_bench.ops.pose import Pose, pixel_grid
from fresco_bench.ops.registration import register
from fresco_bench.pair import Pair
from fresco_bench.scene import RealPair
from fresco_bench.simulation.normalising import checksum
from fresco_bench.simulation.wald import AMPLE_SIDE, by_walds_protocol, reduction_factor

MOST_WINDOWS = 3
RESULT_SIDE = 256
"""About the side of each run's result, in fine pixels. It trades time against a steadier ranking."""
LARGEST_SIDE = 64
"""Of a reduced HSI."""
MARGIN = 0.1
"""The MSI is cut this share wider than a window, so that a method has to find the pose itself."""
NEARLY_AS_GOOD = 0.9
"""A window is a candidate if it has this share of the usable pixels of the best one."""


def reduced_windows(pair: Pair, factor: int | None) -> tuple[list[RealPair], float]:
    """The windows under Wald's protocol, and by what their values were divided to stay within 1."""
    if factor is not None and factor < 2:
        raise InputError(f"The reduction factor is {factor}. Give at least 2, or leave it out.")
    shape = np.array(pair.hsi.shape[:2])
    shared = np.minimum(shape, np.array(pair.msi.shape[:2]) / pair.scale).astype(int)
    factor = factor or reduction_factor(pair.scale, tuple(shared.tolist()))
    side = factor * int(np.clip(RESULT_SIDE / pair.scale, AMPLE_SIDE, LARGEST_SIDE))
    sides = np.where(shape < 1.5 * side, shape, side)
    pose = _pose(pair)
    if (sides == shape).all() and max(pair.msi.shape[:2]) <= 2 * pair.scale * sides.max():
        parts = {"the whole pair": (pair, pose)}
    else:
        parts = {
            f"HSI rows {row} to {row + sides[0] - 1}, columns {column} to {column + sides[1] - 1}": _cut(
                pair, pose, np.array([row, column]), sides
            )
            for row, column in _corners(_usable(pair, pose), sides)
        }
    divisor = max(1, *(float(part.hsi.max()) for part, _ in parts.values()))
    return [
        _alike(name, replace(part, hsi=part.hsi / divisor, msi=part.msi / divisor), its_pose, factor)
        for name, (part, its_pose) in parts.items()
    ], divisor


def _alike(name: str, pair: Pair, pose: Pose | None, factor: int) -> RealPair:
    """Reduced with the pair's own blur. Reducing by f keeps about 1 / f^2 of the noise; the rest is put back."""
    scene, rng = by_walds_protocol(name, pair, factor, nyquist_gain(pair, pose)), np.random.default_rng(0)

    def noisy(reduced: np.ndarray, image: np.ndarray, valid: np.ndarray, by: float) -> np.ndarray:
        deviations = noise_deviations(image, valid) * np.sqrt(1 - by**-2)
        return rng.normal(reduced, deviations).astype(np.float32)

    hsi = noisy(scene.pair.hsi, pair.hsi, pair.hsi_valid, factor)
    msi = noisy(scene.pair.msi, pair.msi, pair.msi_valid, min(factor, pair.scale))
    digest = checksum(hsi, msi, np.frombuffer(scene.checksum.encode(), np.uint8))
    return replace(scene, pair=replace(scene.pair, hsi=hsi, msi=msi), checksum=digest)


def _pose(pair: Pair) -> Pose | None:
    """For cutting and blurring alone. Having come from the reference, it is not passed on to any method."""
    return register(pair).pose or (None if pair.pose_hint is None else Pose(pair.pose_hint))


def _usable(pair: Pair, pose: Pose | None) -> np.ndarray:
    """The HSI's valid pixels: those that the MSI shows, if there are any."""
    if pose is None:
        return pair.hsi_valid
    shown = pair.hsi_valid & on_valid(pose(pixel_grid(pair.hsi.shape)), pair.msi_valid)
    return shown if shown.any() else pair.hsi_valid


def _corners(usable: np.ndarray, sides: np.ndarray) -> list[np.ndarray]:
    """Windows that are nearly as usable as any, far apart, and without a pixel in common."""
    down, across = (
        np.linspace(0, size - side, 1 + 4 * size // side).astype(int)
        for size, side in zip(usable.shape, sides, strict=True)
    )
    corners = np.array([(row, column) for row in down for column in across])
    shares = np.array([usable[tuple(map(slice, corner, corner + sides))].mean() for corner in corners])
    chosen, corners = [corners[shares.argmax()]], corners[shares >= NEARLY_AS_GOOD * shares.max()]
    while len(chosen) < MOST_WINDOWS:
        distances = (np.abs(corners[:, None] - chosen) / sides).max(2).min(1)
        if distances.max() < 1:
            break
        chosen.append(corners[distances.argmax()])
    return chosen


def _cut(pair: Pair, pose: Pose | None, corner: np.ndarray, sides: np.ndarray) -> tuple[Pair, Pose | None]:
    """With the MSI around the window or, if it does not show that, as much around its own valid middle."""
    reach = np.full(2, pair.scale * sides.max() / 2)
    valid = np.argwhere(pair.msi_valid)
    middle = valid[np.abs(valid - valid.mean(0)).sum(1).argmin()]
    if pose is not None:
        outline = pose(corner - 0.5 + sides * np.array([[0, 0], [0, 1], [1, 0], [1, 1]]))
        if ((valid >= outline.min(0)) & (valid <= outline.max(0))).all(1).any():
            middle, reach = outline.mean(0), np.ptp(outline, axis=0) / 2
    reach = reach * (1 + 2 * MARGIN)
    start, stop = np.clip([middle - reach, middle + reach + 1], 0, pair.msi.shape[:2]).astype(int)
    coarse, fine = tuple(map(slice, corner, corner + sides)), tuple(map(slice, start, stop))

    def moved(matrix: np.ndarray) -> np.ndarray:
        return np.column_stack([matrix[:, :2], Pose(matrix)(corner) - start])

    part = replace(
        pair,
        hsi=pair.hsi[coarse],
        msi=pair.msi[fine],
        hsi_mask=pair.hsi_valid[coarse],
        msi_mask=pair.msi_valid[fine],
        pose_hint=None if pair.pose_hint is None else moved(pair.pose_hint),
    )
    return part, pose and Pose(moved(pose.matrix), None if pose.warp is None else pose.warp[coarse])
