"""Speckle, checkerboards and rims in `fresco-plus`: each on a small synthetic pair, with its remedy and without."""

from dataclasses import replace

import numpy as np
import pytest
from geocoding import decibels, geocoded, spline
from instruments import shaded_scene
from scipy import ndimage
from synthetic import block_response

from fresco_bench import Context
from fresco_bench.engine.method_call import execute
from fresco_bench.ops import _veils, noise, overlap
from fresco_bench.ops.noise import BandNoise
from fresco_bench.plugin_host.registry import registry
from fresco_plugins.methods.fresco_plus import _damping, _denoising, observed, pipeline, process
from fresco_plugins.methods.fresco_plus._belief import Belief
from fresco_plugins.methods.fresco_plus._sampling import repeated_shares
from fresco_plugins.methods.fresco_plus.alignment import align
from fresco_plugins.methods.fresco_plus.guide import prepare

TRUTH = shaded_scene(120, 32, materials=5, darkest=0.3)
RESPONSE = block_response(6, 32)[:4]


def hsr(pair):
    return np.asarray(execute(registry().method("fresco-plus"), pair, Context(tasks=("hsr",))).hsi_sri)


def rmse(errors):
    return np.sqrt(np.mean(errors**2))


def scene_with_water():
    truth = TRUTH.copy()
    truth[:, :48] = np.linspace(0.2, 0.02, 32)
    truth[:, :48, :22] += np.random.default_rng(0).normal(0, 0.01, (120, 48, 1))
    return truth


def test_ripples_of_the_visible_bands_do_not_speckle_the_infrared_of_water(monkeypatch):
    truth, water = scene_with_water(), np.s_[:, :36, 22:]
    pair = geocoded(truth, RESPONSE, degrees=0, noise=0)
    damped = rmse((hsr(pair) - truth)[water])
    monkeypatch.setattr(_damping, "LEEWAY", 1e6)
    assert damped < 0.65 * rmse((hsr(pair) - truth)[water])


def test_materials_that_a_panchromatic_image_hardly_tells_apart_do_not_turn_its_noise_to_speckle(monkeypatch):
    rng = np.random.default_rng(0)
    shares = np.exp(15 * ndimage.gaussian_filter(rng.normal(size=(120, 120, 3)), (1.5, 1.5, 0)) - [0, 0, 2])
    spectra = np.repeat([[0.1, 0.5], [0.13, 0.2], [0.7, 0.7]], 16, 1)
    truth = (shares / shares.sum(2, keepdims=True) @ spectra).astype("f")
    pair = geocoded(truth, RESPONSE[:1], degrees=0, noise=0)
    pair = replace(pair, msi=rng.normal(pair.msi, 0.01).astype("f"))
    bounded = rmse(hsr(pair) - truth)
    monkeypatch.setattr(observed, "infer", lambda seen: process.infer(replace(seen, ceilings=None)))
    assert bounded < 0.8 * rmse(hsr(pair) - truth)


def test_undoing_a_wide_psf_beyond_the_msi_does_not_amplify_noise(monkeypatch):
    truth, flat = TRUTH.copy(), np.s_[96:]
    truth[80:] = TRUTH.mean((0, 1))
    pair = geocoded(truth, RESPONSE, degrees=0, optics=0.66, noise=0.02)
    pair = replace(pair, msi=pair.msi[:64])
    filtered = rmse((hsr(pair) - truth)[flat])
    assert filtered < rmse((spline(pair) - truth)[flat]) / 2
    monkeypatch.setattr(_denoising, "ALONE_SHARE", 1)
    assert filtered < rmse((hsr(pair) - truth)[flat]) / 2


def test_undoing_a_wide_psf_does_not_amplify_the_noise_of_an_hsi_of_few_bands(monkeypatch):
    truth = shaded_scene(120, 8, materials=3, darkest=0.3)
    pair = geocoded(truth, block_response(3, 8), degrees=0, optics=0.66, noise=0.02)
    removed = rmse(hsr(pair) - truth)
    monkeypatch.setattr(noise, "_band_variances", lambda hsi, valid, bands: np.zeros(len(bands)))
    assert removed < 0.6 * rmse(hsr(pair) - truth)


