"""Where jobs run, and handing them out in an order that lets them share their unmixings."""

import hashlib
import logging
import os
import socket
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, closing
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Protocol

from fresco_bench.benchmark.sweep.isolation import Call, Processes
from fresco_bench.benchmark.sweep.job import Job, Memo, Order, Outcome
from fresco_bench.system.devices import visible_gpus

logger = logging.getLogger("fresco_bench")


class Workers(Protocol):
    """Where jobs run."""

    def has_room(self) -> bool: ...

    def start(self, order: Order | Call) -> None: ...

    def next_finished(self) -> tuple[Any, Outcome]:
        """Wait for any order that was started, and return its `job` and outcome."""


class LocalWorkers:
    """Runs jobs on this machine, `count` at a time. The workers take the `gpus` in turn."""

    def __init__(self, supplies: dict[str, Path], count: int = 1, gpus: Sequence[str] = ()) -> None:
        self._processes, self._gpus = Processes(supplies), gpus
        # Each only waits for its process, so it can be a thread.
        self._threads = [ThreadPoolExecutor(1) for _ in range(count)]
        self._running: dict[Future[Outcome], tuple[int, Any]] = {}

    def has_room(self) -> bool:
        return len(self._running) < len(self._threads)

    def start(self, order: Order | Call) -> None:
        busy = [worker for worker, _ in self._running.values()]
        worker = min(range(len(self._threads)), key=busy.count)
        if self._gpus:
            order = replace(
                order, resources=replace(order.resources, gpu=self._gpus[worker % len(self._gpus)])
            )
        self._running[self._threads[worker].submit(self._processes.do, order)] = worker, order.job

    def next_finished(self) -> tuple[Any, Outcome]:
        # On Windows, Ctrl-C does not end a wait that has no limit.
        while not (done := wait(self._running, 1, FIRST_COMPLETED).done):
            pass
        future = done.pop()
        return self._running.pop(future)[1], future.result()

    def close(self) -> None:
        self._processes.stop.set()
        for thread in self._threads:
            thread.shutdown(cancel_futures=True)
        self._processes.close()


class OneByOne(LocalWorkers):
    """Runs one job at a time."""

    def __init__(self, supplies: dict[str, Path]) -> None:
        super().__init__(supplies)


def open_workers(
    cluster: int | str | None, supplies: dict[str, Path], out: Path, device: str
) -> AbstractContextManager[Workers]:
    """`cluster` is a number of local workers, a Dask scheduler's address, or None to run one by one."""
    if not isinstance(cluster, str):
        return closing(LocalWorkers(supplies, cluster or 1, _gpus_for(cluster, device) if cluster else ()))
    from fresco_bench.benchmark.sweep.cluster import dask_workers

    # The same name again makes workers drop what a killed command for this folder left with them.
    place = os.fsencode(f"{socket.gethostname()} {out.resolve()}")
    return dask_workers(f"fresco-bench-{hashlib.sha256(place).hexdigest()[:16]}", supplies, cluster)


def threads_per_run(cluster: int | str | None) -> int | None:
    """An equal share of the cores. On a cluster every thread of a worker takes a run, so each gets one."""
    if not isinstance(cluster, int):
        return None if cluster is None else 1
    from joblib import cpu_count  # It heeds the limits of containers and schedulers.

    asked, cores = os.environ.get("OMP_NUM_THREADS", ""), cpu_count()
    return max(1, min(cores // cluster, int(asked) if asked.isdecimal() else cores))


def _gpus_for(count: int, device: str) -> list[str]:
    """The GPUs to share out among local workers."""
    if device == "cpu" or not find_spec("torch"):
        return []
    gpus = visible_gpus() if device in ("auto", "cuda") else []
    shared = len(gpus) if device in ("auto", "cuda") else 1
    if 0 < shared < count:
        logger.warning(
            f"{count} workers share {shared} GPU{'s' * (shared > 1)}, so their times do not compare and their "
            f"memory may run out. Give --jobs {shared}, or --device cpu."
        )
    return gpus


def each_finished(calls: Iterable[Call], workers: Workers) -> Iterator[tuple[str, Outcome]]:
    """Yield each call's name and outcome, as it ends."""
    running = 0
    for call in calls:
        if not workers.has_room():
            finished = workers.next_finished()
            workers.start(call)
            yield finished
        else:
            workers.start(call)
            running += 1
    for _ in range(running):
        yield workers.next_finished()


def dispatch(
    jobs: list[Job], workers: Workers, order: Callable[[Job, Memo], Order]
) -> Iterator[tuple[Job, Outcome]]:
    """Yield each job once, as it ends. A job waits while another is computing the unmixing that it needs."""
    waiting = {job.key: job for job in jobs}
    unfinished = Counter(job.pair for job in jobs)
    memos: dict[str, Memo] = defaultdict(dict)
    being_unmixed: set[tuple[str, str | None]] = set()
    for _ in jobs:
        for job in list(waiting.values()):
            if not workers.has_room():
                break
            if job.unmixing and job.unmixing not in memos[job.pair]:
                if (job.pair, job.unmixing) in being_unmixed:
                    continue
                being_unmixed.add((job.pair, job.unmixing))
            workers.start(order(waiting.pop(job.key), dict(memos[job.pair])))
        job, outcome = workers.next_finished()
        being_unmixed.discard((job.pair, job.unmixing))
        memos[job.pair] |= outcome.memo
        unfinished[job.pair] -= 1
        if not unfinished[job.pair]:
            del memos[job.pair]
        yield job, outcome
