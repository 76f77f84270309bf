"""pytest tests/studies --benchmark-only. The scene is synthetic."""

import numpy as np
import pytest
import torch
from synthetic import mixed_scene, observe, psnr

from fresco_bench import Context
from fresco_bench.ops.registration import register
from fresco_plugins.translators.gan import Gan
from fresco_plugins.translators.grid import PatchGrid
from fresco_plugins.translators.inference import slide
from fresco_plugins.translators.options import GanOptions
from fresco_plugins.translators.patches import PatchSampler
from fresco_plugins.unmixers.ll1 import LL1

GRID = PatchGrid(12, 4, 1.5)


@pytest.fixture(scope="module")
def truth():
    return mixed_scene(200, 200, 100, materials=6)


@pytest.fixture(scope="module")
def pair(truth):
    return observe(np.rot90(truth), truth, msi_bands=15)


@pytest.fixture
def gan():
    return Gan(4, GRID, GanOptions(), 0, "cpu")


def plain_ll1(pair, materials, rounds=400):
    """The paper's algorithm as written: float64, a random start, accelerated projected gradient steps."""
    rng, response = np.random.default_rng(0), pair.response.astype(float)

    def step_maps(maps, image, spectra, variation):
        gradient = (maps @ spectra - image) @ spectra.T + 1e-4 * (maps.sum(2, keepdims=True) - 1)
        lipschitz = np.linalg.norm(spectra @ spectra.T, 2) + 1e-4 * materials + 5e-3 * 0.5
        for material in range(materials):
            values, vectors = np.linalg.eigh(maps[..., material] @ maps[..., material].T)
            gradient[..., material] += (
                5e-3 * 0.5 * (vectors * (values + 1) ** -0.75) @ vectors.T @ maps[..., material]
            )
        for axis in (0, 1) if variation else ():
            slopes = maps - np.roll(maps, -1, axis)
            weights = 1e-4 * 0.5 * (slopes**2 + 1e-3) ** -0.75
            gradient += weights * slopes - np.roll(weights * slopes, 1, axis)
            lipschitz += 4 * weights.max()
        return np.maximum(maps - gradient / lipschitz, 0)

    def step_spectra(spectra, coarse, fine):
        coarse, fine = coarse.reshape(-1, materials), fine.reshape(-1, materials)
        gradient = coarse.T @ (coarse @ spectra - pair.hsi.reshape(len(coarse), -1)) + 0.1 * spectra
        gradient += fine.T @ (fine @ spectra @ response.T - pair.msi.reshape(len(fine), -1)) @ response
        lipschitz = (
            np.linalg.norm(coarse.T @ coarse, 2)
            + np.linalg.norm(fine.T @ fine, 2) * np.linalg.norm(response, 2) ** 2
        )
        return np.maximum(spectra - gradient / (lipschitz + 0.1), 0)

    shapes = (
        (materials, pair.hsi.shape[2]),
        (*pair.hsi.shape[:2], materials),
        (*pair.msi.shape[:2], materials),
    )
    factors = ahead = [rng.random(shape) for shape in shapes]
    for step in range(rounds):
        spectra = step_spectra(ahead[0], *factors[1:])
        new = (
            spectra,
            step_maps(ahead[1], pair.hsi, spectra, False),
            step_maps(ahead[2], pair.msi, spectra @ response.T, True),
        )
        factors, ahead = (
            new,
            [now + step / (step + 3) * (now - then) for now, then in zip(new, factors, strict=True)],
        )
    return factors[2] @ factors[0]


def fast_ll1(pair, materials):
    found = LL1().unmix(pair, materials, Context())
    return found.msi_abundances @ found.endmembers


@pytest.mark.benchmark(group="unmixing")
@pytest.mark.parametrize(("unmix", "rounds"), [(fast_ll1, 5), (plain_ll1, 1)], ids=["ll1", "plain-float64"])
def test_unmixing(benchmark, pair, truth, unmix, rounds):
    benchmark.extra_info["psnr"] = psnr(benchmark.pedantic(unmix, (pair, 4), rounds=rounds), np.rot90(truth))
    assert benchmark.extra_info["psnr"] > 25


def test_patch_sampling(benchmark):
    sampler = PatchSampler(torch.rand(4, 300, 300), np.ones((300, 300), bool), 48, 0.5, "bicubic")
    assert benchmark(sampler.draw, [0, 1, 2, 3], 4, np.random.default_rng(0)).shape == (16, 1, 48, 48)


def test_training_step(benchmark, gan):
    losses = benchmark(
        gan.step, torch.rand(16, 1, 12, 12), torch.rand(16, 1, 48, 48), torch.arange(16) % 4, 0
    )
    assert losses["inverse"].isfinite()


def test_inference(benchmark, gan):
    assert benchmark(slide, gan.averaged.eval(), torch.rand(75, 75), GRID, 4).shape == (300, 300)


def test_registration(benchmark, pair):
    assert benchmark(register, pair).found
