"""Aliasing is told from noise and from a disagreement, on synthetic ground."""

from dataclasses import replace

import numpy as np
import pytest
from geocoding import decibels, geocoded
from scipy import ndimage
from synthetic import block_response

from fresco_bench import Context
from fresco_bench.engine.method_call import execute
from fresco_bench.ops.overlap import measure_overlap
from fresco_bench.ops.pose import Pose
from fresco_bench.ops.regression import Sensor
from fresco_bench.plugin_host.registry import registry
from fresco_plugins.methods.fresco_plus import _aliasing
from fresco_plugins.methods.fresco_plus._aliasing import Aliasing, ground_like

RESPONSE = block_response(4, 12)


def rough_ground(seed):
    """Three materials, in patches that are smaller than the HSI's pixels."""
    maps = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(160, 160, 3)), 2, axes=(0, 1)) > 0
    return (0.1 + maps @ np.random.default_rng(0).uniform(0, 0.3, (3, 12))).astype("f")


def aliasing_of(pair):
    overlap = measure_overlap(pair, pair.msi, Pose(pair.pose_hint), Sensor.exact(RESPONSE))
    return Aliasing.of(overlap)


def test_the_ground_like_part_of_a_residual_is_found_beside_noise_of_another_colour():
    rng, colours = np.random.default_rng(0), np.array([[1, 1], [0.1, -0.1]])
    ground, other = rng.normal(size=(2, 50_000, 2)) @ colours
    noise = rng.normal(size=(50_000, 1)) * [1, -1]
    share, ratios = ground_like(0.2 * other + noise, ground)
    assert share == pytest.approx(0.04, rel=0.05)
    # The Wiener filter keeps brightness, and 0.04 * 0.1^2 / 1 of the noise's colour.
    assert share * ratios == pytest.approx(np.full((2, 2), 0.5), abs=0.02)


def test_what_a_resampled_hsi_misses_is_aliasing_and_what_another_date_adds_is_not():
    truth = rough_ground(1)
    assert aliasing_of(geocoded(truth, RESPONSE, order=3)).of_ground_like > 0.6
    upright = geocoded(truth, RESPONSE, degrees=0)
    later = replace(upright, msi=upright.msi + 0.2 * rough_ground(2) @ RESPONSE.T.astype("f"))
    assert aliasing_of(later) == Aliasing(0, 0)


def test_aliasing_is_taken_out_though_the_response_is_not_exact(monkeypatch):
    truth = rough_ground(1)
    pair = replace(geocoded(truth, RESPONSE, order=3), calibrated=False)

    def score():
        return decibels(
            execute(registry().method("fresco-plus"), pair, Context(tasks=("msr",))).msi_sri, truth
        )

    removed = score()
    monkeypatch.setattr(_aliasing, "DISPLACED_GROWTH", np.inf)
    assert removed > score() + 3
