"""The MSI's tone and sensor, fitted on small synthetic pairs."""

from dataclasses import replace

import numpy as np
import pytest
from geocoding import geocoded
from instruments import shaded_scene
from scipy import ndimage
from synthetic import block_response

from fresco_bench.ops.overlap import measure_overlap
from fresco_bench.ops.regression import Sensor
from fresco_bench.ops.tone import fit_exponents

RESPONSE = block_response(6, 32)[:4]


@pytest.mark.parametrize("gamma", [1, 2.2])
@pytest.mark.parametrize("seed", [2, 3, 4])
def test_a_known_response_shows_the_gamma_in_a_small_pair_of_little_contrast(seed, gamma):
    pair = geocoded(shaded_scene(64, 32, seed, materials=6, darkest=0.8), RESPONSE, noise=0.01)
    assert fit_exponents(pair, pair.msi ** (1 / gamma), pair.hinted_pose) == pytest.approx([gamma] * 4)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_rare_material_on_which_a_guessed_response_fails_is_no_change(seed):
    truth = ndimage.gaussian_filter(shaded_scene(120, 32, seed, materials=6, darkest=0.8), 3, axes=(0, 1))
    spot = np.outer(np.hanning(24), np.hanning(24))[..., None]
    truth[40:64, 40:64] += 0.1 * spot * (1 + np.sin(np.arange(32) / 1.5))
    guess = np.roll(RESPONSE, 2, 1)
    pair = replace(geocoded(truth, RESPONSE, degrees=0, noise=0.0002), response=guess, calibrated=False)
    assert not measure_overlap(pair, pair.msi, pair.hinted_pose, Sensor.exact(guess)).changed.any()


def test_a_calibration_error_too_slight_for_a_new_response_is_still_taken_up():
    gains = np.array([1.01, 0.99, 1.005, 1], "f")
    pair = geocoded(shaded_scene(96, 32, materials=6, darkest=0.8), RESPONSE)
    overlap = measure_overlap(pair, pair.msi * gains, pair.hinted_pose, Sensor.exact(RESPONSE))
    assert not overlap.refitted
    assert overlap.sensor.response.sum(1) == pytest.approx(gains, abs=0.002)
