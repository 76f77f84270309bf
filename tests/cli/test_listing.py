import json
import subprocess
import sys
from pathlib import Path


def test_datasets_say_whether_they_are_ready(cli):
    Path("data").mkdir()
    Path("data/PaviaU.mat").touch()
    datasets = {
        entry["name"]: entry for entry in json.loads(cli("list", "datasets", "--json").out)["datasets"]
    }
    assert {name for name, entry in datasets.items() if entry["ready"]} == {
        "indian-pines",
        "terrain-sim",
        "pavia",
    }
    assert [name for name, entry in datasets.items() if entry["synthetic"]] == ["terrain-sim"]


def test_options_come_with_default_and_help(cli):
    lines = cli("list", "degradations", "gaussian").out.splitlines()
    assert any(line.split()[:2] == ["sigma", "1.7"] and "standard deviation" in line for line in lines)


def test_an_assembled_method_shows_its_parts_options_in_both_presets(cli):
    options = json.loads(cli("list", "methods", "fresco", "--json").out)["methods"][0]["options"]
    assert options["translator.steps"]["default"] < options["translator.steps"]["paper"] == 40_000


def test_unknown_names_suggest_the_nearest(cli):
    assert "Did you mean 'methods'" in cli("list", "method").err
    assert "Did you mean 'psnr'" in cli("list", "metrics", "pnsr").err


def test_listing_everything_imports_no_heavy_library():
    code = (
        "import sys; from fresco_bench.cli import app; app(['list', '--options'], standalone_mode=False);"
        "sys.exit(' '.join({'torch', 'mlflow', 'matplotlib', 'scipy', 'rasterio', 'h5py'} & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


def test_readers_are_listed(cli):
    assert {"enmap", "landsat"} <= {
        each["name"] for each in json.loads(cli("list", "readers", "--json").out)["readers"]
    }
