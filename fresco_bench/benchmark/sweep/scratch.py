"""Temporary folders that do not outlive a killed sweep."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

# Schedulers and Windows consoles signal every process. Windows cannot remove what a dying child has open.
_JANITOR = """
import os, shutil, signal, sys, time
for number in (signal.SIGINT, signal.SIGTERM):
    signal.signal(number, signal.SIG_IGN)
sys.stdin.read()
for pause in (0.1, 1, 5, 25):
    shutil.rmtree(sys.argv[1], ignore_errors=True)
    if not os.path.exists(sys.argv[1]):
        break
    time.sleep(pause)
shutil.rmtree(sys.argv[1], ignore_errors=True)
"""


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A small process removes it when its pipe from this one closes, however that comes about."""
    with (
        tempfile.TemporaryDirectory(prefix="fresco-bench-", ignore_cleanup_errors=True) as name,
        subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _JANITOR, name], stdin=subprocess.PIPE, start_new_session=True
        ),
    ):
        yield Path(name).absolute()
