"""Doing the runs of a suite that a folder does not hold yet."""

import sys
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from fresco_bench.bench import results_table, tracking
from fresco_bench.bench.sweep import backends, store
from fresco_bench.bench.sweep.outcome import Order, Outcome
from fresco_bench.bench.sweep.plan import Job, file_digest, plan
from fresco_bench.bench.sweep.suite import Suite, expand
from fresco_bench.context import Context, logger
from fresco_bench.errors import InputError


@dataclass(frozen=True)
class Resources:
    jobs: int = 1
    scheduler: str | None = None
    threads: int = 1
    """Of each run. Rounding depends on it, so it is the same on every worker."""
    timeout: float | None = None
    device: str = "auto"


def sweep(
    suite: Suite,
    out: Path,
    resources: Resources,
    *,
    name: str,
    command: str,
    plugins: Sequence[Path],
    track: bool,
) -> Counter[str]:
    """Returns how many of the suite's runs have each status."""
    if resources.jobs > 1 and resources.scheduler:
        raise InputError("--jobs starts a cluster and --scheduler joins one. Give one of them.")
    if resources.jobs * resources.threads > (cores := backends.usable_cores()) and not resources.scheduler:
        logger.warning(
            f"{resources.jobs} jobs of {resources.threads} threads exceed the {cores} cores here, which slows them."
        )
    jobs = plan(expand(suite), resources.threads, Context(show_progress=True))
    with store.opened(out) as kept:
        kept.reserve(jobs)
        commands = dict.fromkeys([*kept.about.get("commands", []), command])
        kept.describe(
            name=name, description=suite.description, commands=list(commands), threads=resources.threads
        )
        parent = None
        if track:
            parent = tracking.start_parent(
                f"sweep {name}", suite.model_dump(exclude_defaults=True), kept.about.get("parent")
            )
            kept.describe(parent=parent or kept.about.get("parent"))

        def record(job: Job, outcome: Outcome) -> None:
            entry = kept.add(job, outcome)
            print(f"{_title(entry)}: {outcome.status}. {outcome.reason}".strip(), file=sys.stderr)
            _track(entry, kept, parent)

        pending = [job for job in jobs if not kept.is_done(job)]
        logger.info(f"{len(jobs) - len(pending)} of {len(jobs)} runs are already done.")
        for job in jobs:
            if kept.is_done(job):
                _track(kept.entries[job.slot], kept, parent)
            elif job.skip_reason:
                record(job, Outcome("skipped", job.skip_reason))
        if pending := [job for job in pending if not job.skip_reason]:
            with closing(_dispatch(pending, resources, plugins)) as finished:
                for _, (index, outcome) in zip(
                    Context(show_progress=True).steps("Runs", len(pending)), finished, strict=True
                ):
                    record(pending[index], outcome)
        kept.write_table()
        counts = Counter(kept.entries[job.slot]["status"] for job in jobs)
        tracking.finish_parent(parent, [out / results_table.NAME], failed=has_failures(counts))
    return counts


def has_failures(counts: Counter[str]) -> bool:
    return bool(counts.keys() - {"ok", "skipped"})


def _dispatch(jobs: list[Job], resources: Resources, plugins: Sequence[Path]) -> backends.Finished:
    names = {
        path: f"{file_digest(path)}/{path.name}"
        for path in {*plugins, *(p for job in jobs for p in job.files.values())}
    }
    parcel = {name: path.read_bytes() for path, name in names.items()}
    shared = tuple(names[path] for path in plugins), resources.device, resources.threads, resources.timeout
    work = [
        (
            Order(job.run.spec, job.group, {key: names[path] for key, path in job.files.items()}, *shared),
            job.scene,
        )
        for job in jobs
    ]
    if resources.jobs == 1 and resources.scheduler is None:
        return backends.run_here(work, parcel)
    return backends.run_on_cluster(work, parcel, min(resources.jobs, len(work)), resources.scheduler)


def _title(entry: store.Entry) -> str:
    spec, pose = entry["spec"], entry["spec"]["pose"]
    method = f"{spec['method']} ({entry['variant']})" if entry["variant"] else spec["method"]
    place = f" shift {pose['shift']:g} angle {pose['angle']:g}" if pose else ""
    return f"{method} {entry['dataset']} {spec['degradation']}{place} seed {spec['seed']}"


def _track(entry: store.Entry, kept: store.Store, parent: str | None) -> None:
    """Log a run under the parent, unless it is there already."""
    if parent is not None and entry.get("tracked_under") != parent:
        tags = {key: entry[key] for key in ("status", "reason", "variant") if entry[key]}
        record = entry["record"] if entry["status"] == "ok" else entry["spec"] | entry["record"]
        failed = entry["status"] not in ("ok", "skipped")
        if tracking.log_run(
            record, entry["curves"], parent=parent, name=_title(entry), tags=tags, failed=failed
        ):
            kept.save(entry | {"tracked_under": parent})
