"""`fresco-plus` on small synthetic HSIs that are geocoded, oversampled or otherwise not what their grid says."""

from dataclasses import replace

import numpy as np
import pytest
from delivered_pairs import RESPONSE, TRUTH, fused, upright
from geocoding import decibels, geocoded, spline
from instruments import shaded_scene
from scipy import ndimage
from synthetic import block_response

from fresco_bench import Context, Pair
from fresco_bench.engine.method_call import execute
from fresco_bench.lazy import LazyImage
from fresco_bench.ops.noise import BandNoise
from fresco_bench.ops.overlap import measure_overlap
from fresco_bench.ops.pose import Pose
from fresco_bench.ops.registration import Registration
from fresco_bench.ops.regression import Sensor
from fresco_bench.plugin_host.registry import registry
from fresco_plugins.methods.fresco_plus import (
    FrescoPlus,
    _bends,
    _regridding,
    alignment,
    pipeline,
)
from fresco_plugins.methods.fresco_plus._regridding import regridded


@pytest.mark.parametrize(("scale", "order"), [(4, 0), (2, 0), (2, 3), (1, 3)])
def test_a_resampled_hsi_loses_little_and_its_sampling_is_recorded(scale, order):
    pair = geocoded(TRUTH, RESPONSE, scale=scale, order=order)
    fusion, context = fused(pair)
    assert context.warnings == []
    for task in ("msr", "hsr"):
        assert decibels(fusion.sri(task), TRUTH) > max(upright() - 4, decibels(spline(pair), TRUTH) + 8)
        stated = -10 * np.log10(np.mean(np.asarray(fusion.uncertainty(task)) ** 2))
        # This scene is far smoother than real ground, for which the error is stated.
        assert -3 < decibels(fusion.sri(task), TRUTH) - stated < 10
    sampling, cells = fusion.details["sampling"], 4 / scale
    # A Gaussian of 0.42 pixels is one pixel wide at half its height.
    assert sampling["resolution"] == pytest.approx([cells, cells], rel=0.25)
    assert any("true resolution" in note for note in context.notes) == (cells > 1)
    if order == 0:
        assert sampling["jitter"] == pytest.approx([cells / 12**0.5] * 2, rel=0.25)
        repeats = (1 - np.cos(np.radians(25)) / cells) * (1 - np.sin(np.radians(25)) / cells)
        assert sampling["repeated_share"] == pytest.approx([repeats] * 2, abs=0.02)
    else:
        assert max(sampling["jitter"]) < 0.1 * cells


@pytest.mark.parametrize("bands_off", [0, 5])
def test_a_given_response_keeps_its_shape_under_other_gains_unless_it_is_wrong(bands_off):
    pair, gains = geocoded(TRUTH, RESPONSE), np.float32([0.7, 1.3, 0.8, 1.2])
    pair = replace(pair, msi=gains * pair.msi + 0.05, response=np.roll(RESPONSE, bands_off, 1))
    sensor = measure_overlap(pair, pair.msi, pair.hinted_pose, Sensor.exact(pair.response)).sensor
    assert np.std(sensor.project(TRUTH) - pair.msi) < 0.05 * pair.msi.std((0, 1)).mean()
    assert np.allclose(sensor.response, gains[:, None] * pair.response, atol=0.015) == (bands_off == 0)


def test_the_hsis_noise_does_not_bead_the_rim_of_the_overlap():
    truth = TRUTH.copy()
    truth[70:] = truth.mean((0, 1))
    pair = geocoded(truth, RESPONSE, degrees=0, optics=0.65, noise=0.01)
    error = np.asarray(fused(replace(pair, msi=pair.msi[:98]), ("hsr",))[0].hsi_sri) - truth
    assert error[94:102].std() < 2 * error[80:88].std()


