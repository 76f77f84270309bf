"""Cloud and shadow in the HSI, on synthetic images of one grid."""

import numpy as np
import pytest
from instruments import shaded_scene
from synthetic import block_response

from fresco_bench.ops._robust import robust_fit
from fresco_bench.ops._veils import veiled

SHARED = np.ones((48, 48), bool)


def images(seed, bands):
    truth, rng = shaded_scene(48, 32, seed, materials=5, darkest=0.5), np.random.default_rng(seed)
    msi = truth @ block_response(6, 32)[:bands].T
    return (rng.normal(image, 0.003).astype("f") for image in (truth, msi))


@pytest.mark.parametrize("bands", [1, 4])
@pytest.mark.parametrize("seed", range(4))
def test_clear_ground_has_no_veil_even_if_it_is_misplaced_and_has_a_gamma(seed, bands):
    hsi, msi = images(seed, bands)
    assert not veiled(hsi, msi, SHARED).any()
    assert not veiled(hsi[1:], np.abs(msi[:-1]) ** 0.45, SHARED[1:]).any()


@pytest.mark.parametrize("factor", [0.2, 3])
@pytest.mark.parametrize("seed", range(4))
def test_a_shadow_or_a_cloud_is_found_whole(seed, factor):
    (hsi, msi), area = images(seed, 4), np.zeros_like(SHARED)
    area[10:18, 20:26] = True
    hsi[area] *= factor
    found = veiled(hsi, msi, SHARED)
    assert found[area].mean() > 0.95
    assert found[~area].mean() < 0.01


def test_a_small_white_thing_that_the_msi_has_clipped_is_no_veil():
    hsi, msi = images(0, 4)
    hsi[10:12, 20:22] *= 5
    assert not veiled(hsi, msi, SHARED).any()


def test_the_robust_fit_ignores_a_tenth_of_outliers():
    rng = np.random.default_rng(0)
    design, mixing = np.column_stack([np.ones(500), rng.normal(size=500)]), np.array([[1.0], [-2.0]])
    target = rng.normal(design @ mixing, 0.01)
    target[:50] += 20
    np.testing.assert_allclose(robust_fit(design, target)[0], mixing, atol=0.005)
