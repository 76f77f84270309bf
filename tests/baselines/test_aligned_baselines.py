"""Hypersharpening against its formulas written out band by band, and the estimates that the baselines make."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from posed import posed_pair
from scipy import optimize
from synthetic import mixed_scene, observe, psnr

from fresco_baselines.alignment import assumed_reduction, with_fitted_response
from fresco_baselines.cnmf.algorithm import is_clean
from fresco_baselines.hysure.algorithm import estimate_response
from fresco_baselines.miae.algorithm import _separable
from fresco_bench import Context
from fresco_bench.engine.method_call import execute
from fresco_bench.ops.resample import enlarge
from fresco_bench.plugin_host.registry import registry

RNG = np.random.default_rng(0)
SCENE = mixed_scene(48, 64, 12, materials=5) + 0.01 * RNG.random((48, 64, 12), np.float32)
PAIR = observe(SCENE, SCENE, msi_bands=3)
LOW = assumed_reduction(PAIR)(PAIR.msi)


def fused(method, pair=PAIR, **options):
    return np.asarray(execute(registry().method(method, options=options), pair, Context()).msi_sri)


def up(band, kernel):
    return np.asarray(enlarge(band[..., None].astype("f"), 4, 1.5, (48, 64), kernel))[..., 0]


def with_ones(image):
    return np.dstack([image, np.ones(image.shape[:2])])


@pytest.mark.parametrize("band", [0, 7])
def test_the_formulas(band):
    coarse, design = PAIR.hsi[..., band], with_ones(LOW).reshape(-1, 4)
    fit = np.linalg.lstsq(design, coarse.ravel())[0]
    detail = with_ones(PAIR.msi) @ fit - up(with_ones(LOW) @ fit, "lanczos")
    assert_allclose(fused("mtf-glp")[..., band], up(coarse, "lanczos") + detail, atol=1e-4)

    fit = optimize.nnls(design, coarse.ravel())[0]
    ratio = np.kron(coarse / (with_ones(LOW) @ fit), np.ones((4, 4)))
    assert_allclose(fused("sfim")[..., band], ratio * (with_ones(PAIR.msi) @ fit), atol=1e-4)

    owners = np.corrcoef(PAIR.hsi.reshape(-1, 12).T, LOW.reshape(-1, 3).T)[:12, 12:].argmax(1)
    group, owner = with_ones(PAIR.hsi[..., owners == owners[band]]), owners[band]
    intensity = group @ np.linalg.lstsq(group.reshape(192, -1), LOW[..., owner].ravel())[0]
    gain = np.polyfit(intensity.ravel(), coarse.ravel(), 1)[0]
    expected = up(coarse, "cubic") + gain * (PAIR.msi[..., owner] - up(intensity, "cubic"))
    assert_allclose(fused("gsa")[..., band], expected, atol=1e-4)


@pytest.mark.parametrize("method", ["gsa", "sfim", "mtf-glp"])
def test_black_bands_and_a_ragged_edge_do_no_harm(method):
    hsi, msi = PAIR.hsi * (np.arange(12) > 0), PAIR.msi[:-1, :-2] * (np.arange(3) > 0)
    result = fused(method, replace(PAIR, hsi=hsi, msi=msi))
    assert result.shape == (47, 62, 12)
    assert not result[..., 0].any()


def test_miae_beats_interpolation():
    pair, truth, _, _ = posed_pair()
    plain = execute(registry().method("lanczos"), pair, Context()).hsi_sri
    assert psnr(fused("miae", pair, steps=300, batch_pixels=800), truth) > psnr(plain, truth) + 3


def test_miae_applies_its_operators_along_the_right_axes():
    down, across, patches = torch.rand(2, 4), torch.rand(3, 5), torch.rand(6, 4, 5, 7)
    assert torch.allclose(
        _separable(down, across, patches), torch.einsum("ir,jc,nrcb->nijb", down, across, patches)
    )


def test_a_gain_and_a_bias_of_the_msi_are_estimated():
    exact = replace(PAIR, hsi=assumed_reduction(PAIR)(SCENE))
    assert with_fitted_response(exact) is exact
    fitted = with_fitted_response(replace(exact, msi=1.2 * exact.msi + 0.05, calibrated=False))
    assert_allclose(fitted.response, 1.2 * exact.response, atol=2e-3)
    assert_allclose(fitted.msi, 1.2 * exact.msi, atol=1e-3)


def test_hysure_finds_a_flat_response_on_its_support():
    spectra = RNG.normal(size=(50, 12))
    assert_allclose(
        estimate_response(spectra, spectra @ PAIR.response.T, PAIR.response > 0).T, PAIR.response, atol=1e-6
    )


@pytest.mark.parametrize(("snr_db", "clean"), [(32, False), (36, True)])
def test_cnmf_takes_the_projective_form_above_23_plus_10_ln_p_decibels(snr_db, clean):
    pixels = mixed_scene().reshape(-1, 24)
    noise = np.sqrt(np.mean(pixels**2) / 10 ** (snr_db / 10)) * RNG.normal(size=pixels.shape)
    assert is_clean(pixels + noise, 3) == clean  # The threshold is 33.99 dB.
