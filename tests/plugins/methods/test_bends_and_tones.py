"""`fresco-plus` on small synthetic pairs with a bend or a gamma, each of which can pass for the other."""

from dataclasses import replace

import numpy as np
import pytest
from delivered_pairs import RESPONSE, TRUTH, fused, upright
from geocoding import decibels, geocoded, read, spline
from instruments import shaded_scene
from scipy import ndimage
from synthetic import block_response

from fresco_bench.ops.overlap import measure_overlap
from fresco_bench.ops.pose import Pose, pixel_grid
from fresco_bench.ops.registration import Registration
from fresco_bench.ops.regression import Sensor
from fresco_plugins.methods.fresco_plus import (
    _bends,
    _radiometry,
    alignment,
)


@pytest.mark.parametrize("tile", [80, 12])
def test_a_bend_that_the_co_registration_missed_is_taken_from_the_cells_displacements(tile, monkeypatch):
    monkeypatch.setattr(_bends, "SIDE", tile)
    straight = geocoded(TRUTH, RESPONSE, degrees=0)
    places = np.moveaxis(np.indices((120, 120), float), 0, -1)
    bent = replace(straight, msi=read(straight.msi, places + np.sin(places[..., ::-1] / 12), 3))
    monkeypatch.setattr(alignment, "register", lambda pair: Registration(Pose(pair.pose_hint), 20))
    followed = decibels(fused(bent, ("hsr",))[0].hsi_sri, TRUTH)
    monkeypatch.setattr(_bends, "BEND_ROUNDS", 0)
    assert followed > decibels(fused(bent, ("hsr",))[0].hsi_sri, TRUTH) + 6


@pytest.mark.parametrize("gamma", [1, 2.2])
def test_a_bend_is_not_taken_for_a_gamma_nor_a_gamma_for_a_bend(gamma, monkeypatch):
    truth = shaded_scene(72, 32, 6, materials=5, darkest=0.05)
    straight, places = geocoded(truth, RESPONSE, degrees=0), pixel_grid(truth.shape)
    msi = np.maximum(read(straight.msi, places + 2 * np.sin(places[..., ::-1] / 12), 3), 0) ** (1 / gamma)
    monkeypatch.setattr(alignment, "register", lambda pair: Registration(Pose(pair.pose_hint), 20))
    fusion, context = fused(replace(straight, msi=msi, calibrated=False), ("hsr",))
    assert any("Undid a gamma" in note for note in context.notes) == (gamma != 1)
    assert decibels(fusion.hsi_sri, truth) > decibels(spline(straight), truth) + 10


def bent_panchromatic(seed, monkeypatch, changed=False):
    """Its truth, and a pair whose MSI has one band, a gamma and a bend which the co-registration has missed."""
    truth = ndimage.gaussian_filter(shaded_scene(96, 32, seed, materials=5, darkest=0.05), (1, 1, 0))
    straight, places = geocoded(truth, RESPONSE.mean(0, keepdims=True), degrees=0), pixel_grid(truth.shape)
    msi = np.maximum(read(straight.msi, places + 2 * np.sin(places[..., ::-1] / 12), 3), 0) ** (1 / 2.2)
    if changed:
        msi[:36, :40] = msi[::-1, ::-1][:36, :40]
    monkeypatch.setattr(alignment, "register", lambda pair: Registration(Pose(pair.pose_hint), 20))
    return truth, replace(straight, msi=msi, calibrated=False)


def test_a_gamma_that_shows_only_once_the_bend_is_fitted_is_undone(monkeypatch):
    truth, pair = bent_panchromatic(4, monkeypatch)
    assert decibels(fused(pair, ("hsr",))[0].hsi_sri, truth) > decibels(spline(pair), truth) + 13.5


@pytest.mark.parametrize("gamma", [1, 2.2])
def test_srgb_is_tried_where_much_seems_changed_and_kept_only_if_it_fits(gamma, monkeypatch):
    pair = geocoded(TRUTH, RESPONSE, degrees=0)
    msi = pair.msi ** (1 / gamma)
    msi[:44] = msi[::-1, ::-1][:44]
    monkeypatch.setattr(_radiometry, "fit_exponents", lambda pair, msi, *_: np.ones(msi.shape[2]))
    notes = fused(replace(pair, msi=msi, calibrated=False), ("msr",))[1].notes
    assert any("Undid a gamma" in note for note in notes) == (gamma != 1)