def test_the_edge_of_a_panchromatic_image_leaves_less_of_a_seam(monkeypatch):
    pair = geocoded(TRUTH, RESPONSE[:1], degrees=0, optics=0.66, noise=0)
    shown = np.add.outer(np.arange(120), 0.7 * np.arange(120))
    pair, seam = replace(pair, msi_mask=shown < 120), np.abs(shown - 120) < 12
    mended = rmse((hsr(pair) - TRUTH)[seam])
    monkeypatch.setattr(observed, "RIM_COVER", 1)
    assert mended < 0.97 * rmse((hsr(pair) - TRUTH)[seam])


@pytest.mark.parametrize(("scale", "degrees"), [(3, 25), (4, 0)])
def test_repeated_cells_are_counted_under_noise_that_came_after_the_geocoding(scale, degrees):
    hsi = geocoded(TRUTH, RESPONSE, scale=scale, degrees=degrees, noise=0).hsi
    noisy, valid = np.random.default_rng(0).normal(hsi, 0.003).astype("f"), np.ones(hsi.shape[:2], bool)
    repeats = [(np.diff(hsi, axis=axis) == 0).all(2).mean() for axis in (0, 1)]
    assert repeated_shares(noisy, valid, BandNoise.of(noisy, valid)) == pytest.approx(repeats, abs=0.05)


def test_specks_of_change_beside_a_changed_field_do_not_widen_the_psf(monkeypatch):
    pair = replace(geocoded(TRUTH, RESPONSE), hsi=TRUTH[2::4, 2::4], offset=2, pose_hint=None)
    pair.msi[70:100, 10:40] = pair.msi[10:40, 70:100]
    pair.msi[22:60:12, 22:110:16] += 0.15

    def width():
        fusion = execute(registry().method("fresco-plus"), pair, Context(tasks=("hsr",)))
        return max(fusion.details["sampling"]["psf_sigma"])

    robust = width()
    monkeypatch.setattr(overlap, "SPECKS", 0)
    assert robust < 0.7 * width()


def test_noise_that_a_panchromatic_image_cannot_vouch_for_is_removed_under_a_wide_psf(monkeypatch):
    truth, flat = shaded_scene(120, 150, materials=5, darkest=0.3), np.s_[96:]
    truth[80:] = truth.mean((0, 1))
    pair = geocoded(truth, block_response(1, 150), degrees=0, optics=0.66, noise=0.002)
    removed = rmse((hsr(pair) - truth)[flat])
    monkeypatch.setattr(pipeline, "noise_share", lambda overlap, noise: 0)
    monkeypatch.setattr(pipeline.BandNoise, "_with_rough_components", lambda noise, *_: noise)
    assert removed < 0.7 * rmse((hsr(pair) - truth)[flat])


def test_change_in_an_overlap_that_is_large_enough_costs_the_rest_none_of_its_detail():
    pair = geocoded(TRUTH[:60, :60], RESPONSE, degrees=0)
    found = align(pair, prepare(pair, Context()), Context())[1]
    left = np.indices(pair.hsi.shape[:2])[1] < 6

    def gain(changed):
        shared = replace(found.overlap, trusted=left, changed=changed)
        return Belief.of(pair, shared, found.noise, found.sampling, misfit=0.1, looseness=1, trust=1).gain

    assert gain(~left) == 1
    assert gain(np.zeros_like(left)) < 0.8


