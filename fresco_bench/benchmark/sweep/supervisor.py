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
from pathlib import Path

import psutil

ORDER = "order.pickle"
"""It exists while the child has work. The time limit holds for each one."""
POLL_SECONDS = 0.1
SECONDS_TO_SAVE = 20
"""After Ctrl-C or SIGTERM a run gets this long to write a checkpoint."""
SECONDS_TO_CLEAN_UP = 2
"""A run that broke a limit gets this long to remove what it half wrote."""
WINDOWS_CRASH = 0xC0000000
"""Windows reports a crash as an exit status from this one up."""


def supervise(folder: str, seconds: float, memory_gb: float) -> tuple[str, str] | None:
    interrupted, dismissed = threading.Event(), threading.Event()
    signal.signal(signal.SIGINT, lambda *_: interrupted.set())
    signal.signal(signal.SIGTERM, lambda *_: dismissed.set())

    def watch_parent() -> None:
        os.read(0, 1)  # It never writes, so this returns when it closes the pipe or dies.
        dismissed.set()

    command = [sys.executable, "-P", "-X", "faulthandler", "-m", f"{__package__}.child", folder]
    run = psutil.Popen(command, stdin=subprocess.DEVNULL, stdout=sys.stderr)
    threading.Thread(target=watch_parent, daemon=True).start()
    order, deadline = None, float("inf")
    try:
        while not dismissed.wait(POLL_SECONDS):
            with suppress(psutil.TimeoutExpired):
                return _ending(run.wait(0))
            if (latest := _order_stamp(folder)) is None or latest != order:
                order, deadline = latest, time.monotonic() + seconds
            elif time.monotonic() > deadline:
                return "timed out", f"It took more than the {seconds:g} s of --timeout."
            if memory_gb < float("inf") and _memory_gb(run) > memory_gb:
                return "failed", f"It ran out of memory: it took more than the {memory_gb:g} GB of --memory."
        return None
    finally:
        family = _family(run)
        with suppress(psutil.Error):
            if not interrupted.is_set():  # Ctrl-C has reached the run too, and a second would cut it short.
                run.terminate()
            run.wait(SECONDS_TO_SAVE if dismissed.is_set() else SECONDS_TO_CLEAN_UP)
        for process in family + _family(run):
            with suppress(psutil.Error):
                process.kill()


def _order_stamp(folder: str) -> int | None:
    try:
        return Path(folder, ORDER).stat().st_mtime_ns
    except OSError:
        return None


def _ending(code: int) -> tuple[str, str]:
    if code >= WINDOWS_CRASH:
        return "failed", f"It crashed with status {code:#x}."
    if code >= 0:
        return "failed", f"It exited with status {code} and no result."
    if -code == getattr(signal, "SIGKILL", None):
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
