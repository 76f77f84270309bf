"""Pairs go out to another program, and its results come back."""

from pathlib import Path

import networks
import numpy as np
import pytest
from scipy.io import loadmat, savemat
from sweeps import results

from fresco_bench import Context
from fresco_bench.benchmark.scored_run import perform
from fresco_bench.errors import InputError
from fresco_bench.simulation.dataset_lookup import load_scene
from fresco_bench.simulation.protocol import RunSpec


@pytest.fixture
def toy(own_registry):
    return networks.set_up()


def test_results_are_scored_and_a_missing_misshapen_or_changed_file_is_picked_up(cli, toy):
    files = cli("export", *toy, "--out", "pairs").out.split()
    assert [Path(file).name for file in files] == ["blobs-c_toy.mat", "blobs-d_toy.mat"]
    first, second = map(loadmat, files)
    np.testing.assert_allclose(first["msi"], first["reference"] @ first["response"].T, atol=1e-6)
    assert (first["hsi"].shape, first["scale"], first["offset"]) == ((10, 10, 6), 4, 2)
    assert "--overwrite" in cli("export", *toy, "--out", "pairs").err

    sweep = "sweep", *toy, "--results", "mine=fused", "--out", "out", "--no-track"
    assert "fused is not a folder" in cli(*sweep).err
    Path("fused").mkdir()
    savemat("fused/blobs-c_toy.mat", {"z": first["reference"].T})
    done = cli(*sweep)
    assert done.status == 1
    assert "blobs-c_toy.mat holds z of 6x40x40" in done.err
    assert "blobs-d_toy.mat is missing" in done.err

    savemat("fused/blobs-c_toy.mat", {"z": first["reference"] * 0.9, "reference": first["reference"]})
    np.save("fused/blobs-d_toy.npy", second["reference"] * 0.99)
    assert cli(*sweep).status == 0
    for row, pair, share in zip(results(), (first, second), (0.1, 0.01), strict=True):
        expected = -10 * np.log10(np.mean((share * pair["reference"]) ** 2, (0, 1))).mean()
        assert float(row["psnr"]) == pytest.approx(expected, abs=1e-3)
        assert (row["method"], row["variant"], row["seconds"]) == ("mine", "computed elsewhere", "")


def test_each_pair_of_a_folder_of_scenes_has_a_name_of_its_own(cli):
    Path("scenes").mkdir()
    for seed, name in enumerate(("é 1.npy", "b.npy")):
        np.save(Path("scenes", name), np.random.default_rng(seed).random((24, 24, 16)))
    axes = "--noise", 20, "--noise", 30, "--seed", 0, "--seed", 1, "--scale", 2, "--scale", 4
    files = cli("export", "--dataset", "scenes", *axes, "--format", "npz", "--out", "pairs").out.splitlines()
    assert len(set(files)) == len(list(Path("pairs").iterdir())) == 16
    assert {"reference", "hsi_reference"} <= set(np.load(files[0]))


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"reference": 0.5}, "only what was exported"),
        ({"a": 0.5, "b": 0.5}, "a and b"),
        ({"result": np.nan}, "NaN or infinity"),
        ({"result": 1j}, "real numbers"),
    ],
)
def test_a_file_without_one_clear_result_is_named(toy, variables, cause):
    savemat("f.mat", {name: np.full((40, 40, 6), value) for name, value in variables.items()})
    spec = RunSpec.parse({"protocol": "toy", "results": ".", "options": {"result_file": "f.mat"}})
    with pytest.raises(InputError, match=rf"f\.mat.*{cause}"):
        perform(spec, load_scene(spec), Context())