def test_the_msi_shows_the_lattice_of_a_small_hsi_that_was_turned_a_little():
    truth = shaded_scene(72, 32, materials=5, darkest=0.3)
    pair = geocoded(truth, RESPONSE, degrees=6)
    pair = replace(pair, hsi=np.random.default_rng(0).normal(pair.hsi, 0.005).astype("f"))
    assert regridded(pair, BandNoise.of(pair.hsi, pair.hsi_valid))[1] is None
    fusion = fused(pair, ("hsr",))[0]
    scan = fusion.details["sampling"]["scan"]
    assert [scan["pixel"], *scan["sides"], scan["degrees"], scan["share"]] == pytest.approx(
        [1, 1, 1, -6, 1], rel=0.03
    )
    assert decibels(fusion.hsi_sri, truth) > decibels(spline(pair), truth) + 15


@pytest.mark.parametrize("seed", [16, 52, 176])
def test_the_msi_refutes_a_lattice_that_the_ground_of_a_small_hsi_shows_by_chance(seed):
    truth = shaded_scene(60, 32, seed, materials=5, darkest=0.3)
    pair = Pair(truth[2::4, 2::4], truth @ RESPONSE.T, RESPONSE, 4, offset=2)
    assert regridded(pair, BandNoise.of(pair.hsi, pair.hsi_valid))[1] is not None
    fusion = fused(pair, ("hsr",))[0]
    assert fusion.details["sampling"]["scan"] is None
    assert np.std(np.asarray(fusion.hsi_sri)[2::4, 2::4] - pair.hsi) < 0.02 * pair.hsi.std((0, 1)).mean()


@pytest.mark.parametrize("lattice", [True, False])
def test_a_grey_photograph_in_three_bands_does_as_well_as_in_one(lattice, monkeypatch):
    if not lattice:
        monkeypatch.setattr(_regridding, "find", lambda *_: None)
    one = geocoded(TRUTH, RESPONSE[:1])
    three = replace(one, msi=one.msi.repeat(3, 2), response=one.response.repeat(3, 0))
    plain, tripled = (fused(pair, ("hsr",))[0] for pair in (one, three))
    assert tripled.details["sampling"]["jitter"] == pytest.approx(
        plain.details["sampling"]["jitter"], rel=0.15
    )
    assert decibels(tripled.hsi_sri, TRUTH) > decibels(plain.hsi_sri, TRUTH) - 1


def test_a_loose_match_states_its_error():
    pair, other = geocoded(TRUTH, RESPONSE, degrees=0), shaded_scene(120, 32, 9, 5, 0.3) @ RESPONSE.T
    fusion = fused(replace(pair, msi=pair.msi + 0.35 * (other - other.mean((0, 1)))))[0]
    assert fusion.details["sampling"]["misfit"] > alignment.LOOSE_MISFITS[1]
    for task in ("msr", "hsr"):
        stated = -10 * np.log10(np.mean(np.asarray(fusion.uncertainty(task)) ** 2))
        assert stated == pytest.approx(decibels(fusion.sri(task), TRUTH), abs=2.5)


def test_a_psf_that_is_wide_along_one_axis_is_found():
    pair = geocoded(TRUTH, RESPONSE, degrees=0, optics=(1.2, 0.3))
    assert fused(pair, ("msr",))[0].details["sampling"]["psf_sigma"] == pytest.approx([1.2, 0.3], abs=0.05)


def test_point_samples_in_an_inexact_match_are_not_deblurred_as_a_box():
    rng = np.random.default_rng(0)
    pair = replace(geocoded(TRUTH, RESPONSE), hsi=TRUTH[2::4, 2::4], offset=2, pose_hint=None)
    pair = replace(pair, msi=pair.msi * rng.normal(1, 0.02, (120, 120, 1)).astype("f"))
    fusion = fused(pair, ("hsr",))[0]
    assert fusion.details["blur"]["sigma"] < 0.6
    assert decibels(fusion.hsi_sri, TRUTH) > decibels(spline(pair), TRUTH) + 6


def test_without_an_overlap_repeated_cells_still_tell_of_geocoding():
    pair = replace(geocoded(TRUTH, RESPONSE, scale=2), pose_hint=None)
    fusion, _ = fused(replace(pair, msi=shaded_scene(60, 32, seed=3) @ RESPONSE.T), ("hsr",))
    assert not fusion.observed.any()
    assert decibels(fusion.hsi_sri, TRUTH) > decibels(spline(pair), TRUTH) + 0.3


