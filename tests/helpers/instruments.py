"""Synthetic pairs with the faults of two real instruments, made with SciPy alone."""

from dataclasses import replace

import numpy as np
from scipy import ndimage
from synthetic import block_response, mixed_scene

from fresco_bench import Pair
from fresco_bench.ops.pose import Pose

SCALE = 6


def shaded_scene(side=120, bands=48, seed=0, materials=7, darkest=0.03):
    """More materials than an MSI has bands, under light and deep shade."""
    rng = np.random.default_rng(seed + 100)
    light = ndimage.gaussian_filter(rng.normal(size=(side, side, 1)), (2, 2, 0))
    shade = darkest + 1 / (1 + np.exp(-3 * light / light.std() - 2))
    return (mixed_scene(side, side, bands, materials, seed) * shade).astype("f")


def block_means(image, side=SCALE):
    rows, columns, bands = image.shape
    return image.reshape(rows // side, side, columns // side, side, bands).mean((1, 3))


def interpolated(hsi, scale=SCALE):
    return ndimage.zoom(hsi, (scale, scale, 1), mode="reflect", grid_mode=True)


def gain(estimate, truth, hsi):
    """In dB over a spline."""
    plain = interpolated(hsi, len(truth) // len(hsi))
    return 10 * np.log10(np.mean((plain - truth) ** 2) / np.mean((np.asarray(estimate) - truth) ** 2))


def angle(estimate, truth):
    norms = np.linalg.norm(estimate, axis=2) * np.linalg.norm(truth, axis=2)
    return np.degrees(np.arccos(np.clip((np.asarray(estimate) * truth).sum(2) / norms, -1, 1))).mean()


def exact_pair(truth, response):
    return Pair(block_means(truth), truth @ response.T, response, SCALE)


def with_parallax(image, jitter=1.0):
    moves = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(2, *image.shape[:2])), (0, 3, 3))
    places = np.indices(image.shape[:2]) + jitter * moves / moves.std()
    return np.dstack(
        [ndimage.map_coordinates(band, places, order=1, mode="reflect") for band in image.T.swapaxes(1, 2)]
    )


def photographed(truth, shown=None, jitter=1.0, map_error=(0, 0)):
    """A mapped pair: a camera with a gamma and parallax, and a response that is guessed wrong."""
    shown = truth if shown is None else shown
    rgb = with_parallax(shown @ block_response(6, truth.shape[2])[2::-1].T, jitter)
    guess = block_response(3, truth.shape[2])
    mapped = Pose.similarity(SCALE, 0, ((SCALE - 1) / 2,) * 2).shifted(np.array(map_error))
    pair = replace(exact_pair(truth, guess), msi=rgb ** np.float32(1 / 2.2), pose_hint=mapped.matrix)
    return replace(pair, response_support=guess > 0, calibrated=False)
