"""The flaws of real sensors, and the blur that an MTF gives."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from synthetic import mixed_scene

from fresco_bench.benchmark.tracked_run import _folder_name
from fresco_bench.errors import InputError, UnavailableError
from fresco_bench.simulation.degrading import simulate
from fresco_bench.simulation.normalising import build_scene
from fresco_bench.simulation.protocol import RunSpec
from fresco_plugins.degradations.spatial import Mtf
from fresco_plugins.degradations.spectral import Curves

SCENE = build_scene("synthetic", mixed_scene(120, 120, 16), wavelengths_nm=np.arange(400.0, 560, 10))


def case(scene=SCENE, **flaws):
    return simulate(RunSpec(flaws=flaws, degradation="box", msi_bands=2), scene)


CLEAN = case()


@pytest.mark.parametrize("scale", [2, 3, 8])
def test_a_wave_at_the_nyquist_frequency_keeps_the_stated_gain_and_its_place(scale):
    wave = np.cos(np.pi * (np.arange(16 * scale) - Mtf().offset(scale)) / scale)
    coarse = Mtf.configure({"nyquist_gain": 0.25}).apply(np.tile(wave[:, None], (scale, 1, 1)), scale)
    assert_allclose(coarse[0, 4:12, 0], [0.25, -0.25] * 4, atol=1e-3)


def test_a_warp_moves_the_hsi_and_its_reference_together_by_the_stated_amount():
    warped, straight = case(RAMPS, warp=0.5), case(RAMPS)
    moved = 119 * (warped.references.hsi_sri - straight.references.hsi_sri)[4:-4, 4:-4]
    assert 1 < np.linalg.norm(moved, axis=2).max() <= 2.01
    assert np.abs(np.diff(moved, axis=0)).max() < 0.3
    assert_allclose(
        warped.pair.hsi, warped.references.hsi_sri.reshape(24, 4, 24, 4, 2).mean((1, 3)), atol=1e-5
    )
    assert_array_equal(warped.pair.msi, straight.pair.msi)


RAMPS = build_scene("ramps", np.moveaxis(np.indices((120, 120)), 0, 2))
"""A pixel's value says where it came from."""


def moved(flaws, **settings):
    bent, straight = (
        simulate(RunSpec(flaws=each, msi_bands=2, **settings), RAMPS).references.hsi_sri
        for each in (flaws, {})
    )
    return 119 * (bent - straight)


def test_a_drift_is_smooth_and_reaches_the_stated_size():
    field = moved({"drift": 1})[4:-4, 4:-4]
    assert 3 < np.linalg.norm(field, axis=2).max() <= 4.05
    assert np.abs(np.diff(field, axis=0)).max() < 0.5


@pytest.mark.parametrize(("angle", "across"), [(0, 1), (90, 0)])
def test_a_wobble_shifts_each_line_along_itself_in_any_pose(angle, across):
    field = moved({"wobble": 1}, pose={"angle": angle})[:, 8:-8]
    assert np.abs(field[..., 1 - across]).max() < 1e-3
    assert np.ptp(field[..., across], axis=1).max() < 0.01
    assert np.abs(field[..., across]).max() == pytest.approx(4, abs=0.01)


@pytest.mark.parametrize("degradation", ["box", "gaussian", "uniform"])
@pytest.mark.parametrize(("degrees", "oversampling"), [(35, 1), (-20, 1.6)])
def test_a_geocoded_cell_takes_the_nearest_pixel_of_a_turned_scan(degradation, degrees, oversampling):
    flaws = {"geocoding": degrees, "oversampling": oversampling}
    delivered, upright = (
        simulate(RunSpec(flaws=each, degradation=degradation, msi_bands=2), RAMPS) for each in (flaws, {})
    )
    errors = 119 * (delivered.pair.hsi - upright.pair.hsi)[3:-3, 3:-3].reshape(-1, 2) / (4 * oversampling)
    turned = (errors[:, 0] + 1j * errors[:, 1]) * np.exp(-1j * np.radians(degrees))
    for part in (turned.real, turned.imag):  # Uniform within half a scan pixel.
        assert np.abs(part).max() < 0.501
        assert (part.mean(), part.std()) == pytest.approx((0, 12**-0.5), abs=0.03)
    assert_array_equal(delivered.references.hsi_sri, upright.references.hsi_sri)


