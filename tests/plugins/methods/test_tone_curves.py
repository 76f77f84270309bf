"""Cameras whose tone is no plain gamma, or that clip. The ground is synthetic but in the last test."""

from dataclasses import replace

import numpy as np
import pytest
from delivered_pairs import RESPONSE, TRUTH, fused
from geocoding import decibels, geocoded
from instruments import block_means
from scipy import ndimage
from synthetic import block_response

from fresco_bench import Pair
from fresco_bench.ops._highlights import clipped_pixels
from fresco_bench.ops._tone_curve import ToneCurve
from fresco_bench.ops.overlap import measure_overlap
from fresco_bench.ops.pose import Pose
from fresco_bench.ops.regression import Sensor
from fresco_bench.simulation.dataset_lookup import load_scene
from fresco_bench.simulation.protocol import RunSpec
from fresco_plugins.methods.fresco_plus import _bends, _radiometry

LINEAR = geocoded(TRUTH, RESPONSE, degrees=0)


def shouldered(msi):
    return 0.5 + np.tanh((msi - msi.mean((0, 1))) / (2 * msi.std((0, 1)))) / 2


def curve_of(msi):
    overlap = measure_overlap(replace(LINEAR, msi=msi), msi, Pose(LINEAR.pose_hint), Sensor.exact(RESPONSE))
    return ToneCurve.fit(LINEAR.hsi, overlap)


def nonlinearity(image):
    """The share of each band's variance that no straight line of the true band explains."""
    bands = zip(np.asarray(image).T, LINEAR.msi.T, strict=True)
    return np.array([1 - np.corrcoef(ours.ravel(), true.ravel())[0, 1] ** 2 for ours, true in bands])


def test_the_curve_straightens_a_shoulder_and_keeps_order_and_level():
    msi = shouldered(LINEAR.msi)
    curve = curve_of(msi)
    assert (nonlinearity(curve.undone(msi)) < 0.25 * nonlinearity(msi)).all()
    assert (np.diff(curve.knots + curve.lifts) > 0).all()
    assert np.asarray(curve.undone(msi)).mean((0, 1)) == pytest.approx(msi.mean((0, 1)), rel=0.01)


def test_a_linear_or_flat_band_promises_nothing():
    msi = LINEAR.msi.copy()
    msi[..., 0] = 0.5
    curve = curve_of(msi)
    assert curve.promise < _bends.GAIN
    assert np.asarray(curve.undone(msi))[..., 0] == pytest.approx(0.5, abs=1e-4)


def gain_over_a_gamma_alone(pair, truth, note, monkeypatch):
    fusion, context = fused(replace(pair, calibrated=False), ("msr",))
    assert any(note in each for each in context.notes)
    monkeypatch.setattr(_radiometry, "_while_it_pays", lambda pair, guide, toned, fit: toned)
    without = fused(replace(pair, calibrated=False), ("msr",))[0]
    return decibels(fusion.msi_sri, truth) - decibels(without.msi_sri, truth)


@pytest.mark.parametrize(("degrees", "least"), [(0, 2), (25, 1)])
def test_a_shoulder_is_undone_whether_or_not_the_hsi_was_geocoded(degrees, least, monkeypatch):
    pair = geocoded(TRUTH, RESPONSE, degrees=degrees)
    pair = replace(pair, msi=shouldered(pair.msi))
    assert gain_over_a_gamma_alone(pair, TRUTH, "Undid a tone curve", monkeypatch) > least


@pytest.mark.parametrize(("degrees", "least"), [(0, 10), (25, 3)])
def test_bright_roofs_that_the_camera_clipped_get_their_light_back(degrees, least, monkeypatch):
    roofs = np.random.default_rng(0).random((24, 24, 1)).repeat(5, 0).repeat(5, 1) < 0.05
    truth = np.where(roofs, 1.4 * TRUTH / TRUTH.mean(2, keepdims=True), TRUTH).astype("f")
    pair = geocoded(truth, RESPONSE, degrees=degrees)
    pair = replace(pair, msi=np.minimum(pair.msi, LINEAR.msi.max((0, 1))))
    assert gain_over_a_gamma_alone(pair, truth, "highlights are clipped", monkeypatch) > least


def test_only_a_band_whose_greatest_value_is_common_is_clipped():
    assert clipped_pixels(LINEAR) is None
    msi = LINEAR.msi.copy()
    msi[:4, :4, 1] = msi[:3, :3, 2] = 9
    assert np.array_equal(clipped_pixels(replace(LINEAR, msi=msi)), (msi == 9) & (np.arange(4) == 1))
    msi[:60, :, 3] = 9
    assert not clipped_pixels(replace(LINEAR, msi=msi))[..., 3].any()
    msi[8:13, :4, 1] = 8.9  # As compression leaves a highlight.
    assert clipped_pixels(replace(LINEAR, msi=msi)) is None


@pytest.mark.parametrize("image", ["hsi", "msi"])
def test_a_cloud_in_either_image_is_no_tone_curve(image):
    clouded = getattr(LINEAR, image).copy()
    side = len(clouded) // 4
    clouded[side : 2 * side, side : 2 * side] = 1.5 * clouded.max()
    notes = fused(replace(LINEAR, **{image: clouded}), ("msr",))[1].notes
    assert not any("tone curve" in note for note in notes)


def test_bands_that_are_out_of_focus_are_not_taken_for_a_tone_curve(real_data, monkeypatch):
    monkeypatch.setenv("FRESCO_BENCH_DATA", str(real_data))
    truth = load_scene(RunSpec(dataset="jasper-ridge")).data[:96, :96]
    response = block_response(8, truth.shape[2])
    msi = truth @ response.T
    msi[..., 3:] = ndimage.gaussian_filter(msi[..., 3:], 1, axes=(0, 1))
    hsi = block_means(ndimage.gaussian_filter(truth, 1, axes=(0, 1)), 3)
    notes = fused(Pair(hsi, msi.astype("f"), response, 3), ("msr",))[1].notes
    assert any("are blurrier" in note for note in notes)
    assert not any("tone curve" in note for note in notes)
