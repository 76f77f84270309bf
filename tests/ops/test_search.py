"""The correlation over all shifts, on synthetic images."""

import numpy as np
import pytest
from scipy import fft, ndimage

from fresco_bench.ops.pose import pixel_grid
from fresco_bench.ops.registration.search import Correlator, search
from fresco_bench.ops.registration.views import View


@pytest.mark.parametrize("seed", range(12))
def test_less_padding_changes_no_peak(seed):
    rng = np.random.default_rng(seed)
    ground = ndimage.gaussian_filter(rng.normal(size=(90, 90, 2)), 1, axes=(0, 1)).astype("f")
    windows = [
        ground[top : top + rows, left : left + columns]
        for (top, left), (rows, columns) in zip(
            rng.integers(20, size=(2, 2)), rng.integers(20, 60, (2, 2)), strict=True
        )
    ]
    views = [View(image, np.ones(image.shape[:2], bool)) for image in windows]
    trimmed, whole = (Correlator(*views, 1, 30, least=[0.08, 0.8][seed % 2]) for _ in range(2))
    fixed = fft.irfft2(whole.spectra, whole.size)
    whole.ends, whole.size = np.array(whole.shape), (256, 256)
    whole.spectra = fft.rfft2(fixed, whole.size)
    for linear in (np.eye(2), np.array([[0.8, -0.6], [0.6, 0.8]])):
        ours, theirs = (each.at(linear)[0] for each in (trimmed, whole))
        assert ours.score == pytest.approx(theirs.score, rel=1e-3)
        if theirs.score:
            np.testing.assert_allclose(ours.pose.matrix, theirs.pose.matrix)


@pytest.mark.parametrize("mirror", [1, -1])
@pytest.mark.parametrize("quarters", range(4))
def test_every_turn_and_mirror_image_of_an_oblong_window_is_found(quarters, mirror):
    ground = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(40, 64, 2)), 1, axes=(0, 1))
    places = np.rot90(pixel_grid(ground.shape)[4:29, 20:56], quarters)[:, ::mirror]
    window = ground[tuple(np.moveaxis(places.astype(int), 2, 0))]
    views = [View(image.astype("f"), np.ones(image.shape[:2], bool)) for image in (window, ground)]
    best = search(*views, 1, 30)[0]
    np.testing.assert_allclose(best.pose(pixel_grid(window.shape)), places, atol=1e-6)
