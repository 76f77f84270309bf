"""`fresco-bench sweep`."""

from itertools import product
from pathlib import Path
from typing import Annotated, Any

import typer

from fresco_bench.cli import flags
from fresco_bench.errors import FrescoError, InputError

Names = list[str] | None


def command(
    context: typer.Context,
    out: Annotated[
        Path, typer.Option(help="The sweep's folder. Runs that it already holds are not repeated.")
    ],
    suite: Annotated[str | None, typer.Argument(help="A name from `list suites`, or a TOML file.")] = None,
    method: Annotated[
        Names, typer.Option(help="Repeatable, as are the next five; each replaces the suite's.")
    ] = None,
    dataset: Annotated[Names, typer.Option(help="A name from `list datasets`, or a file.")] = None,
    degradation: Annotated[Names, typer.Option(help="How the HSI is made.")] = None,
    seed: Annotated[list[int] | None, typer.Option(help="A seed to run with.")] = None,
    pose: Annotated[
        Names, typer.Option(metavar="SHIFT,ANGLE", help="A shift in window sides, and degrees.")
    ] = None,
    vary: Annotated[
        Names, typer.Option(metavar="KEY=A,B", help="Try each of these values of an option.")
    ] = None,
    settings: flags.Settings = None,
    task: flags.Task = None,
    preset: flags.Preset = None,
    materials: flags.Materials = None,
    hide_offset: flags.HideOffset = False,
    noise: flags.Noise = None,
    msi_bands: flags.MsiBands = None,
    metric: flags.Metrics = None,
    jobs: Annotated[int, typer.Option(min=1, help="Start a local Dask cluster with this many workers.")] = 1,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Join this Dask cluster.")] = None,
    threads: Annotated[int, typer.Option(min=1, help="Threads of each run.")] = 1,
    timeout: Annotated[
        float | None, typer.Option(min=0, help="Seconds after which a run is stopped.")
    ] = None,
    device: flags.Device = None,
    plugins: flags.Plugins = None,
    no_track: flags.NoTrack = False,
) -> None:
    """Run methods x datasets x degradations x poses x options x seeds. The same command continues."""
    from fresco_bench.bench.sweep.driver import Resources, has_failures, sweep
    from fresco_bench.bench.sweep.suite import load_suite

    flags.load_plugins(plugins)
    shared = {
        "options": flags.parse_settings(settings) or None,
        "task": task,
        "preset": preset,
        "materials": materials,
        "hide_offset": hide_offset or None,
        "noise": noise,
        "msi_bands": msi_bands,
        "metrics": metric or None,
    }
    changes = {
        "methods": method,
        "datasets": dataset,
        "degradations": degradation,
        "seeds": seed,
        "poses": [_pose(text) for text in pose or []],
        "variants": _variants(vary or []),
        "settings": {key: value for key, value in shared.items() if value is not None},
    }
    counts = sweep(
        load_suite(suite, changes),
        out,
        Resources(jobs, scheduler, threads, timeout, device or "auto"),
        name=Path(suite).stem if suite else out.absolute().name,
        command=flags.command_line(context),
        plugins=plugins or [],
        track=not no_track,
    )
    tally = ", ".join(f"{count} {status}" for status, count in counts.items())
    print(f"Runs: {tally}. Scores: {out / 'results.csv'}")
    if has_failures(counts):
        raise FrescoError(
            "Some runs gave no result; the column `reason` says why. The same command tries them again."
        )


def _pose(text: str) -> dict[str, str]:
    shift, comma, angle = text.partition(",")
    if not comma:
        raise InputError(f"--pose {text!r} is not of the form SHIFT,ANGLE, such as --pose 0.25,45.")
    return {"shift": shift, "angle": angle}


def _variants(items: list[str]) -> list[dict[str, Any]]:
    """Every combination of the values."""
    axes = []
    for item in items:
        key, _, values = item.partition("=")
        if not key or not values:
            raise InputError(f"--vary {item!r} is not of the form KEY=A,B, such as --vary steps=100,300.")
        axes.append([f"{key}={value}" for value in values.split(",")])
    return [{"options": flags.parse_settings(list(point))} for point in product(*axes) if point]
