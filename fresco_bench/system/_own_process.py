"""Settings for a process that is ours alone. A library leaves them to its caller, so only the commands make them."""

import atexit
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_OBJECTS_BETWEEN_SEARCHES = 50_000
_IDLE_CYCLES_LOG2 = 20
"""An idle thread of OpenBLAS spins for 2^this cycles before it sleeps. Its own 2^28 keep a core from other threads."""
_REUSED_BYTES = 31 * 2**20
"""glibc gives freed blocks back to the system, which must clear them again, until it has seen a larger one freed."""


def tune_own_process() -> None:
    """OpenBLAS reads its setting when NumPy is imported: later in this process, or in its children."""
    # The search for reference cycles takes a tenth of the time of importing the libraries, and as long at the exit.
    gc.set_threshold(_OBJECTS_BETWEEN_SEARCHES)
    atexit.register(gc.freeze)
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", str(_IDLE_CYCLES_LOG2))
    bytes(_REUSED_BYTES)  # Freed at once, for glibc to see.


@contextmanager
def lasting_imports() -> Iterator[None]:
    """What is imported here lives as long as the process, so no search for reference cycles need go through it."""
    searching, modules = gc.isenabled(), len(sys.modules)
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > modules:  # Not for each row of a batch, whose garbage would then stay.
            gc.freeze()
        if searching:
            gc.enable()
