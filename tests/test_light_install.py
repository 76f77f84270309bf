import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from mapped import COARSE, write_pair

ROOT = Path(__file__).parents[1]
LEFT_OUT = {"torch", "torchvision", "mlflow", "sqlalchemy", "lpips", "pytorch-fid", "tensorly"}


@pytest.fixture
def light(tmp_path):
    """Runs a command, and its children, as if those packages and the extras were not installed."""
    modules = [name.replace("-", "_") for name in LEFT_OUT] + ["dask", "distributed", "xarray"]
    (tmp_path / "sitecustomize.py").write_text(f"import sys; sys.modules.update(dict.fromkeys({modules}))")

    def run(words):
        command = [sys.executable, "-m", "fresco_bench", *words.split()]
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        return subprocess.run(command, env=environment, capture_output=True, text=True, check=False)

    return run


def test_it_lists_every_other_dependency():
    every = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    listed = [line for line in (ROOT / "requirements-light.txt").read_text().splitlines() if line[0] != "#"]
    assert listed == [each for each in every if re.match(r"[\w-]+", each)[0] not in LEFT_OUT]


def test_the_commands_for_a_users_own_pair_work(light, tmp_path):
    hsi, msi = (path.name for path in write_pair(tmp_path, COARSE))
    Path("pairs.csv").write_text(f"hsi,msi\n{hsi},{msi}\n")
    for words in (
        f"info {hsi}",
        f"register {hsi} {msi} --out placed.tif",
        f"validate {hsi} {msi} --method mtf-glp --out check",
        "batch pairs.csv --jobs 2 --out fused",
    ):
        done = light(words)
        assert (done.returncode, "not installed" in done.stderr) == (0, False), done.stderr


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        ("fuse {} {} --method fresco --out out", "pip install torch"),
        ("batch pairs.csv --scheduler tcp://127.0.0.1:1 --out out", "pip install 'dask[distributed]'"),
    ],
)
def test_a_command_that_lacks_a_package_says_which_to_install(light, tmp_path, words, remedy):
    hsi, msi = (path.name for path in write_pair(tmp_path, COARSE))
    Path("pairs.csv").write_text(f"hsi,msi\n{hsi},{msi}\n")
    done = light(words.format(hsi, msi))
    assert (done.returncode, remedy in done.stderr, "Traceback" in done.stderr) == (2, True, False)
