"""`fresco-bench ui`."""

import os
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from fresco_bench.errors import FrescoError, InputError

HOST = "127.0.0.1"
START_SECONDS = 120
"""How long the browser waits for the server."""


def command(
    port: Annotated[
        int, typer.Option(min=1, max=65535, help="The port to serve on, for this machine alone.")
    ] = 5000,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
) -> None:
    """Open MLflow's interface on the tracked runs. Ctrl-C stops it."""
    from fresco_bench.tracking.mlflow_runs import runs_page, tracking_uri

    uri = tracking_uri()
    if uri.startswith(("http://", "https://")):
        print("MLFLOW_TRACKING_URI names a server, which has its own interface: open that address.")
        return
    if uri.startswith("sqlite:///") and not (store := Path(uri.removeprefix("sqlite:///"))).is_file():
        raise InputError(
            f"There are no runs at {store}. Start this in the folder where you ran `fresco-bench run`, "
            "or set MLFLOW_TRACKING_URI."
        )
    try:
        socket.create_server((HOST, port)).close()
    except OSError as error:
        raise InputError(
            f"Port {port} cannot be used ({error.strerror}). Give another with --port."
        ) from None
    try:
        address = f"http://{HOST}:{port}{runs_page()}"
    except FrescoError:
        raise
    except Exception as error:
        raise InputError(
            f"MLflow's store cannot be opened ({type(error).__name__}). Check mlflow.db or MLFLOW_TRACKING_URI."
        ) from None
    print(f"Starting MLflow. The runs will be at {address}", flush=True)
    if not no_browser:
        # This process becomes the server, so another one waits for it.
        code = f"import sys, {__name__} as ui; ui.open_when_served(sys.argv[1], {port}, {os.getpid()})"
        subprocess.Popen([sys.executable, "-P", "-c", code, address], stdin=subprocess.DEVNULL)
    defaults = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    # The address goes by the environment, where a password in it stays out of the process list.
    environment = {**defaults, **os.environ, "MLFLOW_BACKEND_STORE_URI": uri}
    arguments = ["-m", "mlflow", "server", "--host", HOST, "--port", str(port), "--workers", "1"]
    _become([sys.executable, *arguments], environment)


def _become(command: list[str], environment: dict[str, str]) -> None:
    """On Windows exec starts a second process and returns to the prompt, so there this one stays and waits."""
    if sys.platform != "win32":
        os.execve(command[0], command, environment)
    else:
        server = subprocess.Popen(command, env=environment)
        with suppress(KeyboardInterrupt):  # The console sends Ctrl-C to the server too.
            server.wait()
        raise typer.Exit(server.wait())


def open_when_served(address: str, port: int, server_pid: int) -> None:
    import webbrowser

    import psutil

    deadline = time.monotonic() + START_SECONDS
    while time.monotonic() < deadline and psutil.pid_exists(server_pid):
        with suppress(OSError), socket.create_connection((HOST, port), 1):
            webbrowser.open(address)
            return
        time.sleep(0.3)
