import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from fresco_bench.tracking import mlflow_runs

RECORD = {
    "method": "fresco",
    "dataset": "o'brien <1>",
    "seed": 3,
    "options": {"unmixer": {"rounds": 5}, "odd key?": "x" * 7000},
    "metrics": {"msr": {"psnr": 30.5}},
    "absent_metrics": {"msr": {"fid": "No weights."}},
    "seconds": {"msr": 1.5},
    "peak_memory_mb": {"host": 100, "gpu": 50},
    "data_checksum": "abc",
    "versions": {"torch": "2"},
}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """Shared, because making one takes seconds."""
    return tmp_path_factory.mktemp("tracking")


@pytest.fixture
def client(store, monkeypatch):
    monkeypatch.chdir(store)
    return mlflow_runs._client(mlflow_runs.tracking_uri())


def test_a_record_becomes_columns_of_the_compare_view(client, tmp_path):
    (tmp_path / "overview.png").write_bytes(b"picture")
    curves = {"loss [f]": [(step, 1 / (1 + step)) for step in range(2000)]}
    run_id = mlflow_runs.log_run(RECORD, curves, [tmp_path / "overview.png"])
    run = client.get_run(run_id)
    assert (run.info.status, run.info.run_name) == ("FINISHED", "fresco o'brien <1> seed 3")
    assert run.data.params.items() >= {"options.unmixer.rounds": "5", "dataset": "o'brien <1>"}.items()
    assert run.data.metrics == {
        "msr.psnr": 30.5,
        "seconds.msr": 1.5,
        "peak_memory_mb.host": 100,
        "peak_memory_mb.gpu": 50,
        "training.loss _f_": 1 / 2000,
    }
    tags = {"absent_metrics.msr.fid": "No weights.", "data_checksum": "abc", "versions.torch": "2"}
    assert run.data.tags.items() >= tags.items()
    assert {file.path for file in client.list_artifacts(run_id)} == {"overview.png", "result.json"}
    assert Path("mlflow.db").is_file()
    assert [(used.dataset.name, used.dataset.digest) for used in run.inputs.dataset_inputs] == [
        ("o'brien <1>", "abc")
    ]
    assert (
        mlflow_runs.runs_page()
        == f"/#/experiments/{run.info.experiment_id}/runs?workflowType=machine_learning&viewStateShareKey=scores"
    )


def test_the_duration_is_the_methods(client):
    info = client.get_run(mlflow_runs.log_run({"seconds": {"total": 3600}})).info
    assert info.end_time - info.start_time >= 3_600_000


def test_children_nest_under_a_parent_that_can_be_reopened(client):
    parent = mlflow_runs.start_parent("sweep", {"seeds": [0, 1]})
    child = client.get_run(mlflow_runs.log_run({"method": "iat"}, parent=parent, failed=True))
    mlflow_runs.finish_parent(parent)
    assert (child.data.tags["mlflow.parentRunId"], child.info.status) == (parent, "FAILED")
    assert client.get_run(parent).info.status == "FINISHED"
    assert mlflow_runs.start_parent("sweep", resume=parent) == parent
    assert mlflow_runs.start_parent("sweep", resume="0" * 32) not in (None, parent)


def test_a_failure_is_a_warning(monkeypatch, caplog):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "nonsense://user:secret@store")
    assert mlflow_runs.log_run(RECORD) is None
    assert mlflow_runs.start_parent("sweep") is None
    assert "MLflow did not record" in caplog.text
    assert "secret" not in caplog.text


def test_a_damaged_store_is_given_up_at_once(caplog):
    Path("mlflow.db").write_text("not a database" * 100)
    assert mlflow_runs.log_run(RECORD) is None
    assert Path("mlflow.db").read_text() == "not a database" * 100
    assert "not a database" in caplog.text


def test_first_runs_at_once_share_one_whole_store():
    Path(".mlflow.db.partial-1").write_text("left by a kill")
    code = (
        "from fresco_bench.tracking import mlflow_runs as tracking; assert tracking.log_run({'method': 'm'})"
    )
    runs = [subprocess.Popen([sys.executable, "-c", code]) for _ in range(3)]
    assert [run.wait() for run in runs] == [0, 0, 0]
    with closing(sqlite3.connect("mlflow.db")) as database:
        assert database.execute("SELECT COUNT(*), COUNT(DISTINCT experiment_id) FROM runs").fetchone() == (
            3,
            1,
        )
    assert not list(Path().glob("*partial*"))


def test_a_full_disk_leaves_no_store_behind(monkeypatch, caplog):
    def full(source, target):
        Path(target).write_text("half")
        raise OSError(28, os.strerror(28))

    monkeypatch.setattr(shutil, "copyfile", full)
    assert mlflow_runs.log_run(RECORD) is None
    assert "No space" in caplog.text
    assert {path.name for path in Path().glob("*mlflow.db*")} <= {"mlflow.db.lock"}


@pytest.mark.parametrize(("with_runs", "remedy"), [(False, "Move it aside"), (True, "mlflow db upgrade")])
def test_a_store_that_mlflow_refuses_is_kept_and_the_remedy_named(
    client, tmp_path, monkeypatch, caplog, with_runs, remedy
):
    mlflow_runs.log_run(RECORD)
    shutil.copy("mlflow.db", tmp_path)
    monkeypatch.chdir(tmp_path)
    with closing(sqlite3.connect("mlflow.db")) as database:
        database.executescript("UPDATE alembic_version SET version_num = '451aebb31d03';")
        database.executescript(
            "" if with_runs else "DELETE FROM runs; CREATE TABLE _alembic_tmp_experiments (a);"
        )
    assert mlflow_runs.log_run(RECORD) is None
    assert remedy in caplog.text
    assert Path("mlflow.db").stat().st_size


def test_a_deleted_experiment_is_left_deleted_and_the_remedy_named(client, monkeypatch, caplog):
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "gone")
    client.delete_experiment(number := client.create_experiment("gone"))
    assert mlflow_runs.log_run(RECORD) is None
    assert f"restore --experiment-id {number}" in caplog.text
    assert client.get_experiment(number).lifecycle_stage == "deleted"
