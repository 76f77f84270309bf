"""The command line: a thin module per command. Commands import numerics only when they run."""

import io
import logging
import sys
from collections.abc import Callable, Iterable
from typing import Annotated

import typer

from fresco_bench.cli import (
    batch,
    check,
    export,
    fuse,
    info,
    listing,
    register,
    report,
    run,
    score,
    sweep,
    train,
    ui,
    validate,
)
from fresco_bench.cli.help_pages import GroupedHelp
from fresco_bench.cli.reading import join_bounds
from fresco_bench.errors import FrescoError, InputError, explained, is_out_of_memory
from fresco_bench.system._own_process import tune_own_process
from fresco_bench.system._signals import sigterm_as_interrupt

COMMANDS: dict[str, Callable[..., None]] = {
    "run": run.command,
    "fuse": fuse.command,
    "batch": batch.command,
    "validate": validate.command,
    "register": register.command,
    "sweep": sweep.command,
    "export": export.command,
    "report": report.command,
    "list": listing.command,
    "info": info.command,
    "score": score.command,
    "train": train.command,
    "check": check.command,
    "ui": ui.command,
}


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"fresco-bench {version('fresco-bench')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Hyperspectral super-resolution: co-register and fuse an HSI with an MSI, and benchmark methods for that."""


def _app_of(names: Iterable[str]) -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    app.callback()(_root)
    for name in names:
        app.command(name, cls=GroupedHelp)(COMMANDS[name])
    return app


app = _app_of(COMMANDS)


class _StandardError(logging.Handler):
    """Looks up `sys.stderr` for each message, because a progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        label = "Warning" if record.levelno >= logging.WARNING else "Note"
        print(f"{label}: {record.getMessage()}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 when done, 2 when the input or usage is wrong, and 1 for anything else."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # A path may have letters that the console lacks.
    tune_own_process()
    logger, handler = logging.getLogger("fresco_bench"), _StandardError()
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    words = sys.argv[1:] if arguments is None else list(arguments)
    needed = (
        _app_of(words[:1]) if words and words[0] in COMMANDS else app
    )  # Typer builds every command it has.
    try:
        with sigterm_as_interrupt():
            needed(join_bounds(words), prog_name="fresco-bench")
    except Exception as raised:
        error = explained(raised)
        if not isinstance(error, FrescoError):
            if not is_out_of_memory(error):
                raise
            error = FrescoError("Too little memory. Free some, or work on a smaller area or fewer bands.")
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        logger.removeHandler(handler)
