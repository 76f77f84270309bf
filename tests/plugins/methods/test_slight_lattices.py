"""Lattices that it takes the MSI to show or to correct, on synthetic pairs."""

from dataclasses import replace

import numpy as np
import pytest
from delivered_pairs import RESPONSE, fused
from geocoding import centred, decibels, geocoded, read, spline
from instruments import shaded_scene
from scipy import ndimage

from fresco_bench.ops.noise import BandNoise
from fresco_bench.ops.overlap import measure_overlap
from fresco_bench.ops.pose import Pose, pixel_grid
from fresco_bench.ops.regression import Sensor
from fresco_plugins.methods.fresco_plus import _by_displacement
from fresco_plugins.methods.fresco_plus._lattice import Lattice, completed_waves, fitted_wave
from fresco_plugins.methods.fresco_plus._regridding import regridded
from fresco_plugins.methods.fresco_plus._reprojection import regridded_by_the_msi


def scene(side, seed=0):
    return shaded_scene(side, 32, seed, materials=5, darkest=0.3)


def alone(pair):
    return regridded(pair, BandNoise.of(pair.hsi, pair.hsi_valid))[1]


def test_a_lattice_that_is_turned_by_three_degrees_is_not_taken_for_a_bend():
    truth = scene(200)
    pair = geocoded(truth, RESPONSE, degrees=3)
    fusion = fused(pair, ("hsr",))[0]
    assert alone(pair) is None
    assert fusion.details["sampling"]["scan"]["degrees"] == pytest.approx(-3, abs=0.1)
    assert fusion.details["registration"]["largest_warp_hsi_pixels"] < 0.1
    assert decibels(fusion.hsi_sri, truth) > decibels(spline(pair), truth) + 14


def test_it_is_followed_from_tile_to_tile_and_beyond_the_msi():
    truth = scene(280)
    pair = geocoded(truth, RESPONSE, pixel=2, scale=2, degrees=-2)
    sri = np.asarray(fused(replace(pair, msi=pair.msi[:, :150]), ("hsr",))[0].hsi_sri)
    for part, lead in ((np.s_[:, :140], 18), (np.s_[:, 160:], 4)):
        assert decibels(sri[part], truth[part]) > decibels(spline(pair)[part], truth[part]) + lead


def test_tiles_far_from_a_small_msi_are_followed_by_their_steps_alone():
    truth = scene(400)
    pair = geocoded(truth, RESPONSE, pixel=2, scale=2, degrees=-2)
    fusion = fused(replace(pair, msi=pair.msi[:130, :130]), ("hsr",))[0]
    assert fusion.details["sampling"]["scan"]["degrees"] == pytest.approx(2, abs=0.1)
    assert decibels(fusion.hsi_sri, truth) > decibels(spline(pair), truth) + 4


