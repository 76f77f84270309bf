"""Where runs are done: one after another here, or on a Dask cluster."""

import logging
import os
import threading
import warnings
from collections.abc import Generator, Mapping, Sequence
from contextlib import ExitStack, closing
from typing import Any
from uuid import uuid4

from fresco_bench.bench.simulate import Case
from fresco_bench.bench.sweep.outcome import Order, Outcome
from fresco_bench.bench.sweep.runner import Runner
from fresco_bench.context import logger
from fresco_bench.errors import InputError
from fresco_bench.scene import Scene

Work = Sequence[tuple[Order, Scene | Case]]
Finished = Generator[tuple[int, Outcome], None, None]
"""Each run's place in the work, with its outcome, as it comes."""

_runners: dict[tuple[str, int], Runner] = {}
"""On a Dask worker: the runner of each sweep and thread."""


def run_here(work: Work, parcel: Mapping[str, bytes]) -> Finished:
    with closing(Runner(parcel)) as runner:
        for group in _groups(work):
            for index in group:
                yield index, runner.run(*work[index])


def run_on_cluster(work: Work, parcel: Mapping[str, bytes], jobs: int, scheduler: str | None) -> Finished:
    """A task is a group of runs. Dask gives the tasks of a lost worker to another."""
    with ExitStack() as stack:
        client, sweep = _connect(stack, jobs, scheduler), uuid4().hex
        from distributed import as_completed

        stack.callback(client.run, _release, sweep, on_error="ignore")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # As tasks, unlike scattered data, these outlive the worker that holds them.
            scenes = {id(scene): scene for _, scene in work}
            held = {key: client.submit(_Held(scene), pure=False) for key, scene in scenes.items()}
            files = client.submit(_Held(parcel), pure=False)
        futures = {}
        for group in _groups(work):
            orders = _Held([work[index][0] for index in group])
            futures[
                client.submit(_run_group, sweep, orders, held[id(work[group[0]][1])], files, pure=False)
            ] = group
        for future in as_completed(futures):
            try:
                outcomes = future.result()
            except Exception as error:
                outcomes = [Outcome("failed", f"The cluster lost it: {type(error).__name__}: {error}")] * len(
                    futures[future]
                )
            yield from zip(futures[future], outcomes, strict=True)


class _Held:
    """Hides a value from Dask, which would take dataclasses and dictionaries apart. Calling gives it back."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __call__(self) -> Any:
        return self.value


def _connect(stack: ExitStack, jobs: int, scheduler: str | None) -> Any:
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise InputError(
            '--jobs and --scheduler need Dask. Install it with: pip install ".[cluster]"'
        ) from None
    if scheduler is None:
        options = {
            "host": "127.0.0.1",
            "dashboard_address": None,
            "memory_limit": 0,
            "silence_logs": logging.CRITICAL,
        }
        options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
        cluster = stack.enter_context(LocalCluster(n_workers=jobs, threads_per_worker=1, **options))
        return stack.enter_context(Client(cluster, set_as_default=False))
    try:
        client = stack.enter_context(Client(scheduler, timeout=10, set_as_default=False))
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {scheduler} ({error}). Check the address."
        ) from None
    if not client.nthreads():
        logger.warning("The scheduler has no workers yet; waiting for some.")
    return client


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _groups(work: Work) -> list[list[int]]:
    groups: dict[str, list[int]] = {}
    for index, (order, _) in enumerate(work):
        groups.setdefault(order.group, []).append(index)
    return list(groups.values())


def _run_group(sweep: str, orders: _Held, scene: Scene | Case, parcel: Mapping[str, bytes]) -> list[Outcome]:
    owner = sweep, threading.get_ident()
    if owner not in _runners:
        _runners[owner] = Runner(parcel)
    return [_runners[owner].run(order, scene) for order in orders()]


def _release(sweep: str) -> None:
    for owner in [owner for owner in _runners if owner[0] == sweep]:
        _runners.pop(owner).close()
