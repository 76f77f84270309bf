"""Plugins as a stranger writes them, and the contract that the built-ins keep too."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from synthetic import mixed_scene, observe

from fresco_bench.plugin_host.registry import registry

EXAMPLE = Path(__file__).parents[2] / "plugins" / "example"
SOURCE = (EXAMPLE / "fresco_example.py").read_text()
SHORT = {
    "miae": ["steps=2"],
    **{
        name: ["steps=2"]
        for name in ("fresco", "iat", "shared-gan", "fresco-plus", "u2mdn", "cnmf", "hysure")
    },
    **{name: ["registration_steps=5"] for name in ("uhif-rim", "nbfusion")},
    "iarf": ["rounds=0", "radius=3", "solver_steps=5"],
    "tsbsr": ["unmixing_steps=2"],
}
NEED_DATA = {"terrain", "pavia", "indian-pines-large", "jasper-ridge", "samson", "cave", "lpips", "fid"}
NEED_DATA |= {"neon", "paris", "berlin", "hysu", "curves"}
BUILT_IN = {name for table in registry().plugins.values() for name in table}

pytestmark = pytest.mark.usefixtures("own_registry")


@pytest.mark.parametrize("name", sorted(BUILT_IN - NEED_DATA))
def test_built_ins_pass_the_check(cli, name):
    done = cli("check", name, *(f"--set={setting}" for setting in SHORT.get(name, [])))
    assert done.status == 0, done.out
    assert "skipped" not in done.out


@pytest.mark.parametrize("name", ["jasper-ridge", "samson", "cave", "lpips"])
def test_built_ins_that_need_data_pass_the_check(cli, name, real_data, monkeypatch):
    monkeypatch.setenv("FRESCO_BENCH_DATA", str(real_data))
    assert cli("check", name).status == 0


@pytest.mark.parametrize(
    ("fault", "complaint"),
    [
        ("pair.msi[1:] @", "not (48, 48, 20)"),
        ("np.nan * pair.msi @", "not finite"),
        ("np.random.default_rng().random() * pair.msi @", "Two runs differ"),
        ("np.negative(pair.msi, out=pair.msi) @", "must not be changed"),
        ("pair.msi.swapaxes(0, 1) @", "not (40, 56, 20)"),
    ],
)
def test_the_check_finds_faults(cli, fault, complaint):
    Path("faulty.py").write_text(SOURCE.replace("pair.msi @", fault))
    done = cli("check", "example", "--plugin", "faulty.py")
    assert done.status == 1
    assert complaint in " ".join(done.out.split())


@pytest.mark.parametrize(
    ("source", "complaint"),
    [
        ("import nothing_of_that_name", "ModuleNotFoundError"),
        ("raise SystemExit", "SystemExit"),
        (SOURCE.replace('"example"', '"lanczos"'), "'lanczos' is already used"),
        (SOURCE.replace("register_methods", "register_method"), "Did you mean 'register_methods'"),
        (SOURCE.replace("def fuse", "def run"), "does not define fuse"),
    ],
)
def test_a_broken_plugin_is_named_and_the_rest_work(cli, source, complaint):
    Path("broken.py").write_text(source)
    done = cli("list", "methods", "--plugin", "broken.py", "--json")
    assert "broken.py" in done.err
    assert complaint in done.err
    assert {"fresco", "lanczos"} <= {method["name"] for method in json.loads(done.out)["methods"]}


def test_any_unmixer_goes_with_any_translator():
    method = registry().method(
        "fresco", unmixer="coupled-nmf", translator="iat", options={"spread": 0, "steps": 7}
    )
    assert (method.options.unmixer.spread, method.options.translator.steps) == (0, 7)


@pytest.mark.parametrize("installed", [True, False])
def test_the_example_works_everywhere(cli, installed, tmp_path, monkeypatch):
    flags = [] if installed else ["--plugin", EXAMPLE / "fresco_example.py"]
    if installed:
        options = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--target", "site"]
        subprocess.run([sys.executable, "-m", "pip", "install", *options, EXAMPLE], check=True)
        monkeypatch.syspath_prepend(tmp_path / "site")
        monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"), prepend=os.pathsep)
    truth = mixed_scene()
    np.save("scene.npy", truth)
    for name, array in vars(observe(truth, truth)).items():
        if name in ("hsi", "msi", "response"):
            np.save(name, array)
    bench = ["--method", "example", "--dataset", "scene.npy", "--metric", "psnr", "--no-track", *flags]

    assert "example" in cli("list", "methods", *flags).out
    assert json.loads(cli("run", *bench, "--json").out)["metrics"]["msr"]["psnr"] > 50
    cli(
        "fuse",
        "hsi.npy",
        "msi.npy",
        "--response",
        "response.npy",
        "--scale",
        4,
        "--method",
        "example",
        "--out",
        "o",
        *flags,
    )
    np.testing.assert_allclose(np.load("o/msi_sri.npy"), truth, atol=1e-3)
    assert cli("sweep", *bench, "--out", "study").status == cli("report", "study").status == 0
    assert "example" in Path("study/report.html").read_text()


@pytest.mark.parametrize(("command", "heavy"), [("--help", "numpy"), ("list", "torch"), ("list", "mlflow")])
def test_start_up_stays_light(command, heavy):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "fresco_bench", command],
        capture_output=True,
        text=True,
        check=True,
    )
    assert heavy not in {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
