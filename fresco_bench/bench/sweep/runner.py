"""Doing runs in a child process, which is replaced if it crashes or takes too long."""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO, cast

from fresco_bench.bench.simulate import Case
from fresco_bench.bench.sweep.outcome import Order, Outcome
from fresco_bench.scene import Scene

_THREAD_LIMITS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")


class Runner:
    """Keeps its child between runs, since starting one and importing torch takes seconds."""

    def __init__(self, parcel: Mapping[str, bytes]) -> None:
        """`parcel` holds the plugin files and weights that orders refer to, by name."""
        self._child: subprocess.Popen[bytes] | None = None
        self._folder = tempfile.TemporaryDirectory(prefix="fresco-bench-")
        for name, content in parcel.items():
            path = Path(self._folder.name, name)
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(content)

    def run(self, order: Order, scene: Scene | Case) -> Outcome:
        fresh = self._child is None
        child = self._child = self._child or self._start(order.threads)
        requests, replies = cast(IO[bytes], child.stdin), cast(IO[bytes], child.stdout)
        late = threading.Event()

        def expire() -> None:
            late.set()
            child.kill()

        timer = threading.Timer(order.timeout or 0, expire)
        try:
            if fresh:
                pickle.load(replies)  # It is ready; its start-up is not held against the run.
            if order.timeout:
                timer.start()
            pickle.dump((order, scene), requests)
            requests.flush()
            return pickle.load(replies)
        except (EOFError, OSError, pickle.UnpicklingError):
            code = child.wait()
            self._stop()
            if late.is_set():
                return Outcome("timed out", f"It took longer than {order.timeout:g} s. Raise --timeout.")
            return Outcome("failed", _cause_of_death(code))
        finally:
            timer.cancel()
            if late.is_set():
                self._stop()

    def close(self) -> None:
        self._stop()
        self._folder.cleanup()

    def _start(self, threads: int) -> subprocess.Popen[bytes]:
        command = [sys.executable, "-P", "-m", "fresco_bench.bench.sweep.child", self._folder.name]
        environment = os.environ | dict.fromkeys(_THREAD_LIMITS, str(threads))
        return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)

    def _stop(self) -> None:
        if self._child is not None:
            with suppress(OSError), self._child:
                self._child.kill()
            self._child = None


def _cause_of_death(code: int) -> str:
    if code >= 0:
        return f"Its process exited with status {code}."
    hint = ", as happens when memory runs out" if -code == signal.SIGKILL else ""
    return f"Its process was ended by {signal.Signals(-code).name}{hint}."
