import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
from sweeps import diary, results, until
from synthetic import mixed_scene

import fresco_bench
from fresco_bench.benchmark.sweep import dispatch
from fresco_bench.plugin_host.registry import registry
from fresco_bench.tracking import mlflow_runs

OUT = ("--out", "out", "--no-track")


def test_only_what_is_new_or_changed_runs(cli, toy):
    command = (*toy, *OUT, "--method", "blocks")
    assert cli(*command).status == 0
    assert cli(*command, "--method", "lanczos").status == 0
    assert diary() == ["well"]
    alone = fresco_bench.run("lanczos", "scene.npy", metrics=["psnr"], track=False).record
    assert float(results()[1]["psnr"]) == alone["metrics"]["hsr"]["psnr"]

    for old, new, runs in (("import ctypes", "# A remark.\nimport ctypes", 1), ("0.01 *", "0.02 *", 2)):
        Path("toy.py").write_text(Path("toy.py").read_text().replace(old, new))
        registry.cache_clear()
        cli(*command)
        assert len(diary()) == runs
    np.save("scene.npy", np.load("scene.npy") ** 2)
    cli(*command)
    assert len(diary()) == 3
    assert sorted(row["method"] for row in results()) == ["blocks", "lanczos"]


def test_every_kind_of_trouble_is_recorded_and_failures_are_retried(cli, toy):
    expected = {
        "segfault": ("failed", "Segmentation"),
        "exit": ("failed", "status 0 and no result"),
        "raise": ("failed", "KeyError"),
        "hog": ("failed", "out of memory"),
        "skip": ("skipped", "Not this pair."),
        "diverge": ("diverged", "It blew up."),
        "well": ("ok", ""),
    }
    command = (*toy, *OUT, "--method", "blocks", "--memory", "0.35", "--vary")
    assert cli(*command, f"act={','.join(expected)}").status == 1
    for row, (status, reason) in zip(results(), expected.values(), strict=True):
        assert (row["status"], bool(row["psnr"])) == (status, status == "ok")
        assert reason in row["reason"]
    cli(*command, "act=raise,skip,diverge,well")
    assert diary()[len(expected) :] == ["raise"]
    assert cli(*command, "act=skip,well").status == 0
    assert not any(str(Path.cwd()) in file.read_text() for file in Path("out").rglob("*.json"))


def test_a_time_out_and_each_runs_own_memory(cli, toy):
    command = (*toy, *OUT, "--method", "blocks")
    assert cli(*command, "--set", "act=wait", "--timeout", "1").status == 1
    cli(*command, "--vary", "act=hog,well")
    rows = {row["variant"]: row for row in results()}
    assert rows["act=wait"]["status"] == "timed out"
    assert float(rows["act=hog"]["peak_memory_mb"]) > float(rows["act=well"]["peak_memory_mb"]) + 300


@pytest.mark.parametrize("jobs", [1, 2])
def test_an_unmixing_is_shared_even_if_its_run_crashes(cli, toy, jobs):
    cli(*toy, *OUT, "--method", "staged", "--task", "hsr", "--vary", "gain=0,1,2", "--jobs", jobs)
    assert diary() == ["unmix"]
    assert [row["status"] for row in results()] == ["failed", "ok", "ok"]
    records = [json.loads(file.read_text())["record"] for file in Path("out/runs").glob("*.json")]
    (seconds,) = {record["seconds"]["msr"] for record in records if record}
    assert seconds >= 0.2  # Each run counts the unmixing's time as its own.


def test_the_same_command_continues_after_a_kill(cli, toy):
    command = (*toy, *OUT, "--method", "blocks", "--vary", "act=well,wait")
    (temporary := Path("temporary").absolute()).mkdir()
    environment = os.environ | {"TMPDIR": str(temporary)}
    with subprocess.Popen([sys.executable, "-m", "fresco_bench", *command], env=environment) as sweep:
        try:
            until(lambda: "wait" in diary())
            assert any(temporary.iterdir())
            assert "Another sweep" in cli(*command).err
        finally:
            sweep.kill()
    until(lambda: not psutil.pid_exists(pid := int(diary(1)[-1])) or psutil.Process(pid).status() == "zombie")
    until(lambda: not any(temporary.iterdir()))
    Path("go").touch()
    assert cli(*command).status == 0
    assert diary() == ["well", "wait", "wait"]


def test_a_folder_of_version_1_opens_whole_and_its_runs_keep_their_places(cli, toy):
    shutil.copytree(Path(__file__).parents[2] / "released/version-1/sweep", "out")
    before = results()
    assert cli("report", "out").status == 0
    assert 'alt="Error map"' in Path("out/report.html").read_text(encoding="utf-8")
    assert cli(*toy, *OUT, "--method", "blocks").status == 0
    after = {row["run"]: row for row in results()}
    assert all(row.items() <= after[row["run"]].items() for row in before)

    shutil.copy("scene.npy", "synthetic.npy")
    cli("sweep", "--method", "lanczos", "--dataset", "synthetic.npy", "--noise", 30, "--metric", "psnr", *OUT)
    again = {row["run"]: row for row in results()}
    assert again.keys() == after.keys()
    assert float(again[before[0]["run"]]["psnr"]) == pytest.approx(float(before[0]["psnr"]), abs=1e-4)


