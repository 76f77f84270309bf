"""Handing out jobs in an order that lets them share their unmixings."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Protocol

from fresco_bench.benchmark.sweep.isolation import attempt
from fresco_bench.benchmark.sweep.job import Job, Memo, Order, Outcome


class Workers(Protocol):
    """Where jobs run."""

    def has_room(self) -> bool: ...

    def start(self, order: Order) -> None: ...

    def next_finished(self) -> tuple[Job, Outcome]:
        """Wait for any job that was started."""


class OneByOne:
    """Runs jobs on this machine, without Dask."""

    def __init__(self, supplies: dict[str, Path]) -> None:
        self._supplies = supplies
        self._orders: list[Order] = []

    def has_room(self) -> bool:
        return not self._orders

    def start(self, order: Order) -> None:
        self._orders.append(order)

    def next_finished(self) -> tuple[Job, Outcome]:
        order = self._orders.pop()
        return order.job, attempt(order, self._supplies)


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
