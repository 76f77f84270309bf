"""Spreading many small NumPy jobs over the cores. That is faster than spreading each product over them."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

MOST_THREADS = 8
"""Each holds a tile, and they all share Python's lock."""

_limiting, _busy = threading.Lock(), threading.Lock()
_allowed = [1]
"""How many threads BLAS had before it was limited."""


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to one thread. Between small products its idle threads spin, and take the cores from all else."""
    if not _limiting.acquire(blocking=False):
        yield
        return
    try:
        blas = _blas()
        _allowed[0] = min((library["num_threads"] for library in blas.info()), default=0) or _own_allowance()
        with blas.limit(limits=1):
            yield
    finally:
        _limiting.release()


def in_threads(job: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
    """`job` of each item, on as many threads as BLAS may use. A call from within a job runs in turn."""
    items = list(items)
    if len(items) < 2 or not _busy.acquire(blocking=False):
        return [job(item) for item in items]
    try:
        with serial_blas():
            count = min(MOST_THREADS, len(items), _allowed[0])
            if count < 2:
                return [job(item) for item in items]
            return _shared_out(job, items, count)
    finally:
        _busy.release()


def _shared_out(job: Callable[[Item], Outcome], items: list[Item], count: int) -> list[Outcome]:
    """The caller works too, and does not wait for a helper that has yet to wake: that can take longer than the jobs."""
    waiting, outcomes = deque(enumerate(items)), dict[int, Outcome]()

    def work() -> None:
        try:
            while (entry := _next_of(waiting)) is not None:
                outcomes[entry[0]] = job(entry[1])
        finally:
            waiting.clear()

    helpers = [_pool(os.getpid()).submit(work) for _ in range(count - 1)]
    try:
        work()
    finally:
        started = wait([helper for helper in helpers if not helper.cancel()]).done
    for helper in started:
        helper.result()
    return [outcomes[index] for index in range(len(items))]


def _next_of(waiting: deque[Item]) -> Item | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


@cache
def _pool(_process: int) -> ThreadPoolExecutor:
    """A fork has none of its parent's threads, and so gets a pool of its own."""
    return ThreadPoolExecutor(MOST_THREADS - 1)


def _own_allowance() -> int:
    """Where threadpoolctl sees no BLAS, as with Apple's Accelerate: the user's limit, or else the cores."""
    limits = (os.environ.get(name, "") for name in ("OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"))
    return min(
        (int(limit) for limit in limits if limit.isdigit() and int(limit)), default=os.cpu_count() or 1
    )


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  It has a BLAS of its own, which must be loaded to be found.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
