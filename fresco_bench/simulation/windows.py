"""Placing two windows in a scene, and cutting them out."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from fresco_bench.errors import InputError
from fresco_bench.ops.pose import inside, pixel_grid
from fresco_bench.scene import Scene, Window
from fresco_bench.simulation.protocol import Misalignment

FEWEST_HSI_PIXELS = 2
"""Along each side."""


def default_windows(shape: tuple[int, ...]) -> tuple[Window, Window]:
    """The MSI's and the HSI's window for a scene that names none: overlapping, the MSI's turned by 90°."""
    rows, columns = (min(round(0.8 * side), 400) for side in shape[:2])
    down, across = min(shape[0] - rows, rows // 4), min(shape[1] - columns, columns // 10)
    top, left = (shape[0] - rows - down) // 2, (shape[1] - columns - across) // 2
    return Window(top, left, rows, columns, 90), Window(top + down, left + across, rows, columns)


def place(scene: Scene, pose: Misalignment | None, scale: int) -> tuple[Window, Window]:
    """The MSI's and the HSI's window. The HSI's sides are multiples of the scale."""
    msi, hsi = (scene.msi_window, scene.hsi_window) if pose is None else _posed(scene, pose, scale)
    hsi = replace(hsi, rows=hsi.rows - hsi.rows % scale, columns=hsi.columns - hsi.columns % scale)
    if min(hsi.rows, hsi.columns) < FEWEST_HSI_PIXELS * scale:
        rows, columns = scene.data.shape[:2]
        raise InputError(
            f"{scene.name} has {rows}x{columns} pixels, too few for an HSI at scale {scale}"
            f"{'' if pose is None else ' in this pose'}. Use a smaller scale or shift, or a larger scene."
        )
    return msi, hsi


def _posed(scene: Scene, pose: Misalignment, scale: int) -> tuple[Window, Window]:
    """Square windows, as near in size and place to the dataset's MSI window as the scene allows."""
    shape, home = np.array(scene.data.shape[:2]), scene.msi_window
    along = np.array([1, 0] if shape[0] > shape[1] else [0, 1])
    turn = np.radians(pose.angle if pose.room is None else 45)
    widening = abs(np.cos(turn)) + abs(np.sin(turn))
    for side in range(min(home.rows, home.columns) // scale * scale, 0, -scale):
        corners = int(np.ceil((side - 1) * (widening - 1) / 2 - 1e-9))
        reach = along * round(min(max(pose.shift, pose.room or 0), shape.max()) * side)
        first = np.maximum(corners - (0 if pose.room is not None else reach), 0) * np.ones(2, int)
        last = shape - side - reach - corners
        if (first <= last).all():
            corner = np.clip([home.row, home.column], first, last)
            (row, column), (hsi_row, hsi_column) = np.array(
                [corner, corner + along * round(pose.shift * side)]
            ).tolist()
            return Window(row, column, side, side), Window(hsi_row, hsi_column, side, side, 0 - pose.angle)
    return Window(0, 0, 0, 0), Window(0, 0, 0, 0)


def cut_shape(window: Window) -> tuple[int, int]:
    """A quarter turn swaps the sides of a window; any other angle keeps them."""
    return (window.columns, window.rows) if window.angle % 180 == 90 else (window.rows, window.columns)


def to_scene(window: Window) -> np.ndarray:
    """The `(2, 3)` map from `(row, column, 1)` of the cut image to the scene."""
    cos, sin = np.cos(np.radians(window.angle)), np.sin(np.radians(window.angle))
    turn = np.array([[cos, sin], [-sin, cos]]).round(15)
    centre = np.array([window.row + (window.rows - 1) / 2, window.column + (window.columns - 1) / 2])
    return np.column_stack([turn, centre - turn @ (np.array(cut_shape(window)) - 1) / 2])


def cut(scene: Scene, window: Window, warp: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The window's pixels, and which are valid. Right angles are exact; others use a cubic spline.

    `warp` displaces each pixel in the scene, which is mirrored where that leads beyond its edge.
    """
    points = _scene_points(window)
    if not inside(points, scene.data.shape).all():
        raise InputError(f"{window} reaches outside {scene.name}, which has shape {scene.data.shape}.")
    valid = np.ones(scene.data.shape[:2], bool) if scene.mask is None else scene.mask
    if warp is not None:
        points = points + warp
    elif window.angle % 90 == 0:
        nearest = tuple(np.moveaxis(points.round().astype(int), -1, 0))
        return scene.data[nearest], valid[nearest]
    # The spline's prefilter forgets the edge of a crop within this margin.
    start = np.maximum(points.min((0, 1)).astype(int) - 12, 0)
    region = tuple(map(slice, start, points.max((0, 1)).astype(int) + 14))
    where = np.moveaxis(points - start, -1, 0)
    bands = np.moveaxis(scene.data[region], 2, 0)
    image = np.dstack([ndimage.map_coordinates(band, where, mode="reflect") for band in bands])
    near_nodata = ndimage.maximum_filter(~valid[region], 3).astype(np.float32)
    return np.clip(image, 0, 1), ndimage.map_coordinates(near_nodata, where, order=1, mode="nearest") == 0


def seen_from(
    window: Window, other: Window, other_valid: np.ndarray, warp: np.ndarray | None = None
) -> np.ndarray:
    """Which pixels of a window lie on valid pixels of the other."""
    matrix = to_scene(other)
    points = (_scene_points(window) + (0 if warp is None else warp) - matrix[:, 2]) @ matrix[:, :2]
    nearest = np.clip(points.round().astype(int), 0, np.array(other_valid.shape) - 1)
    return inside(points, other_valid.shape) & other_valid[nearest[..., 0], nearest[..., 1]]


def _scene_points(window: Window) -> np.ndarray:
    matrix = to_scene(window)
    return pixel_grid(cut_shape(window)) @ matrix[:, :2].T + matrix[:, 2]
