"""Settings for a process that is ours alone. A library leaves them to its caller, so only the commands make them."""

import atexit
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType
from typing import Any

_OBJECTS_BETWEEN_SEARCHES = 50_000
_IDLE_CYCLES_LOG2 = 20
"""An idle thread of OpenBLAS spins for 2^this cycles before it sleeps. Its own 2^28 keep a core from other threads."""
_REUSED_BYTES = 31 * 2**20
"""glibc gives freed blocks back to the system, which must clear them again, until it has seen a larger one freed."""
_SELDOM_USED = "numpy.f2py", "numpy.testing", "numpy.polynomial", "scipy.special"
"""SciPy's filters and sparse matrices import these without need, which is a tenth of the time of a small fusion."""


def tune_own_process() -> None:
    """OpenBLAS reads its setting when NumPy is imported: later in this process, or in its children."""
    # The search for reference cycles takes a tenth of the time of importing the libraries, and as long at the exit.
    gc.set_threshold(_OBJECTS_BETWEEN_SEARCHES)
    atexit.register(gc.freeze)
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", str(_IDLE_CYCLES_LOG2))
    bytes(_REUSED_BYTES)  # Freed at once, for glibc to see.


@contextmanager
def lasting_imports() -> Iterator[None]:
    """What is imported here lives as long as the process, so no search for reference cycles need go through it.

    Modules that a fusion seldom uses wait until it does.
    """
    searching, modules = gc.isenabled(), len(sys.modules)
    gc.disable()
    try:
        _defer(_SELDOM_USED)
        yield
    finally:
        if len(sys.modules) > modules:  # Not for each row of a batch, whose garbage would then stay.
            gc.freeze()
        if searching:
            gc.enable()


def _defer(names: tuple[str, ...]) -> None:
    for name in names:
        if name not in sys.modules:
            package, _, attribute = name.rpartition(".")
            setattr(import_module(package), attribute, _Deferred(name))


class _Deferred(ModuleType):
    """Stands for a submodule in its package, until an import or its first use puts the real one there.

    Unlike `importlib.util.LazyLoader` it is not in `sys.modules`, where any search would load it.
    """

    def __getattr__(self, name: str) -> Any:
        return getattr(import_module(self.__name__), name)
