from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from posed import posed_pair
from scipy import ndimage

from fresco_bench import Context, Pair
from fresco_bench.benchmark.scored_run import perform
from fresco_bench.errors import InputError, UnsupportedPairError
from fresco_bench.ops.pose import Pose, inside, pixel_grid
from fresco_bench.ops.warp import sample
from fresco_bench.simulation.dataset_lookup import load_scene
from fresco_bench.simulation.optics import coarsen
from fresco_bench.simulation.protocol import RunSpec
from fresco_bench.simulation.wald import by_walds_protocol


def test_coarsening_agrees_with_scipy():
    image = np.random.default_rng(0).random((15, 21, 2), np.float32)
    assert_allclose(
        coarsen(image, 3, 1.4), ndimage.gaussian_filter(image, 1.4, axes=(0, 1))[1::3, 1::3], atol=1e-4
    )


@given(st.floats(1, 5), st.floats(-180, 180), st.integers(2, 4))
def test_the_hint_still_leads_to_the_same_ground(scale, degrees, factor):
    """Each pixel holds its own place in the MSI."""
    pose = Pose.similarity(scale, degrees)
    pose = Pose.similarity(scale, degrees, tuple(60 - pose(np.full(2, 20.0))))
    pose = Pose(pose.matrix, 2 * np.sin(pixel_grid((41, 42))[..., ::-1] / 30 + [0, 1]))
    hsi, msi = (np.float32(places / 1000) for places in (pose(pixel_grid((41, 42))), pixel_grid((121, 123))))
    given_pair = Pair(
        hsi, msi, np.eye(2), scale, pose_hint=pose.matrix, hint_warp=pose.warp, pose_trusted=True
    )
    pair = by_walds_protocol("ramps", given_pair, factor).pair
    points = pair.hinted_pose(pixel_grid(pair.hsi.shape))[3:-3, 3:-3]
    kept = inside(points, pair.msi.shape, 3)
    assert_allclose(
        1000 * sample(pair.msi, points, "linear")[kept], 1000 * pair.hsi[3:-3, 3:-3][kept], atol=0.15
    )
    assert pair.pose_trusted
    assert Pose(pair.pose_hint).scale == pytest.approx(pair.scale)


def test_a_real_pair_is_scored_on_the_hsis_grid_and_its_nodata_is_not():
    pair, valid = posed_pair(40, side=41, msi_side=150)[0], np.ones((41, 41), bool)
    valid[:6, :9] = False
    scene = by_walds_protocol("synthetic", replace(pair, hsi_mask=valid))
    plain, sharp = (
        perform(RunSpec(method=name, register=name == "gsa", metrics=["psnr"]), scene, Context())
        for name in ("lanczos", "gsa")
    )
    assert (sharp.record["tasks"], sharp.record["reduction_factor"], sharp.record["scale"]) == (["hsr"], 2, 4)
    assert sharp.fusion.hsi_sri.shape == scene.data.shape == (40, 40, 24)
    assert np.isnan(sharp.references.hsi_sri[:6, :9]).all()
    assert sharp.record["metrics"]["hsr"]["psnr"] > plain.record["metrics"]["hsr"]["psnr"] + 2
    with pytest.raises(UnsupportedPairError, match="--register"):
        perform(RunSpec(method="gsa"), scene, Context())
    with pytest.raises(InputError, match="flaw warp cannot be chosen"):
        perform(RunSpec(method="lanczos", flaws={"warp": 1}), scene, Context())


@pytest.mark.parametrize(
    ("name", "shape", "gain_db"),
    [
        ("paris", (72, 72, 128), 5),
        ("berlin", (78, 60, 177), 5),
        ("hysu", (76, 88, 135), 2),
        ("neon", (20, 20, 369), 0),
    ],
)
def test_on_the_measured_pairs_the_msi_helps(name, shape, gain_db, real_data, monkeypatch):
    monkeypatch.setenv("FRESCO_BENCH_DATA", str(real_data))
    scene = load_scene(RunSpec(dataset=name))
    plain, sharp = (
        perform(RunSpec(method=method, register=True, metrics=["psnr"]), scene, Context()).record
        for method in ("lanczos", "mtf-glp")
    )
    assert scene.data.shape == shape
    assert sharp["metrics"]["hsr"]["psnr"] > plain["metrics"]["hsr"]["psnr"] + gain_db


def test_another_file_does_not_run_as_a_measured_pair(cli):
    Path("data/paris").mkdir(parents=True)
    Path("data/paris/paris_data_hs_ms.mat").write_text("other")
    assert "not the known file" in cli("run", "--dataset", "paris").err
    assert "NEON plot" in cli("run", "--dataset", "neon", "--set-dataset", "plot=OSBS_13").err
