"""Fusing a table of pairs, on the workers that sweeps use."""

import logging
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from fresco_bench._batch import ledger, summary
from fresco_bench._batch.ledger import Keys, Slot
from fresco_bench._batch.summary import Line
from fresco_bench._batch.table import Row
from fresco_bench.benchmark.sweep.dispatch import each_finished, open_workers, threads_per_run
from fresco_bench.benchmark.sweep.isolation import Call
from fresco_bench.benchmark.sweep.job import Outcome, Resources
from fresco_bench.errors import FrescoError, InputError
from fresco_bench.system.staging import check_output

logger = logging.getLogger("fresco_bench")

SUMMARY_SECONDS = 5
"""The CSV and the page are written at most this often while rows end, since each time costs as many rows."""


@dataclass(frozen=True)
class Request:
    """What a row asks of `fuse`."""

    words: tuple[str, ...]
    """The command's arguments, but for those that leave the results as they are."""
    inputs: tuple[Path, ...]
    plugins: tuple[str, ...]
    overwrite: bool
    track: bool


Fuse = Callable[[Sequence[str], Path], None]
"""Runs `fuse` with these words, in place of any results in this folder."""


def run_batch(
    rows: list[Row],
    request: Callable[[Row], Request],
    fuse: Fuse,
    table: Path,
    out: Path,
    resources: Resources,
    cluster: int | str | None,
) -> list[Line]:
    """Do the rows that `out` lacks, and return what became of each. Paths are relative to the table's folder."""
    out, home = out.absolute(), table.absolute().parent
    with _held(out):
        lines, due = _plan(rows, request, out)
        done = sum(line.status == "ok" for line in lines)
        logger.info(f"{done} of {len(rows)} pairs are done already; {len(due)} to do.")
        # Alone, a row takes every core.
        share = min(cluster, len(due) or 1) if isinstance(cluster, int) else cluster
        resources = replace(resources, threads=resources.threads or threads_per_run(share))
        calls = [
            Call(name, partial(_do_row, fuse, asked, slot, home), resources, kind=asked.plugins)
            for name, (_, asked, slot) in due.items()
        ]
        written = _write(lines, table, out)
        try:
            if calls:
                with open_workers(share, {}, out, resources.device) as workers:
                    for count, (name, outcome) in enumerate(each_finished(calls, workers), 1):
                        index, asked, slot = due[name]
                        lines[index] = _ended(lines[index], outcome)
                        _announce(f"[{count}/{len(calls)}] {name}", lines[index], outcome.log)
                        if asked.track and outcome.status == "ok":
                            _track(outcome.record, slot)
                        if time.monotonic() - written > SUMMARY_SECONDS:
                            written = _write(lines, table, out)
        finally:
            _write(lines, table, out)
    return lines


def _plan(
    rows: list[Row], request: Callable[[Row], Request], out: Path
) -> tuple[list[Line], dict[str, tuple[int, Request, Slot]]]:
    """Each row's line as things stand; and by name, those that are due, with their places among the lines."""
    lines, due, keys = [], {}, Keys(out)
    for index, row in enumerate(rows):
        try:
            if row.problem:
                raise InputError(row.problem)
            asked = request(row)
        except InputError as error:
            logger.warning(f"{row.name or 'A row'}: failed. {error}")
            cells = tuple(text for texts in row.cells.values() for text in texts)
            lines.append(Line(row.name, "failed", str(error), words=cells))
            continue
        slot = Slot(out, row.name, keys.of(asked.words, asked.inputs))
        record = slot.record()
        lines.append(Line(row.name, "ok" if record else "waiting", record=record or {}, words=asked.words))
        if not record:
            due[row.name] = index, asked, slot
    return lines, due


def _do_row(fuse: Fuse, asked: Request, slot: Slot, home: Path, _supplies: object) -> dict[str, Any]:
    """In a worker's process."""
    if not (home.is_dir() and (slot.out / ledger.FOLDER).is_dir()):
        raise FrescoError(
            "The worker cannot reach the table's folder or --out. Mount both on every worker, at the same paths."
        )
    # A worker that was lost may have finished the row.
    if record := slot.record():
        return record
    os.chdir(home)
    check_output(slot.folder, overwrite=asked.overwrite or slot.is_ours)
    slot.begin()
    fuse(asked.words, slot.folder)
    return slot.record() or {}


def _ended(line: Line, outcome: Outcome) -> Line:
    if outcome.status == "ok" and not outcome.record:
        outcome = Outcome("failed", "Its files vanished as they were written.")
    status = outcome.status if outcome.status in ("ok", "timed out") else "failed"
    return replace(line, status=status, reason=outcome.reason, record=outcome.record)


def _announce(title: str, line: Line, log: str) -> None:
    if line.status == "ok":
        count = len(line.record["warnings"])
        warned = f", with {count} warning{'s' * (count > 1)}" * bool(count)
        logger.info(f"{title}: ok in {line.record['seconds']['total']:.1f} s{warned}")
    else:
        unexpected = f"\n{log.rstrip()}" * ("Traceback" in log or "Fatal Python error" in log)
        logger.warning(f"{title}: {line.status}. {line.reason}{unexpected}")


def _track(record: dict[str, Any], slot: Slot) -> None:
    """From this process alone, since workers' first opens of one SQLite file would collide."""
    from fresco_bench.tracking.mlflow_runs import log_run

    pictures = [slot.folder / name for name in record["outputs"] if name.endswith(".png")]
    log_run(record, files=pictures, name=slot.name)


def _write(lines: list[Line], table: Path, out: Path) -> float:
    summary.write(lines, table.name, out)
    return time.monotonic()


@contextmanager
def _held(out: Path) -> Iterator[None]:
    """The folder, for this batch alone."""
    notes = out / ledger.FOLDER
    if not notes.is_dir() and (theirs := [name for name in summary.FILES if (out / name).exists()]):
        raise InputError(f"{out} holds a {theirs[0]} that no batch wrote. Give another --out.")
    lock = FileLock(notes / "lock")
    try:
        notes.mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(f"Another batch is writing to {out}. Wait for it, or give another --out.") from None
    except OSError as error:
        raise InputError(f"Cannot write in {out}: {error.strerror}. Give another --out.") from None
    try:
        yield
    finally:
        lock.release()
