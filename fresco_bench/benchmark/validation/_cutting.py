"""Cutting a large pair into a few windows, each with the transform that holds within it."""

from dataclasses import replace

import numpy as np

from fresco_bench.engine.common_area import on_valid
from fresco_bench.ops.pose import Pose, pixel_grid
from fresco_bench.pair import Pair

MOST_WINDOWS = 3
MARGIN = 0.1
"""The MSI is cut this share wider than a window, so that a method has to find the transform itself."""
NEARLY_AS_GOOD = 0.9
"""A window is a candidate if it has this share of the usable pixels of the best one."""


def cut_windows(
    pair: Pair, pose: Pose | None, side: int, cells: int = 1
) -> dict[str, tuple[Pair, Pose | None]]:
    """By name, windows of about `side` HSI pixels. A pair that is not much larger stays whole.

    The names count in the HSI as it was given, which had `cells` for each pixel of this one.
    """
    shape = np.array(pair.hsi.shape[:2])
    sides = np.where(shape < 1.5 * side, shape, side)
    if (sides == shape).all() and max(pair.msi.shape[:2]) <= 2 * pair.scale * sides.max():
        return {"the whole pair": (pair, pose)}
    windows = {}
    for corner in _corners(_usable(pair, pose), sides):
        (top, left), (bottom, right) = cells * corner, cells * (corner + sides) - 1
        windows[f"HSI rows {top} to {bottom}, columns {left} to {right}"] = _cut(pair, pose, corner, sides)
    return windows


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
        # Every pixel's corner, since a displacement field can bulge between the window's own.
        outline = pose(corner - 0.5 + pixel_grid(tuple(sides + 1))).reshape(-1, 2)
        if ((valid >= outline.min(0)) & (valid <= outline.max(0))).all(1).any():
            middle, reach = (outline.min(0) + outline.max(0)) / 2, np.ptp(outline, axis=0) / 2
    reach = reach * (1 + 2 * MARGIN)
    start, stop = np.clip([middle - reach, middle + reach + 1], 0, pair.msi.shape[:2]).astype(int)
    coarse, fine = tuple(map(slice, corner, corner + sides)), tuple(map(slice, start, stop))

    def moved(whole: Pose) -> Pose:
        own = whole.on_grid(tuple(sides), origin=corner)
        return Pose(np.column_stack([own.linear, own.matrix[:, 2] - start]), own.warp)

    hint = pair.hinted_pose and moved(pair.hinted_pose)
    part = replace(
        pair,
        hsi=pair.hsi[coarse],
        msi=pair.msi[fine],
        hsi_mask=pair.hsi_valid[coarse],
        msi_mask=pair.msi_valid[fine],
        pose_hint=hint.matrix if hint else None,
        hint_warp=hint.warp if hint else None,
    )
    return part, pose and moved(pose)