def test_an_oversampled_hsi_repeats_larger_pixels_with_their_noise():
    blocks = CLEAN.references.hsi_sri.reshape(12, 8, 12, 8, -1).mean((1, 3))
    assert_allclose(case(oversampling=2).pair.hsi, blocks.repeat(2, 0).repeat(2, 1), atol=1e-5)
    noisy = case(oversampling=2, hsi_noise=20, stripes=0.05).pair.hsi
    assert_array_equal(noisy[::2, ::2], noisy[1::2, 1::2])
    assert np.abs(noisy[::2, ::2] - blocks).mean() > 0.01


def test_a_run_without_the_optional_flaws_keeps_the_folder_that_stored_results_have():
    assert _folder_name(RunSpec(flaws={"warp": 0.5, "drift": 0})) == "fresco-indian-pines-483e33cd"
    assert _folder_name(RunSpec(flaws={"warp": 0.5, "drift": 1})) != "fresco-indian-pines-483e33cd"


def test_the_msi_is_miscalibrated_within_the_limits_and_methods_are_told():
    clean = CLEAN.pair.msi[..., 0].ravel()
    linear, curved = (case(**flaws).pair for flaws in ({"gain": 0.2, "bias": 0.1}, {"gamma": 0.2}))
    gain, bias = np.polyfit(clean, linear.msi[..., 0].ravel(), 1)
    gamma = np.polyfit(np.log(clean), np.log(curved.msi[..., 0].ravel()), 1)[0]
    assert all(
        1e-3 < abs(found) <= 1 for found in ((gain - 1) / 0.2, bias / clean.mean() / 0.1, (gamma - 1) / 0.2)
    )
    assert (CLEAN.pair.calibrated, linear.calibrated, curved.calibrated) == (True, False, False)


def test_changed_ground_is_in_the_msi_and_its_reference_alone():
    changed = case(changed=0.1)
    assert (changed.references.msi_sri != CLEAN.references.msi_sri).any(2).mean() == pytest.approx(
        0.1, abs=0.012
    )
    assert_allclose(changed.pair.msi, changed.references.msi_sri @ changed.pair.response.T)
    assert_array_equal(changed.pair.hsi, CLEAN.pair.hsi)


def test_stripes_run_down_the_columns():
    gains = case(stripes=0.05).pair.hsi / CLEAN.pair.hsi
    assert gains.std(0).max() < 1e-5
    assert gains[0].std() == pytest.approx(0.05, rel=0.15)


def test_each_image_has_its_own_noise():
    noisy = case(hsi_noise=20, msi_noise=40).pair
    for ours, clean, snr_db in ((noisy.hsi, CLEAN.pair.hsi, 20), (noisy.msi, CLEAN.pair.msi, 40)):
        assert 10 * np.log10(np.mean(clean**2) / np.mean((ours - clean) ** 2)) == pytest.approx(
            snr_db, abs=0.3
        )


def test_curves_are_read_from_the_data_folder_at_the_scenes_wavelengths():
    with pytest.raises(UnavailableError, match=r"Nikon_D700\.csv"):
        Curves().response(SCENE)
    Path("data/responses").mkdir(parents=True)
    Path("data/responses/Nikon_D700.csv").write_text("400,0,1\n420,2,1\n440,0,1\n")
    assert_allclose(Curves().response(SCENE)[:, :6], [[0, 0.25, 0.5, 0.25, 0, 0], [0.2] * 5 + [0]])
    Path("far.csv").write_text("0.4,1\n0.5,1\n0.6,1\n")
    with pytest.raises(InputError, match="nanometres"):
        Curves.configure({"file": "far.csv"}).response(SCENE)
