"""A sweep from start to end."""

import logging
from collections.abc import Generator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from fresco_bench.benchmark.score_table import run_title
from fresco_bench.benchmark.sweep.dispatch import dispatch, open_workers, threads_per_run
from fresco_bench.benchmark.sweep.job import Job, Order, Outcome, Resources
from fresco_bench.benchmark.sweep.mirror import Mirror
from fresco_bench.benchmark.sweep.plan import Plan, make_plan
from fresco_bench.benchmark.sweep.scratch import scratch_folder
from fresco_bench.benchmark.sweep.store import RETRIED, Entry, open_store
from fresco_bench.context import Context
from fresco_bench.errors import FrescoError, InputError
from fresco_bench.scene import Scene
from fresco_bench.simulation.protocol import RunSpec
from fresco_bench.system.devices import kind_of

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
    if isinstance(cluster, str) and not find_spec("distributed"):
        raise InputError("--scheduler needs Dask. Run: pip install 'dask[distributed]'")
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
                with suppress(FrescoError):  # Windows will not replace it while a spreadsheet shows it.
                    store.write_results()
                _announce(f"[{count}/{len(due)}] {run_title(job.columns)}", outcome)
                if mirror:
                    mirror.log(entry, outcome)
            store.write_results()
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
        with open_workers(cluster, plan.supplies, out, resources.device) as workers:
            yield from dispatch(runnable, workers, order)


def _announce(title: str, outcome: Outcome) -> None:
    if outcome.status == "ok":
        timed = not outcome.record.get("computed_elsewhere")
        logger.info(f"{title}: ok" + f" in {outcome.record['seconds']['total']:.1f} s" * timed)
        for warning in outcome.record["warnings"]:
            logger.warning(warning)
    else:
        logger.warning(f"{title}: {outcome.status}. {outcome.reason}")
