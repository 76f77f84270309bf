"""Temporary folders that do not outlive a killed sweep."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_JANITOR = "import shutil, sys; sys.stdin.read(); shutil.rmtree(sys.argv[1], ignore_errors=True)"


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A small process removes it when its pipe from this one closes, however that comes about."""
    with (
        tempfile.TemporaryDirectory(prefix="fresco-bench-", ignore_cleanup_errors=True) as name,
        subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _JANITOR, name], stdin=subprocess.PIPE, start_new_session=True
        ),
    ):
        yield Path(name)
