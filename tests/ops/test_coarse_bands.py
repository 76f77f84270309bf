"""Synthetic MSIs in which some bands are less sharp than the others."""

from dataclasses import replace

import numpy as np
import pytest
from delivered_pairs import TRUTH, fused
from geocoding import decibels, geocoded
from instruments import block_means, shaded_scene
from rasterio import Affine
from rasterio.warp import Resampling, reproject
from scipy import ndimage
from synthetic import block_response

from fresco_bench import lazy
from fresco_bench.ops._band_blur import BandBlur
from fresco_bench.ops._deblurring import blurred
from fresco_bench.ops.coarse_bands import Blocks, find_blocks, sharpened
from fresco_bench.ops.overlap import measure_overlap
from fresco_bench.ops.regression import Sensor
from fresco_plugins.methods.fresco_plus import guide

RESPONSE = block_response(6, 32)
TEXTURED = TRUTH * np.random.default_rng(0).uniform(0.8, 1.2, (120, 120, 1)).astype("f")
"""With detail down to its pixels, which coarser ones alias."""
MSI, VALID, COARSE = TEXTURED @ RESPONSE.T, np.ones((120, 120), bool), [2, 5]


def enlarged(kernel, factor=2, optics=0.35, bands=COARSE, msi=MSI):
    """With these bands seen through wider pixels, and enlarged by GDAL."""
    coarse = block_means(ndimage.gaussian_filter(msi, optics * factor, axes=(0, 1)), factor)
    result, grid = msi.copy(), Affine(10, 0, 5e5, 0, -10, 4e6)
    for band in bands:
        result[..., band] = reproject(
            coarse[..., band].copy(),
            np.zeros(msi.shape[:2], "f"),
            src_transform=Affine(10 * factor, 0, 5e5, 0, -10 * factor, 4e6),
            dst_transform=grid,
            src_crs="EPSG:32633",
            dst_crs="EPSG:32633",
            resampling=Resampling[kernel],
        )[0]
    return result


def out_of_focus(sigma):
    msi = MSI.copy()
    msi[..., COARSE] = ndimage.gaussian_filter(MSI[..., COARSE], sigma, axes=(0, 1))
    return msi


def pair_with(msi):
    return replace(geocoded(TEXTURED, RESPONSE, 3, 3, degrees=0), msi=msi)


def blur_of(msi):
    pair = pair_with(msi)
    overlap = measure_overlap(pair, msi, pair.hinted_pose, Sensor.exact(RESPONSE, np.zeros(6)))
    return BandBlur.of(msi, VALID, overlap)