@pytest.mark.parametrize("scale", [4, 2])
def test_without_an_overlap_an_undone_lattice_is_sharpened_and_states_its_error(scale):
    pair, method = geocoded(TRUTH, RESPONSE, scale=scale), FrescoPlus.configure({"registration": "never"})
    fusion = execute(method, pair, Context(tasks=("hsr",)))
    assert fusion.details["sampling"]["resolution"] == pytest.approx([4 / scale] * 2, rel=0.05)
    assert decibels(fusion.hsi_sri, TRUTH) > decibels(spline(pair), TRUTH) + 1.5
    stated = -10 * np.log10(np.mean(np.asarray(fusion.hsi_uncertainty) ** 2))
    assert stated == pytest.approx(decibels(fusion.hsi_sri, TRUTH), abs=20 * np.log10(1.5))


def test_an_oversampled_hsi_that_is_merely_returned_does_not_claim_to_be_exact():
    pair = replace(geocoded(TRUTH, RESPONSE, scale=1, order=3), pose_hint=None)
    fusion, _ = fused(replace(pair, msi=shaded_scene(60, 32, seed=3) @ RESPONSE.T), ("hsr",))
    stated = -10 * np.log10(np.mean(np.asarray(fusion.hsi_uncertainty) ** 2))
    assert stated == pytest.approx(decibels(fusion.hsi_sri, TRUTH), abs=6)


def test_images_that_share_no_detail_get_a_warning_and_nothing_counts_as_observed(monkeypatch):
    pair, other = geocoded(TRUTH, RESPONSE, degrees=0), shaded_scene(120, 32, seed=3)
    same_outline = other + ndimage.gaussian_filter(TRUTH - other, 8, axes=(0, 1))
    monkeypatch.setattr(alignment, "register", lambda pair: Registration(Pose(pair.pose_hint), 20))
    unrelated = replace(pair, msi=same_outline @ RESPONSE.T)
    fusion, context = fused(unrelated)
    assert "share almost none of their detail" in context.warnings[0]
    assert not fusion.observed.any()
    for sri in (fusion.msi_sri, fusion.hsi_sri):
        assert decibels(sri, TRUTH) > decibels(spline(pair), TRUTH)
    monkeypatch.setattr(_bends, "BEND_ROUNDS", 0)
    assert np.array_equal(fusion.msi_sri, fused(unrelated, ("msr",))[0].msi_sri), "A bend was kept."


def test_under_a_shadow_that_only_the_hsi_has_msr_follows_the_msi_without_speckle():
    pair, rng, patch = geocoded(TRUTH, RESPONSE, degrees=0), np.random.default_rng(0), np.s_[44:76, 44:76]
    pair.hsi[10:20, 10:20] *= 0.15
    result = np.asarray(fused(replace(pair, msi=rng.normal(pair.msi, 0.01).astype("f")), ("msr",))[0].msi_sri)
    assert np.std((result - TRUTH)[patch]) < 0.15 * TRUTH[patch].mean()
    assert result[patch].mean() == pytest.approx(TRUTH[patch].mean(), rel=0.05)


def test_under_a_shadow_that_only_the_hsi_has_a_panchromatic_msr_keeps_the_colour_of_its_surroundings():
    truth = shaded_scene(120, 32, materials=5, darkest=0.3).mean(2, keepdims=True) * np.ones(32, "f")
    truth[:, :60] *= np.linspace(0.2, 1.8, 32, dtype="f")
    pair, patch = geocoded(truth, block_response(1, 32), degrees=0), np.s_[48:72, 18:42]
    pair.hsi[11:19, 3:12] *= 0.15
    result = np.asarray(fused(pair, ("msr",))[0].msi_sri)
    assert result[patch].mean((0, 1)) == pytest.approx(
        truth[patch].mean((0, 1)), abs=0.1 * float(truth.mean())
    )


