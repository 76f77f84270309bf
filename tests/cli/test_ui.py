import os
import socket
import subprocess
import sys
import webbrowser
from pathlib import Path
from types import SimpleNamespace

import pytest
import typer

from fresco_bench.cli import ui
from fresco_bench.tracking import mlflow_runs


def test_without_runs_it_says_where_it_looked(cli):
    done = cli("ui")
    assert (done.status, "mlflow.db" in done.err) == (2, True)


def test_it_refuses_a_busy_port_and_serves_the_store_on_a_free_one(cli, monkeypatch, tmp_path):
    Path("mlflow.db").touch()
    started, helpers = [], []
    monkeypatch.setattr(mlflow_runs, "runs_page", lambda: "/#/experiments/1/runs")
    monkeypatch.setattr(subprocess, "Popen", lambda arguments, **_: helpers.append(arguments))
    monkeypatch.setattr(os, "execve", lambda *arguments: started.append(arguments))
    with socket.create_server(("127.0.0.1", 0)) as busy:
        port = busy.getsockname()[1]
        assert "--port" in cli("ui", "--port", port).err
    done, address = cli("ui", "--port", port), f"http://127.0.0.1:{port}/#/experiments/1/runs"
    assert (done.status, address in done.out, helpers[0][-1]) == (0, True, address)
    ((_, arguments, environment),) = started
    assert f"mlflow server --host 127.0.0.1 --port {port}" in " ".join(arguments)
    assert environment["MLFLOW_BACKEND_STORE_URI"] == f"sqlite:///{tmp_path}/mlflow.db"


def test_the_browser_opens_once_the_port_answers(monkeypatch):
    opened = []
    monkeypatch.setattr(webbrowser, "open", opened.append)
    with socket.create_server(("127.0.0.1", 0)) as server:
        ui.open_when_served("the address", server.getsockname()[1], os.getpid())
    assert opened == ["the address"]


def test_on_windows_it_waits_for_the_server_and_passes_its_status_on(monkeypatch):
    monkeypatch.setattr(ui, "sys", SimpleNamespace(platform="win32"))
    with pytest.raises(typer.Exit) as stop:
        ui._become(
            [sys.executable, "-c", "import os; exit(int(os.environ['STATUS']))"],
            {**os.environ, "STATUS": "7"},
        )
    assert stop.value.exit_code == 7
