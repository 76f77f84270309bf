"""Synthetic HSIs whose second spectrometer looks beside the first, or is blurrier."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from delivered_pairs import fused
from geocoding import decibels, geocoded
from instruments import shaded_scene
from scipy import ndimage
from synthetic import block_response

from fresco_bench import lazy
from fresco_bench.ops.noise import BandNoise
from fresco_plugins.methods.fresco_plus._band_shift import BandShift
from fresco_plugins.methods.fresco_plus._psf_step import PsfStep
from fresco_plugins.methods.fresco_plus._spectrometers import Spectrometers

BANDS = 64
TRUTH = shaded_scene(160, BANDS, materials=5, darkest=0.3)
FINELY_SAMPLED = ndimage.zoom(shaded_scene(160, BANDS // 4, materials=5, darkest=0.3), (1, 1, 4), order=1)
"""A blur shows only between bands that are much alike, as a spectrometer's are."""
RESPONSE = block_response(6, BANDS)
LATER = np.arange(26, BANDS)


def seen(cells, bands=LATER, sigma=0, truth=TRUTH, **geocoding):
    """A pair whose `bands` show the ground so many cells further down and across, and so much blurrier."""
    ground = truth.copy()
    for band in bands:
        blurry = ndimage.gaussian_filter(truth[..., band], 4 * sigma)
        ground[..., band] = ndimage.shift(blurry, 4 * np.array(cells), mode="reflect")
    return replace(geocoded(ground, RESPONSE, **{"degrees": 0} | geocoding), msi=truth @ RESPONSE.T)


finely = partial(seen, truth=FINELY_SAMPLED)


def found(pair):
    return Spectrometers.of(pair, BandNoise.of(pair.hsi, pair.hsi_valid))


@pytest.mark.parametrize("seed", range(5))
def test_the_shift_and_its_bands_are_found_and_undone(seed):
    rng = np.random.default_rng(seed)
    angle, bands = rng.uniform(0, 2 * np.pi), np.arange(rng.integers(16, 38), BANDS)
    cells = rng.uniform(0.25, 1) * np.array([np.cos(angle), np.sin(angle)])
    pair, wanted = seen(cells, bands), seen((0, 0)).hsi
    both = found(pair)
    assert both.band_shift.bands.tolist() == bands.tolist()
    assert both.band_shift.cells == pytest.approx(cells, abs=0.04)
    assert both.psf_step is None
    assert decibels(both.undone(pair).hsi, wanted, 3) > decibels(pair.hsi, wanted, 3) + 12


def test_bands_that_come_from_both_spectrometers_in_turn_are_told_apart():
    bands = [22, 24, 26, *range(28, BANDS)]
    assert found(seen((0.4, -0.3), bands)).band_shift.bands.tolist() == bands


def test_what_the_scan_aliased_is_taken_from_the_interpolation():
    pair, wanted = seen((0.5, 0.5), optics=0.3), seen((0, 0), optics=0.3).hsi
    shift = found(pair)
    plain = Spectrometers(replace(shift.band_shift, decoder=0 * shift.band_shift.decoder))
    assert decibels(shift.undone(pair).hsi, wanted, 3) > decibels(plain.undone(pair).hsi, wanted, 3) + 3


@pytest.mark.parametrize("seed", range(8))
def test_a_blur_is_found_and_undone_in_either_spectrometer_with_or_without_a_shift(seed):
    rng, order = np.random.default_rng(seed), np.arange(BANDS)
    edge, sigma = rng.integers(16, 38), rng.uniform(0.4, 1.2)
    bands = order[:edge] if seed % 4 == 0 else order[edge:]
    pair, wanted = finely(seed % 2 * rng.uniform(0.3, 0.7, 2), bands, sigma), finely((0, 0)).hsi
    both = found(pair)
    assert both.summary(1)["psf_step"] == {"bands": bands.tolist(), "sigma": pytest.approx(sigma, rel=0.12)}
    assert (both.band_shift is not None) == seed % 2
    assert decibels(both.undone(pair).hsi, wanted, 3) > decibels(pair.hsi, wanted, 3) + 10


