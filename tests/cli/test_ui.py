import os
import socket
from pathlib import Path


def test_without_runs_it_says_where_it_looked(cli):
    done = cli("ui")
    assert (done.status, "mlflow.db" in done.err) == (2, True)


def test_it_refuses_a_busy_port_and_serves_the_store_on_a_free_one(cli, monkeypatch, tmp_path):
    Path("mlflow.db").touch()
    started = []
    monkeypatch.setattr(os, "execve", lambda *arguments: started.append(arguments))
    with socket.create_server(("127.0.0.1", 0)) as busy:
        port = busy.getsockname()[1]
        assert "--port" in cli("ui", "--port", port).err
    assert cli("ui", "--port", port).status == 0
    ((_, arguments, environment),) = started
    assert f"mlflow server --host 127.0.0.1 --port {port}" in " ".join(arguments)
    assert environment["MLFLOW_BACKEND_STORE_URI"] == f"sqlite:///{tmp_path}/mlflow.db"