def on_the_lattice(truth, waves, phases=0.3):
    held = (np.floor(centred(len(truth) // 2) @ waves.T + phases) + 0.5 - phases) @ np.linalg.inv(waves).T
    hsi = read(ndimage.gaussian_filter(truth, 0.84, axes=(0, 1)), 2 * held + (len(truth) - 1) / 2, 3)
    return replace(geocoded(truth, RESPONSE, pixel=2, scale=2, degrees=0), hsi=hsi.astype("f"))


@pytest.mark.parametrize(("side", "degrees"), [(120, 2.5), (212, -1.5)])
def test_the_msi_shows_the_axis_along_which_an_export_in_degrees_repeats_nothing(side, degrees):
    truth = scene(side)
    pair = on_the_lattice(truth, Pose.similarity(1, degrees).linear * [1, 0.77])
    assert alone(pair).lattice.open_axes == [0]
    assert decibels(fused(pair, ("hsr",))[0].hsi_sri, truth) > decibels(spline(pair), truth) + 14


@pytest.mark.parametrize("oblong_pixels", [False, True])
def test_an_open_axis_is_completed_whether_the_pixels_or_the_cells_are_oblong(oblong_pixels):
    turn, stretch = Pose.similarity(1, 2).linear, np.diag([1.01, 0.7])
    true = Lattice(stretch @ turn if oblong_pixels else turn @ stretch, np.array([0.3, 0.8]), (64, 64))
    lone = replace(true, waves=np.array([[1, 0], true.waves[1]]))
    gaps = [np.abs(waves - true.waves).max() for waves in completed_waves(true.displacements, lone)]
    assert min(gaps) < 0.002


def test_the_maps_give_no_jump_to_an_axis_that_has_none():
    truth, waves = scene(160), np.array([[0.992, 0.004], [-0.001, 1.001]])
    pair = on_the_lattice(truth, waves, phases=(0.1, 0.5))
    mapped = np.column_stack([2 * waves, pair.pose_hint[:, 2] + 39.5 * 2 * (1 - waves.sum(1))])
    fusion = fused(replace(pair, pose_hint=mapped), ("hsr",))[0]
    assert fusion.details["sampling"]["scan"]["sides"] == pytest.approx([1 / 0.992, 1], abs=0.002)
    assert decibels(fusion.hsi_sri, truth) > decibels(spline(pair), truth) + 10


def test_a_slightly_sheared_lattice_is_kept_although_a_wide_search_for_square_ones_misses_it():
    truth = scene(212)
    pair = on_the_lattice(truth, np.array([[1.004, 0.061], [-0.058, 0.993]]))
    fusion = fused(pair, ("hsr",))[0]
    assert fusion.details["sampling"]["scan"]["degrees"] == pytest.approx(3.5, abs=0.1)
    assert decibels(fusion.hsi_sri, truth) > decibels(spline(pair), truth) + 14


def test_a_geocoded_hsi_that_was_then_reprojected_has_both_lattices_undone():
    truth, turn = scene(240), Pose.similarity(1, 3).linear
    first = geocoded(read(truth, centred(240) @ turn + 119.5, 3), RESPONSE, pixel=5)
    pair = replace(first, hsi=read(first.hsi, centred(60) @ turn.T + 29.5, 0), msi=truth @ RESPONSE.T)
    fusion, context = fused(pair, ("hsr",))
    assert any("a second lattice, turned by -3.0 degrees" in note for note in context.notes)
    assert decibels(fusion.hsi_sri, truth, 16) > decibels(spline(pair), truth, 16) + 7


@pytest.mark.parametrize(("seed", "degrees"), [(2, 7), (6, 6), (7, 7)])
def test_the_msi_corrects_the_lattice_that_a_small_hsi_shows_alone(seed, degrees):
    truth = scene(100, seed)
    pair = geocoded(truth, RESPONSE, degrees=degrees)
    fusion = fused(pair, ("hsr",))[0]
    assert alone(pair).degrees < -degrees - 3
    assert fusion.details["sampling"]["scan"]["degrees"] == pytest.approx(-degrees, abs=0.2)
    assert decibels(fusion.hsi_sri, truth) > decibels(spline(pair), truth) + 12


@pytest.mark.parametrize("seed", range(3))
def test_a_bend_is_no_lattice(seed):
    pair = geocoded(scene(120, seed), RESPONSE, degrees=0)
    bend = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(120, 120, 2)), 10, axes=(0, 1))
    bent = replace(pair, msi=read(pair.msi, pixel_grid(bend.shape) + 3 * bend / bend.max(), 3))
    details = fused(bent, ("hsr",))[0].details
    assert "displacement field" in details["registration"]["model"]
    assert details["sampling"]["scan"] is None


def test_steps_that_only_look_like_a_slight_lattice_do_not_overrule_the_msi(monkeypatch):
    pair = geocoded(scene(120), RESPONSE, degrees=0)
    overlap = measure_overlap(pair, pair.msi, pair.hinted_pose, Sensor.exact(pair.response))
    monkeypatch.setattr(_by_displacement, "likelihood", lambda steps, lattice: 1e12)
    assert regridded_by_the_msi(pair, BandNoise.of(pair.hsi, pair.hsi_valid), overlap)[1] is None


def test_a_window_of_a_lattice_has_its_displacements():
    lattice, window = (
        Lattice(Pose.similarity(0.9, 7).linear, np.array([0.2, 0.7]), (30, 41)),
        np.s_[3:12, 20:40],
    )
    np.testing.assert_allclose(lattice.within(window).displacements, lattice.displacements[window])


@pytest.mark.parametrize("phase", [0.02, 0.4, 0.93])
def test_the_pulls_of_a_sawtooth_give_its_wave_and_phase(phase):
    wave = np.array([np.cos(0.07), np.sin(0.07)])
    pulls = 5 * (0.5 - (centred(40) @ wave + phase) % 1)[..., None] * wave
    found, found_phase = fitted_wave(np.zeros_like(pulls), pulls, wave + 0.001, 0.06)
    assert (*found, found_phase % 1) == pytest.approx((*wave, phase), abs=0.003)
