"""What the first release wrote still opens. Its sweep folder is tested with the sweeps."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from stored import PAIR, TINY_NETWORK, descend

import fresco_bench
from fresco_bench.ops.checkpoints import resumable

STORED = Path(__file__).with_name("version-1")


def keys(record, prefix=""):
    inner = [keys(value, f"{prefix}{key}.") for key, value in record.items() if isinstance(value, dict)]
    return {prefix + key for key in record}.union(*inner)


def test_a_result_opens_and_its_config_makes_a_record_with_all_its_entries(cli):
    shutil.copytree(STORED / "result", "result")
    expected = np.fromfile("result/hsi_sri.img", "<f4")
    np.testing.assert_array_equal(
        np.sort(fresco_bench.read_cube("result/hsi_sri.hdr").data, None), np.sort(expected)
    )
    before = json.loads(Path("result/result.json").read_text())
    for name in ("hsi", "msi", "response"):
        np.save(name, getattr(PAIR, name))
    done = cli(
        "fuse",
        "hsi.npy",
        "msi.npy",
        "--config",
        STORED / "fuse.toml",
        "--out",
        "result",
        "--overwrite",
        "--json",
    )
    after = json.loads(done.out)
    assert keys(before) <= keys(after)
    assert after["options"] == before["options"]
    assert not Path("result/hsi_sri.img").exists()


def test_a_runs_config_is_taken(cli):
    done = cli(
        "run", "--config", STORED / "run.toml", "--task", "msr", "--metric", "psnr", "--no-track", "--json"
    )
    record = json.loads(done.out)
    assert (record["method"], record["noise_db"], record["offset_given"]) == ("fresco", 30, False)


def test_a_checkpoint_continues_to_the_result_of_an_unbroken_run(tmp_path):
    resumed, taken = descend(resumable, Path(shutil.copy(STORED / "checkpoint.safetensors", tmp_path)))
    assert taken == [3, 4, 5]
    assert resumed == pytest.approx(descend(resumable, None)[0], abs=1e-6)


def test_weights_give_the_result_that_they_gave():
    options = TINY_NETWORK | {"weights": str(STORED / "weights.safetensors")}
    result = fresco_bench.fuse(
        PAIR.hsi, PAIR.msi, scale=4, response=PAIR.response, method="mc-net", options=options
    )
    np.testing.assert_allclose(result.hsi_sri, np.load(STORED / "enlarged.npy"), atol=1e-5)
