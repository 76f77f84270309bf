"""Doing a job in a process of its own, so that nothing that happens to it reaches the others."""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Hashable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import psutil

from fresco_bench.benchmark.sweep.job import Order, Outcome, Resources
from fresco_bench.benchmark.sweep.scratch import scratch_folder
from fresco_bench.benchmark.sweep.supervisor import ORDER
from fresco_bench.system.devices import hardware

if TYPE_CHECKING:
    from fresco_bench.benchmark.score_table import Status

THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
OUTCOME, MEMO = "outcome.pickle", "memo.pickle"
"""With `ORDER`, the files by which this process and the run's talk."""
LOG_BYTES = 3000
POLL_SECONDS = 0.004
"""How often each side looks for the other's file. It trades idle work against a pause between calls."""


@dataclass(frozen=True)
class Call:
    """Work other than a scored run. Its process stays for the next call, which saves the imports."""

    job: str
    """The name under which its outcome comes back."""
    function: Callable[[dict[str, Path]], dict[str, Any]]
    """Takes the supplies and returns the outcome's record. It must pickle."""
    resources: Resources
    kind: Hashable = None
    """Only calls of one kind share a process."""


def attempt(order: Order, supplies: dict[str, Path], stop: threading.Event | None = None) -> Outcome:
    """Run the job on this machine. `stop` abandons it."""
    with closing(_Process(order.resources)) as process:
        outcome = process.do(order, supplies, stop or threading.Event())
    threads = order.resources.threads or os.environ.get(THREAD_VARIABLES[0]) or "all"
    memory = f"{psutil.virtual_memory().total / 2**30:.0f} GiB"
    outcome.hardware = ", ".join(
        filter(None, [hardware(), memory, f"threads per run: {threads}", outcome.hardware])
    )
    return outcome


class Processes:
    """Does runs and calls on this machine, for any number of threads."""

    def __init__(self, supplies: dict[str, Path]) -> None:
        self.stop = threading.Event()
        self._supplies = supplies
        self._idle: dict[int, tuple[Hashable, _Process]] = {}
        """By thread: the process of its last call, and what that process is good for."""

    def do(self, order: Order | Call) -> Outcome:
        if not isinstance(order, Call):
            return attempt(order, self._supplies, self.stop)
        thread, kind = threading.get_ident(), (order.kind, order.resources)
        earlier, process = self._idle.pop(thread, (None, None))
        if process is not None and (earlier != kind or not process.alive):
            process.close()
            process = None
        process = process or _Process(order.resources)
        with ExitStack() as stack:
            stack.callback(process.close)
            outcome = process.do(order, self._supplies, self.stop)
            # A failure may have left anything behind.
            if outcome.status == "ok" and not self.stop.is_set():
                self._idle[thread] = kind, process
                stack.pop_all()
        return outcome

    def close(self) -> None:
        """Abandon what is running, and end what is not."""
        self.stop.set()
        while self._idle:
            self._idle.popitem()[1][1].close()


def hand_over(file: Path, value: object) -> None:
    """The other process sees the file whole or not at all."""
    partial = file.with_suffix(".partial")
    partial.write_bytes(pickle.dumps(value))
    partial.replace(file)


class _Process:
    """A child under its supervisor, and the folder that they share with this process."""

    def __init__(self, resources: Resources) -> None:
        variables = dict.fromkeys(THREAD_VARIABLES, str(resources.threads)) if resources.threads else {}
        if resources.gpu is not None:
            variables["CUDA_VISIBLE_DEVICES"] = resources.gpu
        limits = [str(limit or "inf") for limit in (resources.seconds, resources.memory_gb)]
        with ExitStack() as stack:
            self._folder = folder = stack.enter_context(scratch_folder())
            # Then even a killed child leaves no temporary file.
            variables |= {"TMPDIR": str(folder), "PYTHONIOENCODING": "utf-8"}
            self._supervisor = stack.enter_context(
                subprocess.Popen(
                    [sys.executable, "-P", "-m", f"{__package__}.supervisor", str(folder), *limits],
                    env=os.environ | variables,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=stack.enter_context((folder / "log").open("wb")),
                    text=True,
                )
            )
            stack.callback(self._end)
            self.close = stack.pop_all().close

    @property
    def alive(self) -> bool:
        return self._supervisor.poll() is None

    def do(self, order: Order | Call, supplies: dict[str, Path], stop: threading.Event) -> Outcome:
        answer, memo, log = (self._folder / name for name in (OUTCOME, MEMO, "log"))
        logged = log.stat().st_size
        hand_over(self._folder / ORDER, (order, supplies))
        while self.alive and not answer.exists() and not stop.wait(POLL_SECONDS):
            pass
        verdict = [] if answer.exists() else self._end()
        if answer.exists():
            outcome = pickle.loads(answer.read_bytes())
            answer.unlink()
        else:
            status, reason = verdict or ["failed", "It was killed."]
            outcome = Outcome(cast("Status", status), reason)
        if memo.exists():
            outcome.memo = pickle.loads(memo.read_bytes())
        if outcome.status != "ok":
            outcome.log = log.read_bytes()[logged:][-LOG_BYTES:].decode(errors="replace")
        return outcome

    def _end(self) -> list[str]:
        """Wait until the child has cleaned up and gone, and return the supervisor's verdict."""
        assert self._supervisor.stdin
        assert self._supervisor.stdout
        self._supervisor.stdin.close()
        self._supervisor.wait()
        return self._supervisor.stdout.read().splitlines()