@pytest.mark.parametrize(("radius", "opacity"), [(1.5, 1), (3, 0.15)], ids=["glint", "haze"])
def test_what_only_the_hsi_shows_stays_out_of_the_msr_result(radius, opacity, monkeypatch):
    def msr_error():
        return rmse(execute(registry().method("fresco-plus"), pair, Context(tasks=("msr",))).msi_sri - truth)

    truth = shaded_scene(120, 32, materials=4, darkest=0.5)
    pair = geocoded(truth, RESPONSE, degrees=0, noise=0.001)
    cover = opacity * np.clip(radius - np.hypot(*(np.indices(pair.hsi.shape[:2]) - 14)), 0, 1)[..., None]
    hsi = ((1 - cover) * pair.hsi + cover * np.linspace(1.5, 1, 32)).astype("f")
    pair = replace(pair, hsi=hsi, response=np.roll(RESPONSE, 2, 1), calibrated=False)
    assert msr_error() < 0.002
    monkeypatch.setattr(_veils, "CORE", np.inf)
    assert msr_error() > 0.008


def test_change_that_only_the_rim_of_the_msi_shows_stays_out_of_the_hsr_result(monkeypatch):
    pair = replace(geocoded(TRUTH, RESPONSE), hsi=TRUTH[2::4, 2::4], offset=2, pose_hint=None)
    pair, rim = replace(pair, msi=pair.msi[:80]), np.s_[72:84, 40:60]
    pair.msi[76:, 40:60] += 1
    guarded = rmse((hsr(pair) - TRUTH)[rim])
    monkeypatch.setattr(overlap, "_glaring", lambda found, rim: np.zeros_like(rim))
    assert guarded < 0.5 * rmse((hsr(pair) - TRUTH)[rim])


@pytest.mark.parametrize(("columns", "warned"), [(20, False), (64, True)])
def test_a_match_that_most_of_the_overlap_disagrees_with_is_a_warning(columns, warned):
    pair, context = replace(geocoded(TRUTH, RESPONSE, degrees=0), pose_trusted=True), Context()
    pair.msi[:, :columns] = pair.msi[::-1, ::-1][:, :columns].copy()
    align(pair, prepare(pair, context), context)
    assert any("disagree" in warning for warning in context.warnings) == warned


def test_damping_over_calm_water_lets_little_of_the_hsis_cloud_into_the_msr_result():
    truth, under = scene_with_water(), np.s_[52:68, 16:32, 22:]
    pair, cloud = geocoded(truth, RESPONSE, degrees=0, noise=0), 0.5
    pair.hsi[13:17, 4:8] += cloud
    result = execute(registry().method("fresco-plus"), pair, Context(tasks=("msr",))).msi_sri
    assert rmse((result - truth)[under]) < cloud / 5


def test_on_changed_ground_each_result_follows_its_own_image():
    pair, later, field = geocoded(TRUTH, RESPONSE, degrees=0), TRUTH.copy(), np.s_[70:100, 10:40]
    later[field], pair.msi[field] = TRUTH[10:40, 70:100], pair.msi[10:40, 70:100]
    fusion = execute(registry().method("fresco-plus"), pair, Context())
    assert rmse((fusion.msi_sri - later)[field]) < rmse((TRUTH - later)[field]) / 10
    assert rmse((fusion.hsi_sri - TRUTH)[field]) < rmse((spline(pair) - TRUTH)[field])


@pytest.mark.parametrize("kind", ["stripes", "shared by bands"])
def test_undoing_a_wide_psf_does_not_amplify_noise_that_is_not_white(kind):
    truth, rng = shaded_scene(120, 48, materials=5, darkest=2), np.random.default_rng(0)
    pair = geocoded(truth, block_response(6, 48)[:4], degrees=0, optics=0.7)
    stripes, grain = rng.normal(size=pair.hsi.shape[1:]), rng.normal(size=pair.hsi.shape)
    noise = stripes if kind == "stripes" else ndimage.gaussian_filter1d(grain, 1, 2)
    pair = replace(pair, hsi=(pair.hsi + 0.1 * noise / noise.std()).astype("f"))
    fusion = execute(registry().method("fresco-plus"), pair, Context(tasks=("hsr",)))
    assert decibels(fusion.hsi_sri, truth) > decibels(spline(pair), truth) + 4