@pytest.mark.parametrize(("factor", "corner"), [(2, 0), (3, 2), (6, 1)])
def test_repeated_pixels_are_recognised_and_sharpened(factor, corner):
    scene, lead = shaded_scene(96, 6, materials=3), -corner % factor
    means = scene[..., 5].reshape(96 // factor, factor, -1, factor).mean((1, 3))
    msi = np.dstack([scene[..., :5], means.repeat(factor, 0).repeat(factor, 1)])[lead:, lead:]
    valid = np.ones(msi.shape[:2], bool)
    assert find_blocks(scene, np.ones((96, 96), bool)) == find_blocks(msi[..., 5:], valid) == []
    grids = find_blocks(msi, valid)
    assert grids == [Blocks((5,), factor, (corner, corner))]
    errors = [
        np.std(image[..., 5] - scene[lead:, lead:, 5])
        for image in (msi, np.asarray(sharpened(msi, valid, grids)))
    ]
    assert errors[1] < 0.3 * errors[0]


@pytest.mark.parametrize("kernel", ["nearest", "bilinear", "cubic", "cubic_spline", "lanczos"])
@pytest.mark.parametrize(("factor", "lead"), [(2, 0), (2, 1), (3, 1)])
def test_any_kernels_grid_is_found_and_its_blur_undone_with_the_optics(kernel, factor, lead):
    msi, valid = enlarged(kernel, factor)[lead:], VALID[lead:]
    grids = find_blocks(msi, valid)
    assert grids == [Blocks((2, 5), factor, (-lead % factor, 0))]
    assert decibels(sharpened(msi, valid, grids), MSI[lead:]) > decibels(msi, MSI[lead:]) + 12


def test_two_coarser_grids_are_told_apart():
    msi = enlarged("cubic", 6, bands=[0], msi=enlarged("cubic"))
    assert find_blocks(msi, VALID) == [Blocks((2, 5), 2, (0, 0)), Blocks((0,), 6, (0, 0))]


def test_nodata_spoils_neither_the_grid_nor_the_psf():
    msi, valid = enlarged("bilinear"), np.add(*np.indices(VALID.shape)) > 50
    msi = msi[tuple(ndimage.distance_transform_edt(~valid, return_indices=True)[1])]
    result = np.asarray(sharpened(msi, valid, find_blocks(msi, valid)))
    assert decibels(result[50:], MSI[50:]) > decibels(msi[50:], MSI[50:]) + 12


@pytest.mark.parametrize("seed", range(12))
def test_a_band_that_is_merely_smooth_or_beside_a_noisy_one_has_no_grid(seed):
    rng = np.random.default_rng(seed)
    msi = out_of_focus(0.7 + seed / 3)[: rng.integers(30, 120), : rng.integers(30, 120)]
    msi[..., 0] = rng.normal(msi[..., 0], seed % 2 * 0.2)
    assert find_blocks(msi, np.ones(msi.shape[:2], bool)) == []


@pytest.mark.parametrize("sigma", [1.5, 2, 3, 4, 5, 7])
def test_a_smooth_band_that_the_others_predict_well_has_no_grid(sigma):
    """With so little left to explain, a grid could win by how it treats the edges, or the tails of the blur."""
    shore = (
        np.float32(ndimage.gaussian_filter(MSI[..., :1], 6, axes=(0, 1)) > MSI[..., 0].mean()) + MSI[..., :1]
    )
    assert find_blocks(np.dstack([shore, ndimage.gaussian_filter(shore, sigma, axes=(0, 1))]), VALID) == []


@pytest.mark.parametrize("flat", [[0], [2], [0, 1, 3, 4], range(6)])
def test_flat_bands_are_not_coarse_and_do_no_harm(flat):
    msi = enlarged("cubic")
    msi[..., flat] = 0.5
    grids = find_blocks(msi, VALID)
    wanted = set(COARSE) - set(flat) if len(flat) == 1 else set()
    assert {band for grid in grids for band in grid.bands} == wanted
    assert not grids or np.isfinite(sharpened(msi, VALID, grids)).all()


@pytest.mark.parametrize("variance", [0.05, 0.3, 2])
def test_a_blur_takes_off_a_wave_what_a_gaussian_does(variance):
    wave = np.tile(np.cos(1.2 * np.arange(60)), (20, 1))[..., None]
    wanted = np.exp(-variance * 1.2**2 / 2) * wave
    np.testing.assert_allclose(blurred(wave, variance)[:, 10:-10], wanted[:, 10:-10], atol=0.01)


@pytest.mark.parametrize("sigma", [0.7, 1, 1.4])
def test_the_hsi_tells_how_far_bands_are_out_of_focus(sigma, monkeypatch):
    msi = out_of_focus(sigma)
    blur = blur_of(msi)
    assert blur.variances == pytest.approx(dict.fromkeys(COARSE, sigma**2), rel=0.2)
    whole = np.asarray(blur.undone(msi))
    assert decibels(whole, MSI) > decibels(msi, MSI) + 10
    monkeypatch.setattr(lazy, "STRIP_BYTES", 1)
    np.testing.assert_allclose(blur.undone(msi), whole, atol=1e-5)


@pytest.mark.parametrize(
    "first", [MSI[..., 0], 0.3, 0.5, 0.7, np.random.default_rng(0).normal(MSI[..., 0], 0.3)]
)
def test_a_flat_or_noisy_band_makes_no_other_blurry(first):
    msi = MSI.copy()
    msi[..., 0] = first
    assert blur_of(msi) is None


@pytest.mark.parametrize(
    ("msi", "note"),
    [
        (enlarged("nearest"), "have pixels 2 times as wide"),
        (enlarged("bilinear"), "have pixels 2 times as wide"),
        (out_of_focus(1), "are blurrier than the others"),
    ],
)
def test_both_results_gain_over_taking_such_bands_as_sharp_and_the_user_is_told(msi, note, monkeypatch):
    fusion, context = fused(pair_with(msi))
    monkeypatch.setattr(guide, "find_blocks", lambda *_: [])
    monkeypatch.setattr(BandBlur, "of", lambda *_: None)
    without = fused(pair_with(msi))[0]
    assert any(f"MSI bands 2, 5 (from 0) {note}" in each for each in context.notes)
    for task in ("msr", "hsr"):
        assert decibels(fusion.sri(task), TEXTURED) > decibels(without.sri(task), TEXTURED) + 10


@pytest.mark.parametrize("msi", [enlarged("cubic"), out_of_focus(1)])
def test_the_stated_error_counts_what_only_such_bands_explain(msi):
    """Two sharp bands cannot tell five materials apart."""
    kept = [0, 1, *COARSE]
    pair = replace(pair_with(msi), msi=msi[..., kept], response=RESPONSE[kept])
    fusion = fused(pair, ("msr",))[0]
    stated, actual = np.asarray(fusion.msi_uncertainty), np.asarray(fusion.msi_sri) - TEXTURED
    assert 0.8 < np.sqrt(np.mean(stated**2) / np.mean(actual**2)) < 2
