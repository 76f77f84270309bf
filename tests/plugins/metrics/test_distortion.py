from dataclasses import replace

import numpy as np
import pytest
from instruments import block_means, shaded_scene

import fresco_bench
from fresco_bench.plugin import AlignedResult
from fresco_plugins.metrics.distortion import DS, DLambda, Hqnr, Qnr

HSI = np.random.default_rng(0).uniform(0.2, 0.8, (8, 8, 2)).astype("f")
FINE = HSI.repeat(4, 0).repeat(4, 1)
REPEATED = AlignedResult(FINE, FINE[..., :1], HSI, HSI, HSI[..., :1], 4)


def quality(x, y):
    (var_x, cov), (_, var_y) = np.cov(x.ravel(), y.ravel())
    return 4 * cov * x.mean() * y.mean() / (var_x + var_y) / (x.mean() ** 2 + y.mean() ** 2)


def test_repeating_pixels_distorts_nothing():
    assert [metric().judge(REPEATED) for metric in (DLambda, DS, Qnr, Hqnr)] == pytest.approx(
        [0, 0, 1, 1], abs=1e-5
    )


def test_the_distortions_are_those_of_the_definition():
    result = np.dstack([2 * FINE[..., 0], FINE.sum(2)])
    aligned = replace(REPEATED, result=result)
    spectral = abs(quality(*result.T) - quality(*HSI.T))
    spatial = np.mean(
        [abs(quality(result[..., b], FINE[..., 0]) - quality(HSI[..., b], HSI[..., 0])) for b in (0, 1)]
    )
    assert DLambda().judge(aligned) == pytest.approx(spectral, abs=1e-5)
    assert DS().judge(aligned) == pytest.approx(spatial, abs=1e-5)
    assert Qnr().judge(aligned) == pytest.approx((1 - spectral) * (1 - spatial), abs=1e-5)


def test_any_method_is_judged_where_the_pair_overlaps_and_else_the_reason_is_given():
    truth = shaded_scene()
    hsi, msi = block_means(truth), np.rot90(truth[..., 4::12])
    records = [
        fresco_bench.fuse(hsi, msi, scale=6, method=name, task="hsr").record
        for name in ("fresco-plus", "lanczos")
    ]
    assert records[0]["no_reference"]["hsr"]["d-s"] < 0.5 * records[1]["no_reference"]["hsr"]["d-s"]
    apart = fresco_bench.fuse(hsi, shaded_scene(seed=5)[..., 4::12], scale=6, method="lanczos").record
    assert apart["no_reference"] == {"hsr": {}}
    assert apart["absent_no_reference"]["hsr"]["qnr"] == "No overlap was found."
