from hashlib import sha256

import numpy as np
import pytest
import torch
from instruments import block_means, gain, shaded_scene
from safetensors.numpy import load_file
from scipy import ndimage

from fresco_bench.ops.blur import Blur, Reduction
from fresco_bench.ops.enlarger import Components, Enlarger, pretraining
from fresco_bench.ops.enlarger.conditions import WEIGHTS, WEIGHTS_SHA256
from fresco_bench.ops.enlarger.muon import Muon
from fresco_bench.ops.enlarger.network import DetailNetwork


@pytest.mark.parametrize("conditions", [0, 4])
def test_the_frozen_network_computes_what_torch_does(conditions):
    torch.manual_seed(0)
    network, coarse = DetailNetwork(3, 2, 8, 2, conditions), torch.randn(1, 3, 7, 9)
    torch.nn.init.normal_(network.tail.weight)
    network.told = [torch.randn(1, conditions), torch.rand(1, 3)] if conditions else []
    found = network.frozen().averaged(coarse[0].permute(1, 2, 0).numpy(), 8)
    np.testing.assert_allclose(found, network.averaged(coarse)[0].permute(1, 2, 0), atol=1e-4)


@pytest.mark.parametrize(("scale", "optics", "noise"), [(2, 0, 0), (3, 0.3, 0), (4, 0, 0.02), (6, 0.3, 0.02)])
def test_the_shipped_weights_beat_a_spline_at_any_scale_blur_and_noise(scale, optics, noise):
    truth = shaded_scene(bands=8)
    coarse = block_means(ndimage.gaussian_filter(truth, optics * scale, axes=(0, 1)), scale)
    coarse = np.random.default_rng(0).normal(coarse, noise).astype("f")
    blur = Blur.gaussian(scale * np.hypot(optics, 0.27), scale, (scale - 1) / 2)
    grid, valid = (
        Reduction(blur, scale, (scale - 1) / 2, coarse.shape, (120, 120)),
        np.ones(coarse.shape[:2], bool),
    )
    enlarger = Enlarger.shipped(Components.of(coarse, valid), scale, [blur], np.full(8, noise))
    assert gain(enlarger(coarse, grid, valid), truth, coarse) > 0.5


def test_the_detail_of_a_few_wanted_pixels_is_what_the_whole_image_gives_them(monkeypatch):
    monkeypatch.setattr("fresco_bench.ops.enlarger.PIXEL_VIEWS", 1)
    coarse = block_means(shaded_scene(bands=8), 2)
    blur, everywhere = Blur.gaussian(0.7, 2, 0.5), np.ones((60, 60), bool)
    grid, few = Reduction(blur, 2, 0.5, coarse.shape, (120, 120)), ~everywhere
    few[50:53, 20:30] = True
    enlarger = Enlarger.shipped(Components.of(coarse, everywhere), 2, [blur])
    part, whole = (enlarger(coarse, grid, wanted) for wanted in (few, everywhere))
    np.testing.assert_allclose(part[100:106, 40:60], whole[100:106, 40:60], atol=1e-5)
    np.testing.assert_allclose(part[:80], np.asarray(grid.interpolate(coarse))[:80], atol=1e-6)


def test_the_weights_are_small_and_those_that_the_code_names():
    assert sha256(WEIGHTS.read_bytes()).hexdigest() == WEIGHTS_SHA256
    assert WEIGHTS.stat().st_size < 5e6


def test_pretraining_is_seeded_and_writes_weights_of_the_shipped_form(tmp_path, monkeypatch):
    monkeypatch.setattr(pretraining, "SENSORS", 3)
    for name in "ab":
        pretraining.pretrain(tmp_path / name, steps=3, scenes=2)
    first, second = load_file(tmp_path / "a"), load_file(tmp_path / "b")
    assert {name: array.shape for name, array in load_file(WEIGHTS).items()} == {
        n: a.shape for n, a in first.items()
    }
    assert all(np.array_equal(first[name], second[name]) for name in first)
    assert first["tail.weight"].any()


def test_muon_steps_along_the_gradients_singular_vectors():
    weight = torch.zeros(6, 4, 3, 3, requires_grad=True)
    weight.grad = torch.randn(weight.shape, generator=torch.Generator().manual_seed(0))
    Muon([weight], 1.0, 0.0).step()
    left, _, right = torch.linalg.svd(weight.grad.flatten(1), full_matrices=False)
    step = -left.T @ weight.detach().flatten(1) @ right.T
    torch.testing.assert_close(step, torch.eye(6), atol=0.35, rtol=0)
