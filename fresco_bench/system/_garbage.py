"""Python's search for reference cycles, which takes a tenth of the time of importing the libraries."""

import atexit
import gc

_OBJECTS_BETWEEN_SEARCHES = 50_000


def collect_garbage_seldom() -> None:
    """For a process of our own, which then also skips the last search among all that was imported."""
    gc.set_threshold(_OBJECTS_BETWEEN_SEARCHES)
    atexit.register(gc.freeze)
