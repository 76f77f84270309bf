"""Synthetic HSIs as providers deliver them: scanned at an angle, and resampled to a map's grid. SciPy alone."""

import numpy as np
from scipy import ndimage

from fresco_bench import Pair
from fresco_bench.ops.pose import Pose


def read(image, points, order):
    """The image at `(..., 2)` points."""
    where = np.moveaxis(points, -1, 0)
    return np.dstack(
        [
            ndimage.map_coordinates(band, where, order=order, mode="reflect")
            for band in np.moveaxis(image, 2, 0)
        ]
    )


def centred(count):
    return np.moveaxis(np.indices((count, count)), 0, -1) - (count - 1) / 2


def geocoded(truth, response, pixel=4, scale=4, order=0, degrees=25, optics=0.42, noise=0.002):
    """The instrument's pixel is `pixel` MSI pixels wide and the delivered cell `scale`. Order 0 is nearest."""
    side, rng = len(truth), np.random.default_rng(0)
    turn, lines = Pose.similarity(1, degrees).linear, 2 * int(0.3 * side / pixel) + round(side / pixel)
    blurred = ndimage.gaussian_filter(truth, np.multiply(optics, pixel), axes=(0, 1))
    scan = rng.normal(read(blurred, pixel * centred(lines) @ turn + (side - 1) / 2, 3), noise)
    hsi = read(scan, scale * centred(side // scale) @ turn.T / pixel + (lines - 1) / 2, order)
    mapped = Pose.similarity(scale, 0, ((scale - 1) / 2,) * 2)
    return Pair(hsi.astype("f"), truth @ response.T, response, scale, pose_hint=mapped.matrix)


def spline(pair):
    return read(pair.hsi, (np.moveaxis(np.indices(pair.hsr_shape), 0, -1) - pair.grid_offset) / pair.scale, 3)


def decibels(estimate, truth, margin=8):
    inner = np.s_[margin:-margin, margin:-margin]
    return -10 * np.log10(np.mean((np.asarray(estimate)[inner] - truth[inner]) ** 2))
