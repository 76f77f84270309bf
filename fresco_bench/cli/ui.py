"""`fresco-bench ui`."""

import os
import socket
import sys
from pathlib import Path
from typing import Annotated

import typer

from fresco_bench.errors import InputError

HOST = "127.0.0.1"


def command(
    port: Annotated[
        int, typer.Option(min=1, max=65535, help="The port to serve on, for this machine alone.")
    ] = 5000,
) -> None:
    """Open MLflow's interface on the tracked runs. Ctrl-C stops it."""
    from fresco_bench.bench.tracking import tracking_uri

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
    print(f"Starting MLflow at http://{HOST}:{port}", flush=True)
    defaults = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    # The address goes by the environment, where a password in it stays out of the process list.
    environment = {**defaults, **os.environ, "MLFLOW_BACKEND_STORE_URI": uri}
    arguments = ["-m", "mlflow", "server", "--host", HOST, "--port", str(port), "--workers", "1"]
    os.execve(sys.executable, [sys.executable, *arguments], environment)
