"""A sweep's folder: a record per run, from which `results.csv` is derived."""

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from fresco_bench.benchmark.report.samples import samples_file
from fresco_bench.benchmark.score_table import RESULTS, Row, write_results
from fresco_bench.benchmark.sweep.job import Job, Outcome
from fresco_bench.benchmark.sweep.labels import portable
from fresco_bench.errors import FrescoError, InputError
from fresco_bench.plugin import Metric
from fresco_bench.plugin_host.registry import registry
from fresco_bench.system.staging import write_whole

logger = logging.getLogger("fresco_bench")

FORMAT_VERSION = 1
RETRIED = ("failed", "timed out")
"""The other statuses follow from the key, so a second attempt would end alike."""
_MAY_HOLD_PATHS = (
    "options",
    "dataset_options",
    "spectral_options",
    "metric_options",
    "absent_metrics",
    "notes",
    "warnings",
    "training",
    "caveat",
)

Entry = dict[str, Any]


class Store:
    """The finished runs of a folder, by slot."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        found = filter(None, map(_read, (folder / "runs").glob("*.json")))
        self.entries = {entry["slot"]: entry for entry in sorted(found, key=lambda entry: entry["position"])}
        self._rows = {slot: _rows(entry) for slot, entry in self.entries.items()}

    def by_key(self) -> dict[str, Entry]:
        return {entry["key"]: entry for entry in self.entries.values()}

    def add(self, job: Job, outcome: Outcome, position: int, command: str) -> Entry:
        """Keep a run, in place of any in its slot or with its key. `position` orders the rows."""
        record = outcome.record
        entry = {
            "format_version": FORMAT_VERSION,
            "slot": job.slot,
            "key": job.key,
            "position": position,
            "tasks": list(job.tasks),
            "columns": job.columns
            | {"status": outcome.status, "reason": portable(outcome.reason)}
            | {"hardware": outcome.hardware, "command": command},
            "record": record | {key: portable(record[key]) for key in _MAY_HOLD_PATHS if key in record},
            "log": portable(outcome.log),
        }
        samples = samples_file(self.folder, job.slot)
        samples.unlink(missing_ok=True)
        if outcome.samples:
            write_whole(samples, json.dumps(outcome.samples, separators=(",", ":")).encode())
        write_whole(self._file(job.slot), json.dumps(entry, indent=1).encode())
        if (twin := self.by_key().get(job.key)) and twin["slot"] != job.slot:
            self._file(twin["slot"]).unlink()
            del self.entries[twin["slot"]]
        self.entries[job.slot], self._rows[job.slot] = entry, _rows(entry)
        return entry

    def write_results(self) -> Path:
        slots = sorted(self.entries, key=lambda slot: (self.entries[slot]["position"], slot))
        rows = [row for slot in slots for row in self._rows[slot]]
        try:
            write_results(self.folder / RESULTS, rows, registry().of(Metric))
        except FrescoError as error:
            if not isinstance(error.__cause__, PermissionError):
                raise
            raise FrescoError(
                f"Cannot replace {self.folder / RESULTS}. Close it if a spreadsheet has it open, and repeat the "
                "command. The finished runs are kept."
            ) from error
        return self.folder / RESULTS

    def _file(self, slot: str) -> Path:
        return self.folder / "runs" / f"{slot}.json"


@contextmanager
def open_store(folder: Path) -> Iterator[Store]:
    """The store in this folder, for this process alone."""
    if (folder / RESULTS).exists() and not (folder / "runs").is_dir():
        raise InputError(f"{folder} has a {RESULTS} but no runs/ to continue from. Give another --out.")
    lock = FileLock(folder / "runs" / ".lock")
    try:
        (folder / "runs").mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(
            f"Another sweep is writing to {folder}. Wait for it, or give another --out."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot write in {folder}: {error.strerror}. Give another --out.") from None
    try:
        yield Store(folder)
    finally:
        lock.release()


def _read(file: Path) -> Entry | None:
    try:
        entry = json.loads(file.read_bytes())
        version = entry["format_version"]
        if (
            version == FORMAT_VERSION
            and entry["slot"] == file.stem
            and entry["position"] >= 0
            and _rows(entry)
        ):
            return entry
    except (OSError, ValueError, LookupError, TypeError):
        version = FORMAT_VERSION
    if version != FORMAT_VERSION:
        raise InputError(f"{file} is from another version of fresco-bench. Use that, or give another --out.")
    logger.warning(f"{file} is damaged, so that run counts as not done.")
    return None


def _rows(entry: Entry) -> list[Row]:
    record = entry["record"]
    if record.get("computed_elsewhere"):  # Reading a file is not what that method costs.
        record = record | {"seconds": {}, "peak_memory_mb": {}, "device": ""}
    training = record["training"] if isinstance(record.get("training"), dict) else {}
    cost = record["network"] if isinstance(record.get("network"), dict) else {}
    return [
        Row(
            **entry["columns"],
            task=task,
            run=entry["slot"],
            key=entry["key"],
            scores=record.get("metrics", {}).get(task, {}),
            absent=record.get("absent_metrics", {}).get(task, {}),
            seconds=record.get("seconds", {}).get(task),
            peak_memory_mb=record.get("peak_memory_mb", {}).get("host"),
            gpu_seconds=record["gpu_seconds"].get(task, 0) if "gpu_seconds" in record else None,
            gpu_memory_mb=record.get("peak_memory_mb", {}).get("gpu"),
            metric_files=record.get("metric_files", {}),
            device=record.get("device", ""),
            gpu=record.get("gpu", ""),
            trained_on=_training(training),
            weights=str(training.get("file", "")),
            parameters=cost.get("parameters"),
            flops=cost.get("flops"),
            caveat=record.get("caveat", ""),
        )
        for task in entry["tasks"]
    ]


def _training(facts: dict[str, Any]) -> str:
    if not {"data", "steps"} <= facts.keys():
        return ""
    names = (scene["name"] + " (synthetic)" * scene["synthetic"] for scene in facts["data"])
    return f"{', '.join(names)} for {facts['steps']} steps"
