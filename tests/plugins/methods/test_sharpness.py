"""`fresco-plus` undoes the instrument's blur, and not what a displaced MSI adds to the fitted PSF. All is synthetic."""

from dataclasses import replace

import numpy as np
import pytest
from delivered_pairs import fused
from geocoding import decibels, geocoded, read, spline
from instruments import shaded_scene
from scipy import ndimage
from synthetic import block_response

from fresco_bench import Pair
from fresco_bench.ops.blur import Blur
from fresco_bench.ops.overlap import measure_overlap
from fresco_bench.ops.pose import Pose, pixel_grid
from fresco_bench.ops.registration import Registration
from fresco_bench.ops.regression import Sensor
from fresco_plugins.methods.fresco_plus import _bends, alignment
from fresco_plugins.methods.fresco_plus._sharpness import narrowed

RNG = np.random.default_rng(0)
GRAIN = ndimage.gaussian_filter(RNG.normal(size=(96, 96, 1)), 1.2, axes=(0, 1))
TRUTH = (shaded_scene(96, 32, materials=5, darkest=0.3) * (1 + 0.6 * GRAIN)).astype("f")
BEND = ndimage.gaussian_filter(RNG.normal(size=(96, 96, 2)), 12, axes=(0, 1))


def bent(optics, deviation, monkeypatch, truth=TRUTH, bands=4):
    """A pair whose MSI is displaced by this deviation, in its own pixels, of which the co-registration finds none."""
    pair = geocoded(truth, block_response(6, 32)[:bands], degrees=0, optics=optics)
    monkeypatch.setattr(alignment, "register", lambda pair: Registration(Pose(pair.pose_hint), 20))
    places = pixel_grid(TRUTH.shape) + deviation * (BEND - BEND.mean((0, 1))) / BEND.std((0, 1))
    return replace(pair, msi=read(pair.msi, places, 3).astype("f"))


@pytest.mark.parametrize("lost", [0, 5, 12, 100])
def test_a_narrowed_gaussian_loses_that_variance(lost):
    blur = narrowed(Blur.gaussian(4, 12), lost)
    assert blur.weights.sum(1) == pytest.approx([1, 1])
    assert blur.sigmas**2 == pytest.approx([max(16 - lost, 0)] * 2, abs=0.3)


@pytest.mark.parametrize("optics", [0.1, 0.4])
def test_a_displacement_that_widens_the_fitted_psf_is_not_undone(optics, monkeypatch):
    monkeypatch.setattr(_bends, "BEND_ROUNDS", 0)
    pair = bent(optics, 1.3, monkeypatch)
    fusion = fused(pair, ("hsr",))[0]
    assert np.mean(fusion.details["sampling"]["psf_sigma"]) > optics + 0.06
    assert fusion.details["blur"]["sigma"] / pair.scale == pytest.approx(optics, abs=0.04)


def test_a_bend_is_kept_although_it_brings_changed_ground_to_light(monkeypatch):
    pair, same = bent(0.3, 1.3, monkeypatch), np.s_[44:]
    pair.msi[:32, :48] = pair.msi[:-33:-1, :-49:-1]
    followed = decibels(np.asarray(fused(pair, ("hsr",))[0].hsi_sri)[same], TRUTH[same])
    assert followed > decibels(spline(pair)[same], TRUTH[same]) + 6


@pytest.mark.parametrize("deviation", [2.6, 3])
def test_a_bend_is_followed_although_it_hides_most_of_the_shared_detail(deviation, monkeypatch):
    grain = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=GRAIN.shape), 0.7, axes=(0, 1))
    truth = (shaded_scene(96, 32, materials=5, darkest=0.3) * (1 + 0.6 * grain)).astype("f")
    pair = replace(bent(0.05, deviation, monkeypatch, truth, bands=1), calibrated=False)
    assert decibels(fused(pair, ("hsr",))[0].hsi_sri, truth) > decibels(spline(pair), truth) + 4


@pytest.mark.parametrize("seed", [0, 2, 3, 7])
def test_the_psf_of_point_samples_is_followed_down_from_a_wide_start(seed):
    rng, response = np.random.default_rng(0), block_response(8, 32)
    truth = ndimage.gaussian_filter(shaded_scene(66, 32, seed, materials=6, darkest=0.5), 2, axes=(0, 1))
    hsi, msi = rng.normal(truth[3::6, 3::6], 0.002), rng.normal(1.1 * truth @ response.T + 0.02, 0.0005)
    pair = Pair(hsi.astype("f"), msi.astype("f"), response, 6, offset=3)
    start, pose = Blur.gaussian(3.4, 6, 3), Pose.similarity(6, 0, (3, 3))
    assert measure_overlap(pair, pair.msi, pose, Sensor.exact(response), start).reduction.blur.sigma < 0.2


@pytest.mark.parametrize("seed", [0, 1])
def test_the_sensor_of_point_samples_keeps_nothing_of_the_wide_start(seed):
    grain, response = 1 + 0.1 * np.random.default_rng(0).normal(size=(66, 66, 1)), block_response(8, 32)
    truth = (shaded_scene(66, 32, seed, materials=6, darkest=0.5) * grain).astype("f")
    pair = Pair(truth[1::3, 1::3], (1.1 * truth @ response.T).astype("f"), response, 3)
    overlap = measure_overlap(pair, pair.msi, Pose.similarity(3, 0, (1, 1)), Sensor.exact(response))
    assert overlap.sensor.response == pytest.approx(1.1 * response, abs=1e-3)
