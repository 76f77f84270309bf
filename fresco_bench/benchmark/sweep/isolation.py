"""Doing a job in a process of its own, so that nothing that happens to it reaches the others."""

import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import cast

import psutil

from fresco_bench.benchmark.score_table import Status
from fresco_bench.benchmark.sweep.job import Order, Outcome
from fresco_bench.benchmark.sweep.scratch import scratch_folder
from fresco_bench.system.devices import hardware

THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
ORDER, OUTCOME, MEMO = "order.pickle", "outcome.pickle", "memo.pickle"
"""The files by which this process and the run's talk."""
LOG_BYTES = 3000


def attempt(order: Order, supplies: dict[str, Path], stop: threading.Event | None = None) -> Outcome:
    """Run the job on this machine. `stop` abandons it."""
    threads = order.resources.threads
    variables = dict.fromkeys(THREAD_VARIABLES, str(threads)) if threads else {}
    if order.resources.gpu is not None:
        variables["CUDA_VISIBLE_DEVICES"] = order.resources.gpu
    with scratch_folder() as folder:
        (folder / ORDER).write_bytes(pickle.dumps((order, supplies)))
        limits = [str(limit or "inf") for limit in (order.resources.seconds, order.resources.memory_gb)]
        with (
            (folder / "log").open("wb") as log,
            subprocess.Popen(
                [sys.executable, "-P", "-m", f"{__package__}.supervisor", str(folder), *limits],
                env=os.environ | variables,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
            ) as supervisor,
        ):
            verdict = _wait(supervisor, stop or threading.Event())
        if (folder / OUTCOME).exists():
            outcome = pickle.loads((folder / OUTCOME).read_bytes())
        else:
            status, reason = verdict or ["failed", "It was killed."]
            outcome = Outcome(cast(Status, status), reason)
        if (folder / MEMO).exists():
            outcome.memo = pickle.loads((folder / MEMO).read_bytes())
        if outcome.status != "ok":
            outcome.log = (folder / "log").read_bytes()[-LOG_BYTES:].decode(errors="replace")
    outcome.hardware = ", ".join(
        filter(
            None,
            [
                hardware(),
                f"{psutil.virtual_memory().total / 2**30:.0f} GiB",
                _threads(threads),
                outcome.hardware,
            ],
        )
    )
    return outcome


def _wait(supervisor: "subprocess.Popen[str]", stop: threading.Event) -> list[str]:
    assert supervisor.stdin
    assert supervisor.stdout
    try:
        while supervisor.poll() is None and not stop.is_set():
            with suppress(subprocess.TimeoutExpired):
                supervisor.wait(0.2)
    finally:
        supervisor.stdin.close()
        supervisor.wait()
    return supervisor.stdout.read().splitlines()


def _threads(threads: int | None) -> str:
    return f"threads per run: {threads or os.environ.get(THREAD_VARIABLES[0]) or 'all'}"
