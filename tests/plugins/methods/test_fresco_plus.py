from dataclasses import replace

import numpy as np
import pytest
from posed import posed_pair
from scipy import io, ndimage
from synthetic import mixed_scene, observe, psnr

import fresco_bench
from fresco_bench import Context, lazy
from fresco_bench.engine.method_call import execute
from fresco_bench.ops import enlarger
from fresco_bench.plugin_host.registry import registry
from fresco_plugins.methods.fresco_plus import process


def fused(pair, method="fresco-plus", tasks=("msr", "hsr"), **options):
    context = Context(tasks=tasks)
    options = {"steps": 0} | options if method == "fresco-plus" else options
    return execute(registry().method(method, options=options), pair, context), context


def gain(fusion, pair, truth):
    return psnr(fusion.hsi_sri, truth) - psnr(fused(pair, "lanczos")[0].hsi_sri, truth)


@pytest.mark.parametrize(("scale", "bands"), [(4, 6), (4.5, 4), (4, 3), (3, 1)])
def test_the_overlap_is_found_and_used(scale, bands):
    pair, msi_truth, hsi_truth, pose = posed_pair(37, (15, -10), scale, True, bands)
    fusion, _ = fused(pair)
    assert gain(fusion, pair, hsi_truth) > (3 if bands > 1 else 1)
    assert fusion.observed.mean() == pytest.approx(pose.overlap(pair.hsi.shape, pair.msi.shape), abs=0.03)
    assert fusion.details["blur"]["sigma"] == pytest.approx(1.3, abs=0.1)
    assert max(part["relative_rmse"] for part in fusion.details["consistency"].values()) < 0.005
    assert bands == 1 or psnr(fusion.msi_sri, msi_truth) > 50


@pytest.mark.parametrize("training", [{}, {"steps": 10}, {"steps": 120, "width": 16, "blocks": 1}])
def test_without_a_match_it_says_so_and_the_enlarger_still_gains(training):
    pair, _, truth, _ = posed_pair()
    pair = replace(pair, msi=np.asarray(mixed_scene(96, 96, materials=4, seed=5)) @ pair.response.T)
    fusion, context = fused(pair, tasks=("hsr",), **training)
    assert "no trustworthy overlap" in context.warnings[0]
    assert not fusion.observed.any()
    assert gain(fusion, pair, truth) > 0.5


@pytest.mark.parametrize(("degrees", "noise"), [(0, 0), (37, 0.01)])
def test_a_tiled_result_is_the_untiled_one(monkeypatch, degrees, noise):
    pair, *truths, _ = posed_pair(degrees, (15, -10), bands=3)
    pair = replace(pair, msi=np.random.default_rng(0).normal(pair.msi, noise).astype("f"))
    monkeypatch.setattr(process, "WIDE_TILES", (24, 6))
    whole = fused(pair)[0]
    whole = [np.asarray(image) for image in (whole.msi_sri, whole.hsi_sri, whole.hsi_uncertainty)]
    monkeypatch.setattr(process, "WIDE_TILES", process.NARROW_TILES)
    monkeypatch.setattr(enlarger, "TILE", 9)
    for name, value in {
        "STRIP_BYTES": 200_000,
        "TILE_PIXELS": 900,
        "LARGEST_IN_MEMORY": 0,
        "HALOS_PER_TILE": 1,
    }.items():
        monkeypatch.setattr(lazy, name, value)
    tiled = fused(pair)[0]
    for ours, theirs, truth in zip((tiled.msi_sri, tiled.hsi_sri), whole, truths, strict=False):
        assert np.std(np.asarray(ours) - theirs) < 0.1 * np.std(theirs - truth) + 1e-5
    np.testing.assert_allclose(tiled.hsi_uncertainty, whole[2], rtol=0.1)


@pytest.mark.parametrize("paint", ["cloud", "field"])
def test_what_only_the_msi_shows_stays_out_of_the_hsr_result(paint):
    pair, msi_truth, truth, _ = posed_pair()
    area, msi_truth = np.s_[30:54, 40:62], msi_truth.copy()
    msi_truth[area] = 0.9 if paint == "cloud" else msi_truth[-24:, :22]
    pair = replace(pair, msi=msi_truth @ pair.response.T)
    fusion, _ = fused(pair)
    assert fusion.observed[area].mean() < 0.05
    assert psnr(np.asarray(fusion.hsi_sri)[area], truth[area]) > psnr(
        np.asarray(fused(pair, "lanczos")[0].hsi_sri)[area], truth[area]
    )
    assert psnr(fusion.msi_sri, msi_truth) > 35


def test_noise_of_30_db_leaves_it_ahead():
    pair, msi_truth, hsi_truth, _ = posed_pair(90, (10, 10))
    rng = np.random.default_rng(0)
    hsi, msi = (
        rng.normal(image, np.sqrt((image**2).mean() / 1000)).astype("f") for image in (pair.hsi, pair.msi)
    )
    pair = replace(pair, hsi=hsi, msi=msi, materials=4)
    fusion, _ = fused(pair)
    assert gain(fusion, pair, hsi_truth) > 2
    assert psnr(fusion.msi_sri, msi_truth) > psnr(fused(pair, "fresco", ("msr",))[0].msi_sri, msi_truth) + 1


def test_the_noise_of_point_samples_is_not_spread_over_the_msr_result():
    truth = mixed_scene(96, 96, 48) + np.random.default_rng(0).normal(0, 0.003, (96, 96, 48)).astype("f")
    pair = replace(observe(truth, truth), hsi=truth[2::4, 2::4], offset=2)
    corrected, plain = (fused(pair, tasks=("msr",), registration=when)[0] for when in ("always", "never"))
    assert corrected.details["registration"]["found"]
    assert psnr(corrected.msi_sri, truth) > psnr(plain.msi_sri, truth) - 0.05


def test_msr_alone_is_the_msr_of_both_tasks_unless_registration_is_off():
    pair = posed_pair(20, (12, 5), bands=3)[0]
    alone, both = (fused(pair, tasks=tasks)[0] for tasks in (("msr",), ("msr", "hsr")))
    np.testing.assert_array_equal(alone.msi_sri, both.msi_sri)
    assert "registration" not in fused(pair, tasks=("msr",), registration="never")[0].details


def test_paris_beats_interpolation_and_fresco_against_the_real_hyperion_cube(real_data):
    saved = io.loadmat(real_data / "paris/paris_data_hs_ms.mat")
    truth, window = saved["HSim"] / 1.3, np.s_[6:66, 8:68]
    centres = np.loadtxt(real_data / "wavelengths/Hyperion_cen_fwhm.dat")[saved["non_del_bands"][0] - 1, 1]
    hsi = fresco_bench.Cube(ndimage.gaussian_filter(truth, 1.27, axes=(0, 1))[1::3, 1::3], centres)
    results = {
        method: fresco_bench.fuse(
            hsi, np.rot90(saved["MSim"] / 1.3)[window], sensor="ali", scale=3, method=method, options=options
        )
        for method, options in (("fresco-plus", {"steps": 0}), ("fresco", {"steps": 20}), ("lanczos", {}))
    }
    hsr = {method: psnr(result.hsi_sri, truth) for method, result in results.items()}
    assert hsr.pop("fresco-plus") > max(hsr.values()) + 2
    assert (
        psnr(results["fresco-plus"].msi_sri, np.rot90(truth)[window])
        > psnr(results["fresco"].msi_sri, np.rot90(truth)[window]) + 1
    )
