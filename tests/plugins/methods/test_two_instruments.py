"""`fresco-plus` on small synthetic pairs that have the faults of real ones."""

from dataclasses import replace

import numpy as np
import pytest
from instruments import (
    SCALE,
    angle,
    block_means,
    exact_pair,
    gain,
    interpolated,
    photographed,
    shaded_scene,
    with_parallax,
)
from scipy import ndimage, stats
from synthetic import block_response

from fresco_bench import Context
from fresco_bench.engine.method_call import execute
from fresco_bench.ops.masks import fill_invalid
from fresco_bench.plugin_host.registry import registry
from fresco_plugins.methods.fresco_plus import pipeline

TRUTH = shaded_scene()
VISIBLE = block_response(8, 48)[:4]


def fused(pair, tasks=("msr", "hsr"), **options):
    context = Context(tasks=tasks)
    return execute(registry().method("fresco-plus", options={"steps": 0} | options), pair, context), context


@pytest.mark.parametrize("map_error", [(0, 0), (0.7, -1.6), (6, 4)])
def test_a_photograph_without_a_response_sharpens_and_stays_physical(map_error):
    pair = photographed(TRUTH, map_error=map_error)
    fusion, context = fused(pair)
    registration = fusion.details["registration"]
    assert (registration["found"], registration["source"], context.warnings) == (True, "images", [])
    assert registration["moved_hsi_pixels"] == pytest.approx(np.hypot(*map_error), abs=0.1)
    # MSR lies on the photograph's grid, and so has its parallax.
    for sri, truth in (
        (np.asarray(fusion.msi_sri), with_parallax(TRUTH)),
        (np.asarray(fusion.hsi_sri), TRUTH),
    ):
        assert gain(sri, truth, pair.hsi) > 1
        assert sri.min() > 0
        assert angle(sri, truth) < angle(interpolated(pair.hsi), truth)
    assert fusion.details["consistency"]["hsr"]["reproduces"]


@pytest.mark.parametrize("optics", [0, 0.4])
def test_a_loose_match_undoes_some_of_the_optics_blur_and_none_of_the_displacement(optics):
    truth = shaded_scene(180)
    hsi = block_means(ndimage.gaussian_filter(truth, (optics * SCALE, optics * SCALE, 0)))
    fusion = fused(replace(photographed(truth, jitter=1.8), hsi=hsi), ("hsr",))[0]
    true_sigma = np.hypot(optics, 12**-0.5)
    assert 0.7 * true_sigma < fusion.details["blur"]["sigma"] / SCALE < 1.02 * true_sigma


def test_a_gamma_is_found_and_undone():
    pair = photographed(TRUTH, jitter=0)
    fusion, context = fused(pair, ("msr",))
    assert any(f"gamma of about {gamma}" in note for note in context.notes for gamma in (2.1, 2.2, 2.3))
    linear = fused(replace(pair, msi=pair.msi**2.2), ("msr",))[0]
    assert gain(fusion.msi_sri, TRUTH, pair.hsi) > gain(linear.msi_sri, TRUTH, pair.hsi) - 0.3


def test_a_wrong_photograph_adds_nothing():
    pair = photographed(TRUTH, shaded_scene(seed=4))
    fusion, context = fused(pair)
    registration = fusion.details["registration"]
    assert (registration["found"], registration["source"], registration["trust"]) == (False, "map", 0)
    assert "--trust-map" in context.warnings[0]
    assert not fusion.observed.any()
    assert min(gain(sri, TRUTH, pair.hsi) for sri in (fusion.msi_sri, fusion.hsi_sri)) > 0


def test_the_wrong_half_of_a_photograph_adds_nothing_and_the_right_half_helps():
    truth = shaded_scene(180)
    pair = photographed(truth, np.hstack([truth[:, :90], shaded_scene(180, seed=4)[:, 90:]]), jitter=0.3)
    fusion = fused(pair, ("hsr",))[0]
    result, errors = np.asarray(fusion.hsi_sri), np.asarray(fusion.hsi_uncertainty)
    assert gain(result[:, :72], truth[:, :72], pair.hsi[:, :12]) > 3
    assert gain(result[:, 108:], truth[:, 108:], pair.hsi[:, 18:]) > 0
    assert errors[:, 108:].mean() > 1.3 * errors[:, :72].mean()


def test_a_pair_too_small_to_confirm_is_fused_on_the_users_word():
    truth = TRUTH[:30, :36]
    pair = photographed(truth, jitter=0)
    doubted, trusted = (fused(replace(pair, pose_trusted=word), ("hsr",))[0] for word in (False, True))
    assert (trusted.details["registration"]["found"], trusted.details["registration"]["source"]) == (
        False,
        "user",
    )
    assert gain(trusted.hsi_sri, truth, pair.hsi) > gain(doubted.hsi_sri, truth, pair.hsi) + 1