def test_srgb_is_tried_too_where_a_lower_gamma_leaves_much_changed(monkeypatch):
    pair = geocoded(TRUTH, RESPONSE, degrees=0)
    msi = pair.msi ** (1 / 2.2)
    msi[:44] = msi[::-1, ::-1][:44]
    monkeypatch.setattr(_radiometry, "fit_exponents", lambda pair, msi, *_: np.full(msi.shape[2], 1.5))
    notes = fused(replace(pair, msi=msi, calibrated=False), ("msr",))[1].notes
    assert any("Undid a gamma of about 2.2" in note for note in notes)


def test_a_bend_is_not_taken_for_a_slightly_turned_lattice(monkeypatch):
    truth, pair = bent_panchromatic(7, monkeypatch, changed=True)
    fusion = fused(pair, ("hsr",))[0]
    assert fusion.details["sampling"]["scan"] is None
    assert decibels(fusion.hsi_sri, truth) > decibels(spline(pair), truth) + 5


def test_short_bends_are_followed_in_a_large_scene():
    truth = shaded_scene(480, 12, materials=4, darkest=0.3)
    straight = geocoded(truth, block_response(4, 12), pixel=3, scale=3, degrees=0)
    bend = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(480, 480, 2)), 7, axes=(0, 1))
    bent = replace(straight, msi=read(straight.msi, pixel_grid(truth.shape) + 1.2 * bend / bend.max(), 3))
    assert decibels(fused(bent, ("hsr",))[0].hsi_sri, truth) > decibels(spline(bent), truth) + 14


def test_a_bend_that_the_co_registration_took_in_error_is_dropped(monkeypatch):
    pair = geocoded(TRUTH, RESPONSE, degrees=0)
    mistaken = Pose(pair.pose_hint, 0.2 * np.sin(pixel_grid((30, 30))[..., ::-1] / 4).astype("f"))
    monkeypatch.setattr(alignment, "register", lambda pair: Registration(mistaken, 20))
    assert decibels(fused(pair, ("hsr",))[0].hsi_sri, TRUTH) > upright() - 3


def test_the_record_has_the_pose_that_the_results_use(monkeypatch):
    straight, places = geocoded(TRUTH, RESPONSE, degrees=0), pixel_grid(TRUTH.shape)
    bent = replace(straight, msi=read(straight.msi, places + np.sin(places[..., ::-1] / 12), 3))
    monkeypatch.setattr(
        alignment, "register", lambda pair: Registration(Pose(pair.pose_hint), 20, model=("shift",))
    )
    fusion, cells = fused(bent, ("hsr",))[0], pixel_grid((30, 30))[3:-3, 3:-3]
    found = fusion.pose(cells)
    assert np.std(found + np.sin(found[..., ::-1] / 12) - (4 * cells + 1.5)) < 0.1
    assert fusion.details["registration"]["model"] == ["shift", "displacement field"]
    assert fusion.details["registration"]["largest_warp_hsi_pixels"] == pytest.approx(2**0.5 / 4, rel=0.4)


@pytest.mark.parametrize(("residual", "in_shade", "expected"), [(0.5, 1, np.log(4)), (1, 0.3, 0)])
def test_a_gain_is_a_smaller_residual_and_not_a_flatter_shade(residual, in_shade, expected):
    pair = geocoded(TRUTH, RESPONSE, degrees=0)
    overlap = measure_overlap(pair, pair.msi, pair.hinted_pose, Sensor.exact(pair.response))
    error, ground = np.random.default_rng(0).normal(size=(2, 30, 30, 1))
    sunny = np.arange(30)[:, None, None] < 8

    def seen(residual, in_shade):
        contrast = np.where(sunny, 1, in_shade)
        return replace(overlap, projected=contrast * ground, residual=residual * contrast * error)

    # The floors under both energies take a little off.
    assert _bends.gain(seen(1, 1), seen(residual, in_shade)) == pytest.approx(expected, abs=0.3)
