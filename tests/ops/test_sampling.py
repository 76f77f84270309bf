import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from instruments import shaded_scene
from scipy import ndimage

from fresco_bench.ops import masks
from fresco_bench.ops.blur import Blur, Reduction
from fresco_bench.ops.noise import BandNoise
from fresco_bench.ops.pose import Pose, pixel_grid
from fresco_bench.ops.warp import Sampler

IMAGE = np.random.default_rng(0).random((40, 50, 2), np.float32)


@given(st.sampled_from([0, 90, 180, 270, 33]), st.floats(0.2, 1.5), st.booleans())
def test_a_sampler_reads_what_scipy_does(degrees, scale, mirrored):
    points = Pose.similarity(scale, degrees, (20.3, 24.6), mirrored)(pixel_grid((7, 9)))
    expected = ndimage.map_coordinates(IMAGE[..., 1], np.moveaxis(points, 2, 0), order=1)
    np.testing.assert_allclose(Sampler(points, IMAGE.shape, "linear")(IMAGE)[..., 1], expected, atol=1e-5)


def test_a_mirrored_reduction_is_scipys_filter_also_within_a_window():
    blur = Blur.gaussian(1.2, 3, 1)
    grid = Reduction(blur, 3, 1, (13, 16), (39, 48), mirrored=True)
    expected = ndimage.gaussian_filter(IMAGE[:39, :48], 1.2, radius=4, axes=(0, 1))[1::3, 1::3]
    np.testing.assert_allclose(grid(IMAGE[:39, :48]), expected, atol=1e-5)
    part, fine = grid.within(np.s_[0:6, 5:11])
    np.testing.assert_allclose(part(IMAGE[fine]), expected[:6, 5:11], atol=1e-5)


def test_noise_is_found_band_by_band_and_only_if_it_is_white():
    clean, deviations = shaded_scene(60, 64), np.where(np.arange(64) % 9 == 0, 0.05, 0.005)
    noise, valid = np.random.default_rng(0).normal(0, deviations, clean.shape), np.ones((60, 60), bool)
    found = BandNoise.of((clean + noise).astype("f"), valid)
    np.testing.assert_allclose(np.sqrt(found.variances), deviations, rtol=0.4)
    assert np.std(found.removed(clean + noise) - clean) < 0.2 * np.std(noise)
    assert not BandNoise.of(
        (clean + ndimage.gaussian_filter(noise, (1, 1, 0))).astype("f"), valid
    ).variances.any()


@pytest.mark.parametrize("bands", [4, 7, 19])
def test_noise_is_found_in_an_hsi_of_few_bands_too(bands):
    clean, valid = shaded_scene(60, bands, materials=3), np.ones((60, 60), bool)
    noisy = np.random.default_rng(0).normal(clean, 0.01).astype("f")
    np.testing.assert_allclose(np.sqrt(BandNoise.of(noisy, valid).variances), 0.01, rtol=0.3)
    assert not BandNoise.of(clean, valid).variances.any()


def test_nodata_is_filled_and_pixels_are_drawn_strip_by_strip(monkeypatch):
    monkeypatch.setattr(masks, "MOST_LISTED", 300)
    valid = IMAGE[..., 0] > 0.3
    valid[:13] = False
    image = np.where(valid[..., None], IMAGE, np.nan)
    assert np.isin(masks.sample_pixels(image, valid, 50, np.random.default_rng(0)), IMAGE[valid]).all()
    masks.fill_in_place(image, valid)
    assert np.isin(image, IMAGE[valid]).all()
    np.testing.assert_array_equal(image[valid], IMAGE[valid])


def test_the_least_correlation_of_neighbours_is_that_of_reduced_white_noise():
    blur = Blur.gaussian(2.6, 4)
    blur.weights[1] = np.abs(blur.distances) < 2
    grid = Reduction(blur, 4, 2, (200, 200), (800, 800))
    coarse = grid(np.random.default_rng(0).normal(size=(800, 800, 1)).astype("f"))[..., 0]
    found = [np.corrcoef(each[1:].ravel(), each[:-1].ravel())[0, 1] for each in (coarse, coarse.T)]
    assert grid._least_correlations == pytest.approx(found, abs=0.02)
    assert grid._least_correlations == pytest.approx([np.exp(-((4 / 2.6) ** 2) / 4), 0], abs=0.01)


def test_ground_that_is_white_noise_does_not_count_as_the_sensors():
    grid = Reduction(Blur.gaussian(2.6, 4), 4, 2, (40, 40), (160, 160))
    hsi, valid = (
        grid(np.random.default_rng(0).normal(size=(160, 160, 24)).astype("f")),
        np.ones((40, 40), bool),
    )
    noise = BandNoise.of(hsi, valid)._with_rough_components(hsi, valid, grid._least_correlations)
    assert (noise.removed(hsi) - hsi).std() < 0.05 * hsi.std()