@pytest.mark.parametrize("bands", [1, 3, 4])
def test_few_bands_gain_from_the_overlap_and_keep_spectral_shapes(bands):
    truth = shaded_scene(darkest=0.4)
    pair = exact_pair(truth, VISIBLE[:bands])
    local, alone = (fused(pair, ("msr",), registration=when)[0].msi_sri for when in ("auto", "never"))
    assert gain(local, truth, pair.hsi) > max(gain(alone, truth, pair.hsi), 2) + 1
    assert angle(local, truth) < angle(interpolated(pair.hsi), truth)


def test_deep_shade_is_darkened_by_a_factor_and_not_cut_off():
    result = np.asarray(fused(exact_pair(TRUTH, VISIBLE[:1]), ("msr",))[0].msi_sri)
    assert result.min() > 0
    assert (result < 0.1 * TRUTH).mean() < 0.005


def test_the_noise_of_a_few_bad_bands_is_not_added_back():
    pair, deviations = exact_pair(TRUTH, VISIBLE), np.where(np.arange(48) % 16 == 15, 0.1, 0.005)
    noisy = replace(pair, hsi=np.random.default_rng(0).normal(pair.hsi, deviations).astype("f"))
    result = np.asarray(fused(noisy, ("msr",))[0].msi_sri)
    assert np.std((block_means(result) - pair.hsi)[..., 15::16]) < 0.03


@pytest.mark.parametrize("corner", [0, 1])
def test_coarser_bands_help_where_they_lie_and_harm_nowhere(corner):
    response = block_response(8, 48)[[0, 1, 2, 3, 5, 7]]
    pair = exact_pair(TRUTH, response)
    padded = np.pad(pair.msi[..., 4:], ((corner, corner), (corner, corner), (0, 0)), "edge")
    repeated = block_means(padded, 2).repeat(2, 0).repeat(2, 1)[corner:, corner:][:120, :120]
    pairs = exact_pair(TRUTH, response[:4]), replace(pair, msi=np.dstack([pair.msi[..., :4], repeated]))
    (fine, _), (both, context) = (fused(each, ("msr",)) for each in pairs)
    before, after = (np.std(np.asarray(each.msi_sri) - TRUTH, (0, 1)) for each in (fine, both))
    assert "bands 4, 5 (from 0) have pixels 2 times as wide" in context.notes[0]
    assert (after[30:] < 0.7 * before[30:]).all()
    assert (after < 1.02 * before + 1e-4).all()


def test_a_result_reproduces_its_hsi_across_holes_and_thin_gaps_in_the_msi():
    valid = np.ones(TRUTH.shape[:2], bool)
    valid[60:90, 70:] = valid[:, 5] = False
    pair = exact_pair(TRUTH, VISIBLE)
    rows = np.broadcast_to(np.arange(20)[:, None] != 15, (20, 20))
    gaps = replace(
        pair,
        hsi=fill_invalid(pair.hsi, rows),
        hsi_mask=rows,
        msi=fill_invalid(pair.msi, valid),
        msi_mask=valid,
    )
    fusion, context = fused(gaps, ("hsr",))
    assert not context.warnings
    assert np.nanstd(block_means(np.asarray(fusion.hsi_sri)) - pair.hsi) < 0.004


def test_a_result_that_misses_its_hsi_is_a_warning(monkeypatch):
    result = pipeline.hsr_result
    monkeypatch.setattr(pipeline, "hsr_result", lambda *parts: 1.1 * np.asarray(result(*parts)))
    fusion, context = fused(exact_pair(TRUTH, VISIBLE), ("hsr",))
    assert "misses the HSI by 10." in context.warnings[0]
    assert not fusion.details["consistency"]["hsr"]["reproduces"]


@pytest.mark.parametrize("registration", ["auto", "never"])
def test_the_uncertainty_has_the_size_and_the_places_of_the_error(registration):
    fusion = fused(exact_pair(TRUTH, VISIBLE), registration=registration)[0]
    for task in ("msr", "hsr"):
        stated = np.asarray(fusion.uncertainty(task)) ** 2
        actual = ((np.asarray(fusion.sri(task)) - TRUTH) ** 2).mean(2, keepdims=True)
        assert 0.7 < np.sqrt(stated.mean() / actual.mean()) < 2.5
        if registration == "auto":
            assert stats.spearmanr(*(block_means(image, 3).ravel() for image in (stated, actual)))[0] > 0.2


@pytest.mark.parametrize(("rows", "columns", "bands"), [(2, 2, 3), (3, 17, 2), (20, 5, 48)])
def test_tiny_and_thin_pairs_give_results(rows, columns, bands):
    truth = TRUTH[: rows * SCALE, : columns * SCALE, :bands]
    pair = exact_pair(truth, block_response(1, bands))
    mapped = replace(pair, pose_hint=photographed(TRUTH).pose_hint, pose_trusted=True)
    for each in (pair, mapped):
        fusion = fused(each)[0]
        np.testing.assert_allclose(block_means(np.asarray(fusion.hsi_sri)), pair.hsi, atol=0.1)
        assert np.isfinite(np.asarray(fusion.msi_sri) + np.asarray(fusion.msi_uncertainty)).all()
