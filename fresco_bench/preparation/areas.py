"""The windows of the two images that --bounds and --crop leave, found before any pixel is read."""

import numpy as np

from fresco_bench.context import Context
from fresco_bench.cube import Cube
from fresco_bench.errors import InputError
from fresco_bench.ops.pose import outline
from fresco_bench.preparation.geometry import CROP_MARGIN, mapped_pose

Window = tuple[slice, slice]
_ROUNDING = 1e-6
"""In pixels. Bounds on a pixel's edge must not take in its neighbour."""


def within_bounds(hsi: Cube, bounds: tuple[float, float, float, float], context: Context) -> Window:
    """The HSI's pixels that touch a box on its map."""
    left, bottom, right, top = bounds
    if hsi.georeference is None:
        raise InputError("--bounds needs a georeferenced HSI. Crop the images yourself, or leave it out.")
    if left >= right or bottom >= top:
        raise InputError(f"--bounds is {bounds}. Give left, bottom, right and top, in that order.")
    box = np.array([[left, left, right, right], [bottom, top, bottom, top], [1, 1, 1, 1]])
    corners = np.linalg.solve(hsi.georeference.matrix, box)[:2].T + 0.5
    window = _window(corners.min(0) + _ROUNDING, np.ceil(corners.max(0) - _ROUNDING), hsi)
    if window is None:
        x, y, _ = hsi.georeference.matrix @ np.column_stack([outline(hsi.shape), np.ones(4)]).T
        raise InputError(
            f"--bounds covers less than 2 x 2 pixels of the HSI, which spans {x.min():.10g} {y.min():.10g} "
            f"{x.max():.10g} {y.max():.10g}. Give left, bottom, right and top in the HSI's CRS."
        )
    context.note(_describe("HSI", window))
    return window


def around(msi: Cube, hsi: Cube, context: Context) -> Window:
    """The MSI's pixels in and around the HSI's footprint."""
    pose = mapped_pose(hsi, msi)
    if pose is None:
        raise InputError(
            "--crop needs both images to be georeferenced. Crop the MSI yourself, or leave it out."
        )
    corners = pose(outline(hsi.shape))
    margin = CROP_MARGIN * np.ptp(corners, axis=0)
    window = _window(corners.min(0) - margin, corners.max(0) + margin + 1, msi)
    if window is None:
        raise InputError(
            "By their georeferencing the two images do not overlap. Leave out --crop and --bounds."
        )
    context.note(_describe("MSI", window))
    return window


def _window(start: np.ndarray, stop: np.ndarray, image: Cube) -> Window | None:
    (top, left), (bottom, right) = np.clip([start, stop], 0, image.shape[:2]).astype(int).tolist()
    return (slice(top, bottom), slice(left, right)) if min(bottom - top, right - left) >= 2 else None


def _describe(role: str, window: Window) -> str:
    rows, columns = (f"{span.start} to {span.stop - 1}" for span in window)
    return f"Cropped the {role} to rows {rows} and columns {columns}."
