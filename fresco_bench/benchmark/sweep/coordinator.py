"""A sweep from start to end."""

import logging
import os
import socket
from collections.abc import Generator, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from fresco_bench.benchmark.score_table import run_title
from fresco_bench.benchmark.sweep.dispatch import OneByOne, Workers, dispatch
from fresco_bench.benchmark.sweep.job import Job, Order, Outcome, Resources
from fresco_bench.benchmark.sweep.mirror import Mirror
from fresco_bench.benchmark.sweep.plan import Plan, digest, make_plan
from fresco_bench.benchmark.sweep.scratch import scratch_folder
from fresco_bench.benchmark.sweep.store import RETRIED, Entry, open_store
from fresco_bench.context import Context
from fresco_bench.errors import InputError
from fresco_bench.scene import Scene
from fresco_bench.simulation.protocol import RunSpec
from fresco_bench.system.devices import kind_of, visible_gpus

logger = logging.getLogger("fresco_bench")


def sweep(
    specs: list[RunSpec],
    out: Path,
    *,
    name: str,
    command: str,
    plugins: list[Path],
    resources: Resources,
    cluster: int | str | None,
    track: bool,
    scenes: Mapping[str, Scene] | None = None,
) -> list[Entry]:
    """Do those of the runs that `out` lacks, and return the entries of all.

    `cluster` is a number of local workers, a scheduler's address, or None to run one by one. `scenes` are
    datasets that are in memory already, by name.
    """
    if cluster is not None and not find_spec("distributed"):
        raise InputError("--jobs and --scheduler need Dask. Run: pip install 'dask[distributed]'")
    kind_of(resources.device)
    # Only workers need the device that is asked for, so on a cluster the parent trains on what it has.
    context = Context(
        requested_device="auto" if isinstance(cluster, str) else resources.device, show_progress=True
    )
    with scratch_folder() as scratch, open_store(out) as store:
        plan = make_plan(specs, plugins, scratch, resources.device, context, scenes)
        done = {key for key, entry in store.by_key().items() if entry["columns"]["status"] not in RETRIED}
        due = [job for job in plan.jobs if job.key not in done]
        logger.info(
            f"{len(plan.jobs) - len(due)} of {len(plan.jobs)} runs are done already; {len(due)} to do."
        )
        positions = {job.key: position for position, job in enumerate(plan.jobs)}
        results = store.write_results()
        mirror = Mirror(store, name) if track else None
        outcomes = _outcomes(due, plan, out, resources, cluster, bool(mirror and mirror.working))
        complete = False
        try:
            for count, (job, outcome) in enumerate(outcomes, 1):
                entry = store.add(job, outcome, positions[job.key], command)
                store.write_results()
                _announce(f"[{count}/{len(due)}] {run_title(job.columns)}", outcome)
                if mirror:
                    mirror.log(entry, outcome)
            entries = [entry for key, entry in store.by_key().items() if key in positions]
            complete = succeeded(entries)
        finally:
            outcomes.close()
            if mirror:
                mirror.close(results, failed=not complete)
        if others := len(store.entries) - len(entries):
            logger.info(f"{out} also keeps {others} runs of earlier commands, as they were.")
    return entries


def succeeded(entries: list[Entry]) -> bool:
    """Whether some run has scores, and none went wrong. A skipped run did not go wrong."""
    return {entry["columns"]["status"] for entry in entries} - {"skipped"} == {"ok"}


def threads_per_run(cluster: int | str | None) -> int | None:
    """An equal share of the cores. On a cluster every thread of a worker takes a run, so each gets one."""
    if not isinstance(cluster, int):
        return None if cluster is None else 1
    from dask.system import CPU_COUNT

    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(CPU_COUNT // cluster, int(asked) if asked.isdecimal() else CPU_COUNT))


def _outcomes(
    jobs: list[Job],
    plan: Plan,
    out: Path,
    resources: Resources,
    cluster: int | str | None,
    with_figures: bool,
) -> Generator[tuple[Job, Outcome], None, None]:
    yield from ((job, plan.settled[job.key]) for job in jobs if job.key in plan.settled)
    if runnable := [job for job in jobs if job.key not in plan.settled]:
        resources = replace(resources, threads=resources.threads or threads_per_run(cluster))
        order = partial(
            Order, resources=resources, with_figures=with_figures, check_code=isinstance(cluster, str)
        )
        with _workers(plan, out, cluster, resources.device) as workers:
            yield from dispatch(runnable, workers, order)


def _workers(
    plan: Plan, out: Path, cluster: int | str | None, device: str
) -> AbstractContextManager[Workers]:
    if cluster is None:
        return nullcontext(OneByOne(plan.supplies))
    from fresco_bench.benchmark.sweep.cluster import dask_workers

    # The same name again makes workers drop what a killed sweep of this folder left with them.
    name = f"fresco-bench-{digest(socket.gethostname(), out.resolve())}"
    return dask_workers(name, plan.supplies, cluster, _gpus_for(cluster, device))


def _gpus_for(cluster: int | str, device: str) -> list[str]:
    """The GPUs to share out among local workers. A scheduler's workers have been given theirs."""
    if isinstance(cluster, str) or device == "cpu":
        return []
    gpus = visible_gpus() if device in ("auto", "cuda") else []
    count = len(gpus) if device in ("auto", "cuda") else 1
    if 0 < count < cluster:
        logger.warning(
            f"{cluster} workers share {count} GPU{'s' * (count > 1)}, so their times do not compare and their "
            f"memory may run out. Give --jobs {count}, or --device cpu."
        )
    return gpus


def _announce(title: str, outcome: Outcome) -> None:
    if outcome.status == "ok":
        logger.info(f"{title}: ok in {outcome.record['seconds']['total']:.1f} s")
        for warning in outcome.record["warnings"]:
            logger.warning(warning)
    else:
        logger.warning(f"{title}: {outcome.status}. {outcome.reason}")