@pytest.mark.parametrize("order", [0, 1, 3])
def test_bands_that_were_enlarged_from_pixels_twice_as_wide_are_found(order):
    pair, wanted = finely((0, 0)), finely((0, 0)).hsi
    coarse = finely((0, 0), sigma=0.5).hsi[..., LATER].reshape(20, 2, 20, 2, -1).mean((1, 3))
    pair.hsi[..., LATER] = ndimage.zoom(coarse, (2, 2, 1), order=order, grid_mode=True, mode="reflect")
    both = found(pair)
    assert np.flatnonzero(both.psf_step.blurry).tolist() == LATER.tolist()
    assert decibels(both.undone(pair).hsi, wanted, 3) > decibels(pair.hsi, wanted, 3) + 8


@pytest.mark.parametrize("cell", [2, 1])
def test_a_blur_is_found_on_a_grid_finer_than_the_pixels(cell):
    step = found(finely((0, 0), sigma=0.7, scale=cell, order=3, degrees=25)).summary(1)["psf_step"]
    assert step == {"bands": LATER.tolist(), "sigma": pytest.approx(0.7 * 4 / cell, rel=0.12)}


@pytest.mark.parametrize("sigma", [0, 0.8])
def test_tiles_leave_no_seams_and_the_first_bands_stay(sigma, monkeypatch):
    pair = seen((-0.8, 0.3), sigma=sigma)
    shift = found(pair)
    assert bool(shift.psf_step) == bool(sigma)
    whole = shift.undone(pair).hsi
    monkeypatch.setattr(lazy, "STRIP_BYTES", 1)
    np.testing.assert_allclose(shift.undone(pair).hsi, whole, atol=1e-5)
    np.testing.assert_array_equal(whole[..., : LATER[0]], pair.hsi[..., : LATER[0]])


@pytest.mark.parametrize("seed", range(20))
def test_a_small_noisy_hsi_of_one_spectrometer_has_none(seed):
    rng, pair = np.random.default_rng(seed), seen((0, 0))
    (top, left), side = rng.integers(20, size=2), rng.integers(11, 20)
    part = pair.hsi[top : top + side, left : left + side]
    assert found(replace(pair, hsi=rng.normal(part, 0.1 * part.mean()).astype("f"))) == Spectrometers()


@pytest.mark.parametrize("flat", [np.s_[:], np.s_[:26], np.s_[26:]])
def test_flat_bands_have_none(flat):
    pair = seen((0, 0))
    pair.hsi[..., flat] = 0.5
    assert found(pair) == Spectrometers()


@pytest.mark.parametrize("degrees", [0, 25])
def test_both_results_gain_on_any_grid_and_the_user_is_told(degrees, monkeypatch):
    pair = seen((0.4, -0.3), degrees=degrees)
    fusion, context = fused(pair)
    monkeypatch.setattr(BandShift, "of", lambda *_: None)
    without = fused(pair)[0]
    assert fusion.details["band_shift"]["cells"] == pytest.approx([0.4, -0.3], abs=0.04)
    assert any("cells off in bands 26-63" in note for note in context.notes)
    for task in ("msr", "hsr"):
        assert decibels(fusion.sri(task), TRUTH) > decibels(without.sri(task), TRUTH) + 5


@pytest.mark.parametrize("degrees", [0, 25])
def test_both_results_gain_from_an_undone_blur_on_any_grid_and_the_user_is_told(degrees, monkeypatch):
    pair = finely((0, 0), sigma=0.8, degrees=degrees)
    fusion, context = fused(pair)
    monkeypatch.setattr(PsfStep, "of", lambda *_: None)
    without, told = fused(pair)
    assert fusion.details["psf_step"]["sigma"] == pytest.approx(0.8, abs=0.1)
    assert any("blurrier in bands 26-63" in note for note in context.notes)
    assert not any("MSI bands" in note for note in (*context.notes, *told.notes))
    for task in ("msr", "hsr"):
        assert decibels(fusion.sri(task), FINELY_SAMPLED) > decibels(without.sri(task), FINELY_SAMPLED) + 5
