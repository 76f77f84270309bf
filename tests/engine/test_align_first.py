from dataclasses import replace

import numpy as np
import pytest
from posed import posed_pair
from synthetic import mixed_scene, observe, psnr

import fresco_bench
from fresco_bench import Context, Fusion, Method
from fresco_bench.engine.align_first import Registered
from fresco_bench.engine.common_area import CommonArea
from fresco_bench.engine.method_call import execute
from fresco_bench.errors import UnsupportedPairError
from fresco_bench.ops.pose import Pose
from fresco_bench.plugin_host.registry import registry
from fresco_bench.simulation.protocol import RunSpec


class Stranger(Method):
    """Assumes alignment, and knows nothing of masks."""

    name, tasks = "stranger", ("msr",)

    def fuse(self, pair, context):
        context.note("Fitted.")
        rows, columns, bands = pair.hsi.shape
        low = pair.msi.reshape(rows, pair.scale, columns, pair.scale, -1).mean((1, 3))
        weights = np.linalg.lstsq(low.reshape(rows * columns, -1), pair.hsi.reshape(-1, bands), rcond=1e-2)[0]
        return Fusion(pair.msi @ weights, details={"own": 1})


@pytest.mark.parametrize(
    "pose",
    [
        {"degrees": 90},
        {"degrees": 33, "shift": (20, -12), "msi_side": 80},
        {"degrees": -140, "mirrored": True, "scale": 3.6},
    ],
)
def test_a_strangers_method_does_both_tasks_at_any_pose(pose):
    pair, msi_truth, hsi_truth, _ = posed_pair(**pose)
    plain = np.asarray(execute(registry().method("lanczos"), pair, Context()).hsi_sri)
    fusion = execute(Registered(Stranger()), pair, context := Context())
    hsr, seen = np.asarray(fusion.hsi_sri), fusion.observed
    assert psnr(fusion.msi_sri, msi_truth) > psnr(plain, hsi_truth) + 3
    assert psnr(hsr[None, seen], hsi_truth[None, seen]) > psnr(plain[None, seen], hsi_truth[None, seen]) + 3
    assert hsr[~seen] == pytest.approx(plain[~seen], abs=1e-6)
    assert (fusion.details["own"], fusion.details["fused_share"]["hsr"]) == (1, seen.mean())
    assert "Fitted." in context.notes
    assert any("Lanczos" in note for note in context.notes) == (not seen.all())


def test_a_quarter_turn_is_undone_exactly():
    scene = mixed_scene(48, 64)
    aligned = observe(scene, scene)
    area = CommonArea.of(replace(aligned, msi=np.rot90(aligned.msi)), Pose.similarity(4, 90, (61.5, 1.5)))
    assert area.aligned.msi == pytest.approx(aligned.msi, abs=1e-5)
    for task, expected in (("msr", np.rot90(scene)), ("hsr", scene)):
        assert np.asarray(area.on_grid(scene, task)[0]) == pytest.approx(expected, abs=1e-4)


def test_nodata_stays_out_of_the_aligned_pair_and_out_of_the_result():
    pair, truth, _, _ = posed_pair(90)
    msi_mask, hsi_mask = np.ones((96, 96), bool), np.ones((24, 24), bool)
    msi_mask[:20, :30] = hsi_mask[-5:, :5] = False
    masked = replace(pair, msi_mask=msi_mask, hsi_mask=hsi_mask)
    result = np.asarray(execute(Registered(registry().method("mtf-glp")), masked, Context()).msi_sri)
    assert np.array_equal(np.isfinite(result).all(2), msi_mask)
    assert psnr(result[None, msi_mask], truth[None, msi_mask]) > 35


def test_without_a_match_the_map_is_used_with_a_warning_and_without_a_map_it_refuses():
    pair = observe(
        mixed_scene(seed=1), mixed_scene(seed=2), pose_hint=Pose.similarity(4, 0, (1.5, 1.5)).matrix
    )
    with pytest.raises(UnsupportedPairError, match="--trust-map"):
        execute(Registered(Stranger()), replace(pair, pose_hint=None), Context())
    execute(Registered(Stranger()), pair, context := Context())
    assert "may be wrong" in context.warnings[0]
    fusion = execute(Registered(Stranger()), replace(pair, pose_trusted=True), context := Context())
    assert np.asarray(fusion.hsi_sri) == pytest.approx(Stranger().fuse(pair, Context()).msi_sri, abs=1e-4)
    assert "vouched for" in context.warnings[0]
    with pytest.raises(UnsupportedPairError, match="share 0 HSI pixels"):
        CommonArea.of(pair, Pose.similarity(4, 0, (500, 0)))


def test_it_is_a_setting_of_run_and_fuse_that_is_off_by_default():
    assert RunSpec().register is False
    pair = posed_pair(90)[0]
    record = fresco_bench.fuse(
        pair.hsi, pair.msi, response=pair.response, scale=4, method="gsa", register=True
    ).record
    assert (record["method"], record["registered"], record["tasks"]) == ("gsa", True, ["msr", "hsr"])
    assert record["registration"]["rotation_degrees"] == pytest.approx(90, abs=0.2)