def test_bands_of_mere_noise_are_named_and_do_not_rule_the_expected_error():
    pair = replace(geocoded(TRUTH, RESPONSE, degrees=0), wavelengths_nm=np.arange(32) * 50.0 + 400)
    clean = np.asarray(fused(pair, ("msr",))[0].msi_uncertainty).mean()
    pair.hsi[..., 26:28] = np.random.default_rng(0).normal(0, 1, (30, 30, 2))
    fusion, context = fused(pair, ("msr",))
    assert fusion.details["noise_bands"] == [26, 27]
    assert "mere noise at 1700-1750 nm" in context.notes[0]
    assert np.asarray(fusion.msi_uncertainty).mean() == pytest.approx(clean, rel=0.25)


def test_some_bands_of_a_streamed_result_are_those_of_the_whole(monkeypatch):
    monkeypatch.setattr(pipeline, "PIXELS", 0)
    pair = geocoded(TRUTH, RESPONSE)
    fusion = registry().method("fresco-plus").fuse(replace(pair, msi=pair.msi[:80]), Context())
    for sri in (fusion.msi_sri, fusion.hsi_sri):
        assert isinstance(sri, LazyImage)
        assert sri.only_bands is not None
        np.testing.assert_allclose(sri.select([30, 2]), np.asarray(sri)[..., [30, 2]], atol=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_a_random_pair_is_not_worse_than_interpolation(seed):
    rng = np.random.default_rng(seed)
    truth, scale = shaded_scene(96, 24, seed, materials=5, darkest=0.2), int(rng.choice([2, 3, 4]))
    response = block_response(6, 24)[: rng.choice([1, 3, 4])]
    pair = geocoded(
        truth,
        response,
        pixel=scale * rng.choice([1, 1, 1.6, 2]),
        scale=scale,
        order=int(rng.choice([0, 3])),
        degrees=rng.choice([0, rng.uniform(5, 45)]),
        optics=rng.uniform(0.1, 0.7, 2),
        noise=rng.choice([0, 0.01]),
    )
    msi = np.rot90(pair.msi, rng.integers(4))[rng.integers(30) :] * rng.uniform(0.8, 1.2, len(response))
    msi = (msi ** rng.choice([1, 1 / 2.2])).astype("f")
    fusion = fused(replace(pair, msi=msi, calibrated=False, pose_hint=None), ("hsr",))[0]
    assert decibels(fusion.hsi_sri, truth) > decibels(spline(pair), truth) - 0.1


@pytest.mark.parametrize(("degrees", "noise"), [(0, 0.01), (25, 0)], ids=["denoising", "regridding"])
def test_a_match_that_preparing_hides_is_found_in_the_pair_as_it_was_given(degrees, noise, monkeypatch):
    pair = geocoded(TRUTH, RESPONSE, degrees=degrees)
    pair = replace(pair, msi=np.random.default_rng(0).normal(pair.msi, noise).astype("f"))

    def register(given):
        return (
            Registration(Pose(pair.pose_hint), 6)
            if np.array_equal(given.msi, pair.msi) and np.array_equal(given.hsi, pair.hsi)
            else Registration(None, 1)
        )

    monkeypatch.setattr(alignment, "register", register)
    assert fused(pair, ("hsr",))[0].details["observed_share"] > 0.9


def test_faint_noise_is_removed_and_is_no_reason_to_search_twice(monkeypatch):
    pair, searched = geocoded(ndimage.gaussian_filter(TRUTH, 3, axes=(0, 1)), RESPONSE, degrees=0), []
    deviation = np.sqrt(np.mean(pair.msi**2)) * 10 ** (-55 / 20)
    pair = replace(pair, msi=np.random.default_rng(0).normal(pair.msi, deviation).astype("f"))
    monkeypatch.setattr(alignment, "register", lambda given: searched.append(given) or Registration(None, 1))
    assert any("Denoised the MSI" in note for note in fused(pair, ("msr",))[1].notes)
    assert len(searched) == 1
