"""Synthetic HSIs whose second spectrometer looks beside the first."""

from dataclasses import replace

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

BANDS = 64
TRUTH = shaded_scene(160, BANDS, materials=5, darkest=0.3)
RESPONSE = block_response(6, BANDS)
LATER = np.arange(26, BANDS)


def seen(cells, bands=LATER, **geocoding):
    """A pair whose `bands` show the ground so many cells further down and across."""
    ground = TRUTH.copy()
    for band in bands:
        ground[..., band] = ndimage.shift(TRUTH[..., band], 4 * np.array(cells), mode="reflect")
    return replace(geocoded(ground, RESPONSE, **{"degrees": 0} | geocoding), msi=TRUTH @ RESPONSE.T)


def found(pair):
    return BandShift.of(pair, BandNoise.of(pair.hsi, pair.hsi_valid))


@pytest.mark.parametrize("seed", range(5))
def test_the_shift_and_its_bands_are_found_and_undone(seed):
    rng = np.random.default_rng(seed)
    angle, bands = rng.uniform(0, 2 * np.pi), np.arange(rng.integers(16, 38), BANDS)
    cells = rng.uniform(0.25, 1) * np.array([np.cos(angle), np.sin(angle)])
    pair, wanted = seen(cells, bands), seen((0, 0)).hsi
    shift = found(pair)
    assert shift.bands.tolist() == bands.tolist()
    assert shift.cells == pytest.approx(cells, abs=0.04)
    assert decibels(shift.undone(pair).hsi, wanted, 3) > decibels(pair.hsi, wanted, 3) + 12


def test_bands_that_come_from_both_spectrometers_in_turn_are_told_apart():
    bands = [22, 24, 26, *range(28, BANDS)]
    assert found(seen((0.4, -0.3), bands)).bands.tolist() == bands


def test_what_the_scan_aliased_is_taken_from_the_interpolation():
    pair, wanted = seen((0.5, 0.5), optics=0.3), seen((0, 0), optics=0.3).hsi
    shift = found(pair)
    plain = replace(shift, decoder=0 * shift.decoder)
    assert decibels(shift.undone(pair).hsi, wanted, 3) > decibels(plain.undone(pair).hsi, wanted, 3) + 3


def test_tiles_leave_no_seams_and_the_first_bands_stay(monkeypatch):
    pair = seen((-0.8, 0.3))
    shift = found(pair)
    whole = shift.undone(pair).hsi
    monkeypatch.setattr(lazy, "STRIP_BYTES", 1)
    np.testing.assert_allclose(shift.undone(pair).hsi, whole, atol=1e-5)
    np.testing.assert_array_equal(whole[..., : LATER[0]], pair.hsi[..., : LATER[0]])


@pytest.mark.parametrize("seed", range(20))
def test_a_small_noisy_hsi_of_one_spectrometer_has_none(seed):
    rng, pair = np.random.default_rng(seed), seen((0, 0))
    (top, left), side = rng.integers(20, size=2), rng.integers(11, 20)
    part = pair.hsi[top : top + side, left : left + side]
    assert found(replace(pair, hsi=rng.normal(part, 0.1 * part.mean()).astype("f"))) is None


@pytest.mark.parametrize("flat", [np.s_[:], np.s_[:26], np.s_[26:]])
def test_flat_bands_have_none(flat):
    pair = seen((0, 0))
    pair.hsi[..., flat] = 0.5
    assert found(pair) is None


@pytest.mark.parametrize("degrees", [0, 25])
def test_both_results_gain_on_any_grid_and_the_user_is_told(degrees, monkeypatch):
    pair = seen((0.4, -0.3), degrees=degrees)
    fusion, context = fused(pair)
    monkeypatch.setattr(BandShift, "of", lambda pair, noise: None)
    without = fused(pair)[0]
    assert fusion.details["band_shift"]["cells"] == pytest.approx([0.4, -0.3], abs=0.04)
    assert any("cells off in bands 26-63" in note for note in context.notes)
    for task in ("msr", "hsr"):
        assert decibels(fusion.sri(task), TRUTH) > decibels(without.sri(task), TRUTH) + 5
