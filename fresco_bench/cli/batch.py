"""`fresco-bench batch`."""

import inspect
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from fresco_bench.cli import fuse
from fresco_bench.errors import FrescoError, InputError


def _with_flags_of_fuse(command: Callable[..., None]) -> Callable[..., None]:
    """Put them in place of the command's `**` parameter, so that a new flag of `fuse` is one of `batch` too."""
    *own, _ = inspect.signature(command).parameters.values()
    taken = {"hsi", "msi", "as_json", *(each.name for each in own)}
    parameters = own + [
        each for each in inspect.signature(fuse.command).parameters.values() if each.name not in taken
    ]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {each.name: each.annotation for each in parameters}
    return command


@_with_flags_of_fuse
def command(
    table: Annotated[
        Path,
        typer.Argument(
            metavar="PAIRS.csv",
            help="A row per pair, with the columns name, hsi, msi and any flag of `fuse`.",
        ),
    ],
    out: Annotated[Path, typer.Option(help="Gets a folder per pair. Pairs in it are not done again.")],
    jobs: Annotated[int | None, typer.Option(min=1, help="Pairs at a time, on this machine.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Join this Dask cluster.")] = None,
    threads: Annotated[int | None, typer.Option(min=1, help="Threads for each pair.")] = None,
    timeout: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="End a pair that takes longer.")
    ] = None,
    memory: Annotated[float | None, typer.Option(metavar="GB", help="End a pair that takes more.")] = None,
    **for_every_row: Any,
) -> None:
    """Fuse a table of pairs. The same command resumes.

    A flag of `fuse` holds for every row whose own cell is empty.
    """
    from fresco_bench._batch import run_batch, summary
    from fresco_bench._batch.table import read_rows
    from fresco_bench.benchmark.sweep.job import Resources
    from fresco_bench.cli import _row_flags

    if jobs and scheduler:
        raise InputError("Give either --jobs or --scheduler, not both.")
    for flag, limit in (("--timeout", timeout), ("--memory", memory)):
        if limit is not None and not limit > 0:
            raise InputError(f"{flag} is {limit:g}. Give a positive number, or leave it out.")
    rows = read_rows(table, _row_flags.columns(), reserved=summary.FILES)
    request = partial(_row_flags.request, _row_flags.common_cells(for_every_row), table.absolute().parent)
    # Counting GPUs would import torch, so workers are given one each only if CUDA is asked for.
    resources = Resources(for_every_row.get("device") or "cpu", threads, timeout, memory)
    lines = run_batch(rows, request, _row_flags.run_fuse, table, out, resources, scheduler or jobs)
    print(f"Pairs: {summary.counts(lines)}. Open {out / summary.PAGE}; the figures are in {summary.TABLE}.")
    if failed := sum(line.status != "ok" for line in lines):
        raise FrescoError(f"{failed} of {len(lines)} pairs failed. The same command tries those again.")
