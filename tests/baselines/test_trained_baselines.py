import json
import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from interrupts import ctrl_c_enabled
from numpy.testing import assert_allclose
from scipy import ndimage
from synthetic import mixed_scene, observe

from fresco_baselines import supervised
from fresco_baselines.mc_net import McNet
from fresco_baselines.tsbsr import Tsbsr
from fresco_baselines.tsbsr.unmixing import Autoencoder, divergence_from_uniform
from fresco_bench import Context
from fresco_bench.ops import checkpoints
from fresco_bench.ops.resample import enlarge
from fresco_bench.simulation.normalising import build_scene

SCENE = build_scene("synthetic", mixed_scene(72, 72, 16))
RUN = ("run", "--no-track", "--metric", "psnr", "--json", "--method")


def test_the_published_mc_net_has_its_number_of_parameters():
    assert sum(p.numel() for p in McNet.configure(preset="paper").network(4).parameters()) == 2_174_094


@pytest.mark.parametrize("scale", [3, 4])
@pytest.mark.parametrize("method", [McNet, Tsbsr])
def test_the_published_networks_enlarge_any_shape(method, scale):
    assert method.configure(preset="paper").network(scale)(torch.rand(1, 2, 5, 3)).shape == (
        1,
        2,
        5 * scale,
        3 * scale,
    )


def test_training_pairs_are_degraded_as_the_benchmark_does():
    coarse, fine = supervised.Patches.of([SCENE], 8, 4).draw(3, 2, np.random.default_rng(0))
    assert_allclose(
        coarse[..., :-1, :-1],
        ndimage.gaussian_filter(fine, 1.7, radius=2, axes=(2, 3))[..., 2:-4:4, 2:-4:4],
        atol=1e-6,
    )


@pytest.mark.parametrize("offset", [0, 2, None])
def test_blocks_join_up_and_land_on_the_grid_of_the_pair(offset, monkeypatch):
    monkeypatch.setattr(supervised, "TILE", 7)
    pair = replace(observe(SCENE.data, SCENE.data), offset=offset)
    applied = supervised.apply(lambda coarse: supervised.cubic(coarse, 4), pair, 0, Context())
    expected = enlarge(pair.hsi, 4, pair.grid_offset, pair.hsr_shape)
    assert_allclose(np.asarray(applied)[:-3, :-3], np.asarray(expected)[:-3, :-3], atol=0.01)


def test_the_learned_blur_of_tsbsr_starts_centred_on_the_offset():
    ramp = torch.arange(32.0).expand(1, 1, 32, 32)
    assert_allclose(
        Autoencoder(torch.rand(2, 1), 1, 4, 1.5).degrade(ramp).detach()[0, 0, 0, 1:-1],
        4 * np.arange(1, 7) + 1.5,
        atol=1e-4,
    )


def test_the_divergence_agrees_with_torch():
    abundances = torch.rand(1, 4, 1, 1)
    bernoulli = torch.distributions.Bernoulli
    expected = torch.distributions.kl_divergence(bernoulli(0.25), bernoulli(abundances.softmax(1))).sum()
    assert divergence_from_uniform(abundances).item() == pytest.approx(expected.item(), abs=1e-6)


@pytest.mark.parametrize("method", [McNet, Tsbsr])
@ctrl_c_enabled()
def test_training_resumes_to_the_same_weights(method):
    class Interrupted(Context):
        def log(self, step, **values):
            signal.raise_signal(signal.SIGINT)

    def weights(context):
        path, network = plugin.train([SCENE], 4, context), plugin.network(4)
        checkpoints.load(path, {"network": network})
        path.unlink()
        return torch.cat([part.flatten() for part in network.parameters()])

    plugin, context = method.configure({"steps": 3, "batch": 1}), Context()
    with pytest.raises(KeyboardInterrupt):
        weights(Interrupted())
    assert torch.equal(weights(context), weights(Context()))
    assert "Resuming" in context.notes[0]


def test_train_then_run_records_the_training_and_refuses_its_own_scene(cli):
    Path("scenes").mkdir()
    np.save("scenes/a.npy", SCENE.data)
    np.save("renamed.npy", SCENE.data)
    np.save("other.npy", mixed_scene(48, 48, seed=1))
    assert "fresco-bench train mc-net --dataset cave" in cli(*RUN, "mc-net", "--dataset", "other.npy").err
    assert cli("train", "mc-net", "--dataset", "scenes", "--set", "steps=2").status == 0
    training = json.loads(cli(*RUN, "mc-net", "--dataset", "other.npy").out)["training"]
    assert (training["steps"], training["data"][0]["name"]) == (2, "a.npy")
    refused = cli(*RUN, "mc-net", "--dataset", "renamed.npy")
    assert refused.status == 2
    assert "scene that it is trained on" in refused.err


def test_a_run_without_weights_trains_on_the_default_set(cli, monkeypatch):
    monkeypatch.setattr(McNet, "default_training_set", "indian-pines")
    np.save("scene.npy", SCENE.data)
    record = json.loads(cli(*RUN, "mc-net", "--dataset", "scene.npy", "--set", "steps=2").out)
    assert record["training"]["data"][0]["name"] == "indian-pines"
