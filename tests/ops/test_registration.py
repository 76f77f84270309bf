from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from instruments import photographed, shaded_scene
from posed import pose_error, posed_pair
from synthetic import mixed_scene

from fresco_bench.ops.pose import Pose, pixel_grid
from fresco_bench.ops.registration import REQUIRED_CONFIDENCE, _contained, register
from fresco_bench.ops.registration.views import blind_views
from fresco_bench.ops.warp import sample
from fresco_bench.scene import Window
from fresco_bench.simulation.dataset_lookup import load_scene
from fresco_bench.simulation.degrading import simulate
from fresco_bench.simulation.protocol import RunSpec


@settings(max_examples=10)
@given(
    st.floats(-179, 179),
    st.integers(-25, 25),
    st.booleans(),
    st.sampled_from([1, 3, 6]),
    st.sampled_from([3, 4, 4.5]),
)
def test_any_pose_is_found(degrees, shift, mirrored, bands, scale):
    pair, _, _, truth = posed_pair(degrees, (shift, 10), scale, mirrored, bands)
    found = register(pair)
    assert pose_error(found.pose.matrix, truth) < 0.1
    assert (found.pose.rotation_degrees, found.pose.mirrored) == (pytest.approx(degrees, abs=0.1), mirrored)


def test_the_scale_is_found_despite_a_gain_and_a_bias_per_band():
    pair, _, _, truth = posed_pair(130, (8, -5), 3.4)
    pair = replace(pair, msi=pair.msi * np.linspace(0.5, 2, 6, dtype="f") + 0.1, scale=1, calibrated=False)
    assert pose_error(register(pair, find_scale=True).pose.matrix, truth) < 0.2


def test_unequal_scales_and_a_smooth_warp_are_followed():
    pair, _, _, truth = posed_pair(side=36, msi_side=170)
    grid = pixel_grid(pair.hsi.shape)
    moved = grid * [1.02, 0.99] + 0.5 * np.sin(grid[..., ::-1] / 5)
    found = register(replace(pair, hsi=sample(pair.hsi, moved)))
    assert np.median(np.abs(found.pose(grid) - truth(moved))) < 0.4


def test_an_image_within_the_other_is_placed_though_a_third_of_it_has_changed():
    pair, _, _, truth = posed_pair(degrees=33, side=20, msi_side=56, bands=3)
    pair.msi[:20] = pair.msi[:-21:-1, ::-1]
    found = _contained.match(pair, *blind_views(pair), 4)
    assert found.confidence > REQUIRED_CONFIDENCE
    assert pose_error(found.pose.matrix, truth, 20) < 2
    other = replace(pair, msi=mixed_scene(56, 56, materials=4, seed=1) @ pair.response.T)
    assert _contained.match(other, *blind_views(other), 4).confidence < REQUIRED_CONFIDENCE / 2


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_another_scene_is_not_matched(seed):
    pair = posed_pair()[0]
    found = register(replace(pair, msi=mixed_scene(96, 96, materials=4, seed=seed) @ pair.response.T))
    assert found.summary(pair)["found"] is False


@pytest.mark.parametrize(("msi", "hsi"), [((50, 25), (2, 30)), ((26, 24), (63, 32))])
def test_look_alike_shores_in_tiny_images_are_not_matched(real_data, monkeypatch, msi, hsi):
    monkeypatch.setenv("FRESCO_BENCH_DATA", str(real_data))
    spec = RunSpec(dataset="jasper-ridge", degradation="box", msi_bands=4)
    scene = replace(load_scene(spec), msi_window=Window(*msi, 36, 36), hsi_window=Window(*hsi, 36, 36))
    assert not register(simulate(spec, scene).pair).found


def test_two_halves_of_a_colour_chart_are_not_matched(real_data, monkeypatch):
    monkeypatch.setenv("FRESCO_BENCH_DATA", str(real_data))
    spec = RunSpec(dataset="cave", degradation="gaussian", msi_bands=15)
    windows = {"msi_window": Window(140, 10, 240, 240, 90), "hsi_window": Window(140, 260, 240, 240)}
    assert not register(simulate(spec, replace(load_scene(spec), **windows)).pair).found


def test_a_featureless_msi_is_not_matched():
    pair = posed_pair()[0]
    assert not register(replace(pair, msi=np.full_like(pair.msi, 0.5))).found


def test_a_warped_pose_is_inverted():
    grid = pixel_grid((10, 12))
    pose = Pose(Pose.similarity(3, 40, (5, 6), mirrored=True).matrix, 0.3 * np.sin(grid / 4))
    np.testing.assert_allclose(pose.invert(pose(grid)), grid, atol=1e-2)


@pytest.mark.parametrize("degrees", [0, 90, 180])
def test_a_photograph_is_placed_without_a_map_a_response_or_a_scale(degrees):
    pair = photographed(shaded_scene(180))
    pair = replace(pair, msi=np.rot90(pair.msi[:160, 10:], degrees // 90), pose_hint=None)
    pose = register(pair, find_scale=degrees == 180).pose
    assert pose.scale == pytest.approx(6, abs=0.05)
    assert abs(pose.rotation_degrees) == pytest.approx(degrees, abs=0.5)


def test_a_small_loose_match_needs_its_map():
    pair = photographed(shaded_scene(seed=2)[:48, :48], jitter=2.5)
    assert register(pair).found
    assert not register(replace(pair, pose_hint=None)).found