def test_a_registered_method_is_a_variant_of_its_own(cli, toy):
    np.save("scene.npy", mixed_scene(100, 100, 16))
    for more in ([], ["--register", "--flaw", "msi_noise=60", "--flaw", "gain=0.1"]):
        assert cli(*toy, *OUT, "--method", "gsa", *more).status == 0
    scores = {(row["variant"], row["task"]): float(row["psnr"]) for row in results()}
    assert scores.keys() == {("", "msr"), ("registered", "msr"), ("registered", "hsr")}
    assert scores["registered", "msr"] > scores["", "msr"] + 10
    assert {row["protocol"] for row in results()} == {
        "materials=2",
        "flaws.gain=0.1, flaws.msi_noise=60, materials=2",
    }


def test_each_local_worker_has_a_gpu_of_its_own(cli, toy, monkeypatch):
    monkeypatch.setattr(dispatch, "visible_gpus", lambda: ["4", "6"])
    Path("toy.py").write_text(Path("toy.py").read_text().replace("OMP_NUM_THREADS", "CUDA_VISIBLE_DEVICES"))
    assert cli(*toy, *OUT, "--method", "blocks", "--seed", 0, "--seed", 1, "--jobs", 2).status == 0
    assert sorted(diary(2)) == ["4", "6"]


def test_a_table_that_is_open_in_a_spreadsheet_stops_no_run(cli, toy, monkeypatch):
    replace = Path.replace

    def as_on_windows(source, target):
        if Path(target).name == "results.csv" and Path(target).exists():
            raise PermissionError(13, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    done = cli(*toy, *OUT, "--method", "blocks", "--seed", 0, "--seed", 1)
    assert (done.status, len(diary())) == (1, 2)
    assert "Close it" in done.err


def test_a_damaged_record_is_done_again(cli, toy):
    cli(*toy, *OUT, "--method", "blocks")
    next(Path("out/runs").glob("*.json")).write_text('{"format')
    assert "damaged" in cli(*toy, *OUT, "--method", "blocks").err
    assert (len(diary()), len(results())) == (2, 1)


def test_a_method_without_weights_is_skipped_with_the_command_to_train_it(cli, toy):
    assert cli(*toy, *OUT, "--method", "mc-net").status == 1
    (row,) = results()
    assert row["status"] == "skipped"
    assert "fresco-bench train mc-net" in row["reason"]


def test_mlflow_has_one_parent_and_each_run_once(cli, toy):
    command = (*toy, "--out", "out", "--method", "blocks", "--vary")
    cli(*command, "act=well,raise", "--no-track")
    cli(*command, "act=well,raise")
    cli(*command, "act=well,raise")
    client = mlflow_runs._client(mlflow_runs.tracking_uri())
    found = client.search_runs([client.get_experiment_by_name("fresco-bench").experiment_id])
    runs = {run.info.run_name: run for run in found}
    assert len(found) == 3
    well, bad = (
        runs[f"blocks (act={act}), scene.npy, gaussian, materials=2, seed 0"] for act in ("well", "raise")
    )
    assert {run.data.tags["mlflow.parentRunId"] for run in (well, bad)} == {runs["sweep out"].info.run_id}
    assert well.data.metrics["hsr.psnr"] == float(results()[0]["psnr"])
    means = runs["sweep out"].data.metrics
    assert means["hsr.psnr"] == means["blocks act_well.hsr.psnr"] == well.data.metrics["hsr.psnr"]
    assert (bad.info.status, bad.data.tags["reason"]) == ("FAILED", "KeyError: 'odd'")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "names no method"),
        (["quik"], "Did you mean 'quick'"),
        (["mine.toml"], "is not a file"),
        (["pavia"], "--dataset"),
        (["quick", "--set", "stepz=3"], "Unknown method option 'stepz'"),
        (["quick", "--pose", "3"], "SHIFT,ANGLE"),
        (["quick", "--vary", "steps"], "KEY=A,B"),
        (["quick", "--timeout", "0"], "positive"),
        (["quick", "--seed", "-1"], "seed"),
        (["--method", "lanczos", "--task", "msr"], "does that task"),
    ],
)
def test_bad_input_is_refused_before_any_run(cli, arguments, cause):
    finished = cli("sweep", *arguments, *OUT)
    assert finished.status == 2
    assert cause in finished.err
    assert not Path("out/results.csv").exists()
