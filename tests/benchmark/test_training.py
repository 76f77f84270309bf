"""Training a stranger's network under a protocol, and which weights a run then takes."""

import json
import shlex
from pathlib import Path

import networks
import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

from fresco_bench.ops.resample import enlarge
from fresco_bench.plugin_host.simulator import PatchPairs, Sensors
from fresco_bench.simulation.normalising import build_scene
from fresco_bench.simulation.protocol import RunSpec
from fresco_bench.simulation.training_sets import simulator_of
from fresco_bench.tracking import mlflow_runs


@pytest.fixture
def toy(own_registry):
    return networks.set_up()


@pytest.fixture
def run(cli, toy):
    def record(*more):
        done = cli("run", *toy, "--method", "mix", "--dataset", "blobs:c", "--json", "--no-track", *more)
        assert done.status == 0, done.err
        return json.loads(done.out)

    return record


def names(record):
    return [scene["name"] for scene in record["training"]["data"]]


def test_a_run_without_weights_trains_on_the_split_for_each_seed_and_counts_its_cost(run):
    first, second = run(), run("--seed", 1)
    assert names(first) == ["blobs-a", "blobs-b"]
    assert [(each["training"]["seed"], each["warnings"]) for each in (first, second)] == [(0, []), (1, [])]
    assert first["metrics"] != second["metrics"]
    assert run()["training"] == first["training"]
    assert first["network"] == {"parameters": 2 * 6 + 6, "flops": 2 * 40 * 40 * 2 * 6}


def test_several_datasets_are_trained_on_together_and_a_test_scene_among_them_is_refused(cli, toy, run):
    cli("train", "mix", *toy, "--dataset", "blobs:a", "--dataset", "blobs:d", "--no-track")
    assert names(run()) == ["blobs-a", "blobs-d"]
    assert "trained on" in cli("run", *toy, "--method", "mix", "--dataset", "blobs:d", "--no-track").err


def test_other_weights_are_used_with_a_warning_whose_command_mends_it(cli, toy, run):
    cli("train", "mix", *toy, "--no-track")
    assert "weights of seed 0" in run("--seed", 1)["warnings"][0]
    other = "--degradation", "box", "--noise", 30
    record = run(*other)
    assert "gaussian (sigma=0.5, size=3), not box" in record["warnings"][0]
    assert "noiseless pairs, not noise at 30 dB" in record["caveat"]
    command = record["warnings"][0].splitlines()[-1].replace("NAME_OR_FOLDER", "blobs:train")
    assert "toy_network.py" in command
    assert cli(*shlex.split(command)[1:], "--no-track").status == 0
    assert run(*other)["warnings"] == run()["warnings"] == []


def test_an_edited_network_is_trained_anew(cli, toy, own_registry):
    from fresco_bench.plugin_host.registry import registry

    before = cli("train", "mix", *toy, "--no-track").out.splitlines()[-1]
    Path("toy_network.py").write_text(networks.PLUGIN.replace("/ 2 +", "+"))
    registry.cache_clear()
    assert cli("train", "mix", *toy, "--no-track").out.splitlines()[-1] != before


def test_tiles_join_up(run):
    assert run("--set", "tile=12", "--set", "margin=8")["metrics"]["msr"] == pytest.approx(
        run()["metrics"]["msr"]
    )


def test_training_is_one_mlflow_run_with_its_curve_and_runs_lead_to_it(cli, toy):
    for _ in range(2):
        cli("run", *toy, "--method", "mix")
    client = mlflow_runs._client(mlflow_runs.tracking_uri())
    found = client.search_runs([client.get_experiment_by_name("fresco-bench").experiment_id])
    (training,) = [each for each in found if each.info.run_name == "train mix toy seed 0"]
    assert len(client.get_metric_history(training.info.run_id, "training.loss")) == 3
    assert [each.data.tags["training_run"] for each in found if each is not training] == [
        training.info.run_id
    ] * 2


@pytest.mark.parametrize(
    ("method", "status", "words"), [("mix", 2, "90 degrees"), ("gsa", 0, "assumes a co-registered pair")]
)
def test_a_method_that_assumes_alignment_is_not_given_a_turned_pair_silently(cli, toy, method, status, words):
    done = cli(
        "run",
        *toy[:2],
        "--method",
        method,
        "--dataset",
        "blobs",
        "--msi-bands",
        2,
        "--metric",
        "psnr",
        "--no-track",
    )
    assert done.status == status
    assert words in done.err


@pytest.mark.parametrize(
    ("bands", "declared", "status", "words"),
    [
        ("3, 31", "", 0, "CAVE's bands"),
        ("4, 9", "band_counts = 9, 4", 0, "ok"),
        ("4, 9", "", 1, "band_counts"),
    ],
)
def test_the_check_takes_fixed_band_counts_and_leaves_no_weights(
    cli, own_registry, bands, declared, status, words
):
    source = networks.PLUGIN.replace("sensors.msi_bands, sensors.hsi_bands", bands)
    Path("fixed.py").write_text(source.replace('name = "mix"', f'name = "mix"; {declared}'))
    done = cli("check", "mix", "--plugin", "fixed.py")
    assert done.status == status
    assert words in " ".join(done.out.split())
    assert not Path("cache/weights").exists()


def test_training_pairs_follow_the_degradation_and_noise_and_avoid_nodata():
    pixels = np.random.default_rng(0).uniform(0.5, 1, (30, 30, 4))
    pixels[:, :14] = np.nan
    scene = build_scene("half", pixels)
    scene.data[:, :14] = 0
    spec = RunSpec(degradation="box", msi_bands=1, flaws={"msi_noise": 20})
    hsi, msi, reference = PatchPairs([scene], simulator_of(spec), 2, 16).draw(20, np.random.default_rng(0))
    assert reference.min() > 0
    assert_allclose(hsi, reference.reshape(20, 4, 8, 2, 8, 2).mean((3, 5)), atol=1e-6)
    assert np.std(msi[:, 0] - reference.mean(1)) == pytest.approx(0.1 * 0.75, rel=0.05)


@pytest.mark.parametrize("offset", [0, 1.5, 2])
def test_upsampling_agrees_with_the_frameworks_own(offset):
    image = np.random.default_rng(0).random((5, 7, 2), np.float32)
    ours = Sensors(4, offset, np.ones((1, 2))).upsample(torch.tensor(image).permute(2, 0, 1)[None])
    assert_allclose(
        ours[0].permute(1, 2, 0), np.asarray(enlarge(image, 4, offset, (20, 28), "cubic")), atol=1e-5
    )
