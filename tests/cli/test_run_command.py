import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy.io import savemat
from synthetic import mixed_scene, observe, psnr

import fresco_bench
from fresco_bench.plugin_host.registry import registry
from fresco_bench.tracking import mlflow_runs

QUICK = ("run", "--method", "lanczos", "--dataset", "scene.npy", "--metric", "psnr", "--no-track")
PLUGIN = """
import numpy as np
from fresco_bench import Fusion, Method, hookimpl

class Grey(Method):
    "Paints [bold]everything grey."
    name = "$grey_[/b]^$"
    tasks = ("msr",)

    def fuse(self, pair, context):
        return Fusion(np.full((*pair.msi.shape[:2], pair.hsi.shape[2]), 0.5, "f"))

@hookimpl
def register_methods(register):
    register(Grey)
"""


@pytest.fixture(autouse=True)
def scene():
    pixels = mixed_scene(50, 60, 20)
    np.save("scene.npy", pixels)
    return pixels


@pytest.fixture
def plugin():
    Path("grey.py").write_text(PLUGIN)
    yield "grey.py"
    registry.cache_clear()


def record_of(cli, *arguments):
    done = cli(*arguments, "--json")
    assert done.status == 0, done.err
    return json.loads(done.out)


def test_the_same_command_twice_prints_scores_and_a_picture(cli):
    first, second = cli(*QUICK), cli(*QUICK)
    assert (first.status, second.status) == (0, 0)
    assert all(word in second.out for word in ("HSR", "psnr_inside", "psnr_outside", "seconds"))
    assert Image.open(second.out.partition("Picture: ")[2].strip()).width > 1000
    assert len(list(Path("results").iterdir())) == 1


def test_out_gets_the_results_and_keeps_them(cli, scene):
    record = record_of(cli, *QUICK, "--out", "out")
    assert record == json.loads(Path("out/result.json").read_text())
    window = record["windows"]["hsi"]
    truth = (scene / scene.max())[window["row"] :, window["column"] :][: window["rows"], : window["columns"]]
    assert record["metrics"]["hsr"]["psnr"] == pytest.approx(
        psnr(np.load("out/hsi_sri.npy"), truth), abs=1e-3
    )
    refused = cli(*QUICK, "--out", "out")
    assert (refused.status, "--overwrite" in refused.err) == (2, True)
    assert record_of(cli, *QUICK, "--out", "out", "--overwrite", "--seed", 1)["seed"] == 1


def test_flags_win_over_the_config_and_reach_the_record(cli):
    Path("run.toml").write_text(
        "noise = 30\nseed = 5\nhide-offset = true\n[pose]\nshift = 0.25\nangle = 10\n"
        "[degradation_options]\nsigma = 1\nsize = 3\n"
    )
    flags = "--config run.toml --seed 2 --angle 30 --set-degradation sigma=0.3 --scale 3 --msi-bands 4"
    record = record_of(cli, *QUICK, *flags.split(), "--estimate-response")
    assert (record["seed"], record["noise_db"], record["scale"], record["msi_shape"][2]) == (2, 30, 3, 4)
    assert record["pose"] == {"shift": 0.25, "angle": 30, "room": None}
    assert record["degradation_options"].items() >= {"sigma": 0.3, "size": 3}.items()
    assert (record["offset_given"], record["response_estimated"]) == (False, True)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--method lancos", "Did you mean 'lanczos'"),
        ("--dataset indian-pine", "Did you mean 'indian-pines'"),
        ("--dataset gone.mat", "gone.mat"),
        ("--materials 500", "impossible"),
        ("--task msr", "does not do msr"),
        ("--scale 0", "scale"),
        ("--shift -1", "shift"),
        ("--seed -1", "seed"),
        ("--device gpu", "device"),
        ("--set-dataset colour=1", "colour"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_nothing(cli, flags, message):
    done = cli(*QUICK, *flags.split())
    assert (done.status, done.out) == (2, "")
    assert message in done.err
    assert [path.name for path in Path().iterdir()] == ["scene.npy"]


def test_terrain_offline_offers_the_same_command_on_terrain_sim(cli, tmp_path):
    done = cli(
        "run", "--method", "lanczos", "--dataset=terrain", "--seed", 0, "--out", "it's $here", "--no-track"
    )
    assert done.status == 2
    assert str(tmp_path / "data/terrain/Terrain_std.mat") in done.err
    assert shlex.split(done.err.splitlines()[-1]) == [
        *("fresco-bench", "run", "--method", "lanczos", "--dataset", "terrain-sim"),
        *("--seed", "0", "--out", "it's $here", "--no-track"),
    ]


def test_a_plugins_name_stays_text(cli, plugin):
    assert "$grey_[/b]^$ on scene.npy" in cli(*QUICK, "--plugin", plugin, "--method", "$grey_[/b]^$").out
    assert "Paints [bold]everything grey." in cli("list", "methods", "--plugin", plugin).out


def test_a_users_scene_with_nodata_and_bad_bands(scene):
    scene[:15, :15], scene[..., 4] = np.nan, np.nan
    np.save("scene.npy", scene)
    result = fresco_bench.run("fresco", Path("scene.npy"), task="msr", materials=3, track=False)
    assert result.msi_sri.shape[2] == 19
    assert 0 < np.isnan(result.msi_sri).mean() < 0.2
    assert result.record["metrics"]["msr"]["psnr"] > 30
    assert Path(result.record["out"], "unmixing.png").is_file()


def test_the_authors_ready_pair(cli, scene):
    msi_truth, hsi_truth = np.rot90(scene[:40, :40]), scene[8:48, 12:52]
    pair = observe(msi_truth, hsi_truth)
    savemat(
        "pair.mat",
        {"HSI": pair.hsi, "MSI": pair.msi, "Q": pair.response, "SRI_M": msi_truth, "SRI_H": hsi_truth},
    )
    record = record_of(cli, *QUICK, "--dataset", "pair.mat", "--out", "out")
    assert record["metrics"]["hsr"] == pytest.approx(
        {"psnr": psnr(np.load("out/hsi_sri.npy"), hsi_truth)}, abs=1e-3
    )
    assert (record["scale"], record["offset_given"]) == (4, False)
    assert "ready pair" in cli(*QUICK, "--dataset", "pair.mat", "--angle", 5).err


def test_a_run_is_tracked_with_its_picture(cli, monkeypatch):
    logged = []
    monkeypatch.setattr(mlflow_runs, "log_run", lambda *arguments: logged.append(arguments))
    record = record_of(cli, *QUICK[:-1])
    assert logged == [(record, {}, [Path(record["out"], "overview.png").relative_to(Path.cwd())])]


def test_a_tracking_failure_loses_nothing(cli):
    Path("mlflow.db").mkdir()
    done = cli(*QUICK[:-1], "--out", "out")
    assert (done.status, Path("out/hsi_sri.npy").is_file()) == (0, True)
    assert "MLflow did not record" in done.err
