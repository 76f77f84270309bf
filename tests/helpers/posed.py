"""Synthetic pairs at a known pose, made with SciPy alone."""

import numpy as np
from scipy import ndimage
from synthetic import block_response, mixed_scene

from fresco_bench import Pair
from fresco_bench.ops.pose import Pose

SCENE = mixed_scene(220, 220, materials=4)


def posed_pair(
    degrees=0.0, shift=(0, 0), scale=4.0, mirrored=False, bands=6, side=24, msi_side=96, sigma=1.3
):
    """The pair, both references and the pose. The HSI is centred in the scene, the MSI `shift` from there."""

    def read(image, points):
        return np.dstack(
            [ndimage.map_coordinates(band, np.moveaxis(points, -1, 0)) for band in image.T.swapaxes(1, 2)]
        )

    def grid(size):
        return np.moveaxis(np.indices((size, size), float), 0, -1) - (size - 1) / 2

    linear, centre = Pose.similarity(1, degrees, mirrored=mirrored).linear, 109.5
    hsi = read(ndimage.gaussian_filter(SCENE, sigma, axes=(0, 1)), scale * grid(side) + centre)
    msi_truth = read(SCENE, grid(msi_side) @ linear + centre + shift)
    hsi_truth = read(SCENE, grid(round(side * scale)) + centre)
    pose = Pose(
        np.column_stack(
            [scale * linear, (msi_side - 1) / 2 - linear @ (scale * (side - 1) / 2 + np.array(shift))]
        )
    )
    response = block_response(bands, SCENE.shape[2])
    return Pair(hsi, msi_truth @ response.T, response, scale), msi_truth, hsi_truth, pose


def pose_error(matrix, truth, side=24):
    """The largest gap, in MSI pixels, over the middle half of the HSI."""
    corners = side * np.array([[1, 1], [1, 3], [3, 1], [3, 3]]) / 4
    return np.abs(Pose(np.array(matrix))(corners) - truth(corners)).max()
