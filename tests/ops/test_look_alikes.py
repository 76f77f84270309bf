"""A bright spot on calm ground looks like any other. The ground is synthetic."""

import numpy as np
import pytest
from instruments import block_means
from scipy import ndimage
from synthetic import block_response, mixed_scene

from fresco_bench import Pair
from fresco_bench.ops.registration import _searches, register

SCALE = 3
RESPONSE = block_response(4, mixed_scene(8, 8).shape[2])


def with_a_roof(seed, corner):
    ground = 0.2 + 0.05 * mixed_scene(96, 96, materials=4, seed=seed)
    ground[corner[0] : corner[0] + 3, corner[1] : corner[1] + 3] = 0.9
    return ground


def pair_of(first, second):
    hsi = block_means(ndimage.gaussian_filter(first, 1, axes=(0, 1)), SCALE)
    return Pair(hsi, np.rot90(second[:, :84]) @ RESPONSE.T, RESPONSE, SCALE)


def test_other_ground_is_not_matched_by_its_one_roof(monkeypatch):
    pairs = [pair_of(with_a_roof(seed, (60, 30)), with_a_roof(seed + 1, (50, 40))) for seed in (2, 4, 6)]
    assert not any(register(pair).found for pair in pairs)
    monkeypatch.setattr(_searches, "SPOT", 0)
    assert any(register(pair).found for pair in pairs)


def test_the_same_ground_is_matched_although_one_roof_outshines_it():
    ground = with_a_roof(0, (60, 30))
    found = register(pair_of(ground, ground))
    assert found.pose(np.array([0.0, 0.0])) == pytest.approx([82, 1], abs=0.2)
