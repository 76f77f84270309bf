"""A small process that starts a run, holds it to its limits, and ends it if the parent goes.

It stands between the two so that even a run that hangs in native code does not outlive a killed sweep.
Usage: FOLDER SECONDS GIGABYTES. If the run ends badly, it prints the status and the reason, a line each.
"""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

import psutil

POLL_SECONDS = 0.1
SECONDS_TO_SAVE = 20
"""After Ctrl-C a run gets this long to write a checkpoint."""


def supervise(folder: str, seconds: float, memory_gb: float) -> tuple[str, str] | None:
    interrupted, orphaned = threading.Event(), threading.Event()
    signal.signal(signal.SIGINT, lambda *_: interrupted.set())

    def watch_parent() -> None:
        os.read(0, 1)  # It never writes, so this returns when it closes the pipe or dies.
        orphaned.set()

    threading.Thread(target=watch_parent, daemon=True).start()
    command = [sys.executable, "-P", "-X", "faulthandler", "-m", f"{__package__}.child", folder]
    deadline = time.monotonic() + seconds
    run = psutil.Popen(command, stdin=subprocess.DEVNULL, stdout=sys.stderr)
    try:
        while not orphaned.is_set():
            with suppress(psutil.TimeoutExpired):
                return _ending(run.wait(POLL_SECONDS))
            if time.monotonic() > deadline:
                return "timed out", f"It took more than the {seconds:g} s of --timeout."
            if memory_gb < float("inf") and _memory_gb(run) > memory_gb:
                return "failed", f"It ran out of memory: it took more than the {memory_gb:g} GB of --memory."
        if interrupted.is_set():
            psutil.wait_procs([run], SECONDS_TO_SAVE)
        return None
    finally:
        for process in _family(run):
            with suppress(psutil.Error):
                process.kill()


def _ending(code: int) -> tuple[str, str]:
    if code >= 0:
        return "failed", f"It exited with status {code} and no result."
    if code == -signal.SIGKILL:
        return "failed", "It was killed, most likely for running out of memory."
    return "failed", f"It crashed: {signal.strsignal(-code)}."


def _family(run: psutil.Process) -> list[psutil.Process]:
    try:
        return [*run.children(recursive=True), run]
    except psutil.Error:
        return []


def _memory_gb(run: psutil.Process) -> float:
    total = 0
    for process in _family(run):
        with suppress(psutil.Error):
            total += process.memory_info().rss
    return total / 1e9


if __name__ == "__main__" and (verdict := supervise(sys.argv[1], *map(float, sys.argv[2:]))):
    print(*verdict, sep="\n")
