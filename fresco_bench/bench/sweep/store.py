"""A sweep's folder: `sweep.json`, a record and excerpts for each run under `runs/`, and `results.csv`."""

import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from fresco_bench.bench import results_table
from fresco_bench.bench.sweep.outcome import Outcome
from fresco_bench.bench.sweep.plan import Job
from fresco_bench.context import logger
from fresco_bench.errors import InputError
from fresco_bench.output import check_output, write_whole
from fresco_bench.result import FORMAT_VERSION, plain

Entry = dict[str, Any]


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.about: dict[str, Any] = _read(folder / "sweep.json") or {"format_version": FORMAT_VERSION}
        found = {path.stem: _read(path) for path in sorted((folder / "runs").glob("*.json"))}
        self.entries = dict(
            sorted(((slot, e) for slot, e in found.items() if e), key=lambda item: item[1]["position"])
        )

    def is_done(self, job: Job) -> bool:
        entry = self.entries.get(job.slot, {})
        return entry.get("key") == job.key and entry["status"] == "ok"

    def reserve(self, jobs: list[Job]) -> None:
        """Fix the order of the rows, so that it does not depend on which run finishes first."""
        slots = dict.fromkeys([*self.about.get("order", []), *(job.slot for job in jobs)])
        self.describe(order=list(slots))

    def add(self, job: Job, outcome: Outcome) -> Entry:
        spec = job.run.spec
        entry = {
            "format_version": FORMAT_VERSION,
            "slot": job.slot,
            "key": job.key,
            "position": self.about["order"].index(job.slot),
            "status": outcome.status,
            "reason": outcome.reason,
            "spec": spec.model_dump(mode="json"),
            "variant": job.run.variant,
            "protocol": job.run.protocol,
            "dataset": job.scene.name,
            "synthetic": job.scene.synthetic,
            "tasks": job.tasks,
            "record": outcome.record,
            "curves": outcome.curves,
        }
        if outcome.excerpts:
            packed = io.BytesIO()
            np.savez_compressed(packed, **outcome.excerpts)  # type: ignore[arg-type]
            write_whole(self.folder / "runs" / f"{job.slot}.npz", packed.getvalue())
        self.save(plain(entry))
        self.write_table()
        return self.entries[job.slot]

    def save(self, entry: Entry) -> None:
        write_whole(self.folder / "runs" / f"{entry['slot']}.json", json.dumps(entry).encode())
        self.entries[entry["slot"]] = entry

    def describe(self, **facts: Any) -> None:
        self.about |= facts
        write_whole(self.folder / "sweep.json", json.dumps(self.about, indent=2).encode() + b"\n")

    def write_table(self) -> None:
        entries = sorted(self.entries.values(), key=lambda entry: entry["position"])
        results_table.write(
            self.folder / results_table.NAME, [row for entry in entries for row in _rows(entry)]
        )


@contextmanager
def opened(folder: Path) -> Iterator[Store]:
    """The store, for one sweep at a time."""
    check_output(folder, overwrite=True, needed_bytes=2**20)
    if (folder / results_table.NAME).exists() and not (folder / "runs").is_dir():
        raise InputError(
            f"{folder} holds a {results_table.NAME} without its runs, which a sweep would replace. Give another --out."
        )
    (folder / "runs").mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / "runs" / ".lock").acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"Another sweep is writing to {folder}. Wait for it, or give another --out."
        ) from None
    with lock:
        yield Store(folder)


def _read(path: Path) -> Entry | None:
    try:
        entry = json.loads(path.read_bytes())
        version = entry["format_version"]
    except FileNotFoundError:
        return None
    except (ValueError, KeyError, TypeError):
        logger.warning(f"{path} is damaged, and is made anew.")
        return None
    if version > FORMAT_VERSION:
        raise InputError(f"{path} was written by a newer fresco-bench. Upgrade, or give another --out.")
    return entry


def _rows(entry: Entry) -> Iterator[results_table.Row]:
    spec, record = entry["spec"], entry["record"]
    for task in entry["tasks"]:
        yield {
            **{key: spec[key] for key in ("method", "degradation", "seed")},
            **{
                key: entry[key] for key in ("variant", "dataset", "synthetic", "protocol", "status", "reason")
            },
            **{key: (spec["pose"] or {}).get(key) for key in ("shift", "angle")},
            **{key: record.get(key) for key in ("offset_given", "device", "hardware")},
            **record.get("metrics", {}).get(task, {}),
            "task": task,
            "seconds": record.get("seconds", {}).get(task),
            "peak_memory_mb": record.get("peak_memory_mb", {}).get("host"),
            "run": entry["slot"],
        }
