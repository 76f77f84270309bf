"""`fresco-bench sweep`."""

import shlex
from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer

from fresco_bench.cli import flags
from fresco_bench.cli.run import Flaws
from fresco_bench.errors import FrescoError, InputError

Names = list[str] | None


def _axis(what: str, **more: Any) -> Any:
    return typer.Option(help=f"{what} Repeatable.", **more)


def command(
    context: typer.Context,
    out: Annotated[Path, typer.Option(help="The sweep's folder. Runs in it are not done again.")],
    suite: Annotated[
        str | None, typer.Argument(help="A name from `list suites`, or a TOML file. Flags replace its axes.")
    ] = None,
    method: Annotated[Names, _axis("A name from `list methods`.")] = None,
    dataset: Annotated[Names, _axis("A name from `list datasets`, or a file.")] = None,
    degradation: Annotated[Names, _axis("A spatial one from `list degradations`.")] = None,
    pose: Annotated[Names, _axis("In window sides and degrees.", metavar="SHIFT,ANGLE")] = None,
    scale: Annotated[list[int] | None, _axis("The side of an HSI pixel in MSI pixels.")] = None,
    noise: Annotated[list[float] | None, _axis("Add noise at this SNR.", metavar="DB")] = None,
    seed: Annotated[list[int] | None, _axis("A seed.")] = None,
    vary: Annotated[Names, _axis("Try each value of a method option.", metavar="KEY=A,B")] = None,
    settings: Annotated[
        Names,
        typer.Option("--set", metavar="KEY=VALUE", help="Set it in the methods that have it. Repeatable."),
    ] = None,
    task: flags.Task = None,
    preset: flags.Preset = None,
    materials: flags.Materials = None,
    msi_bands: flags.MsiBands = None,
    hide_offset: flags.HideOffset = False,
    metric: flags.Metrics = None,
    plugins: flags.Plugins = None,
    jobs: Annotated[int | None, typer.Option(min=1, help="Runs at a time, on a local Dask cluster.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Join this Dask cluster.")] = None,
    threads: Annotated[int | None, typer.Option(min=1, help="Threads for each run.")] = None,
    device: flags.Device = None,
    timeout: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="End a run that takes longer.")
    ] = None,
    memory: Annotated[float | None, typer.Option(metavar="GB", help="End a run that takes more.")] = None,
    no_track: flags.NoTrack = False,
    flaw: Flaws = None,
    register: flags.Register = False,
    set_metric: Annotated[Names, _axis("Set an option of a metric.", metavar="METRIC.KEY=VALUE")] = None,
) -> None:
    """Benchmark every combination of methods, scenes and settings. The same command resumes."""
    from fresco_bench.benchmark.sweep.coordinator import succeeded, sweep
    from fresco_bench.benchmark.sweep.job import Resources
    from fresco_bench.benchmark.sweep.suite import expand, read_suite

    if jobs and scheduler:
        raise InputError("--jobs starts a cluster and --scheduler joins one. Give only one of them.")
    for flag, limit in (("--timeout", timeout), ("--memory", memory)):
        if limit is not None and not limit > 0:
            raise InputError(f"{flag} is {limit:g}. Give a positive number, or leave it out.")
    flags.load_plugins(plugins)
    axes = {
        **{"method": method, "dataset": dataset, "degradation": degradation, "seed": seed},
        **{"pose": _poses(pose or []), "scale": scale, "noise": noise, "hide_offset": hide_offset or None},
        **{"task": task, "preset": preset, "metrics": metric, "materials": materials, "msi_bands": msi_bands},
        **{"register": register or None, "flaws": flags.parse_settings(flaw)},
        "metric_options": flags.parse_settings(set_metric),
    }
    options = {key: [value] for key, value in flags.parse_settings(settings).items()} | _varied(vary or [])
    specs = expand(
        read_suite(suite) if suite else {},
        {k: v for k, v in axes.items() if v not in (None, [], {})},
        options,
    )
    entries = sweep(
        specs,
        out,
        name=out.resolve().name,
        command=as_typed(context),
        plugins=plugins or [],
        resources=Resources(device or "auto", threads, timeout, memory),
        cluster=scheduler or (jobs if jobs != 1 else None),
        track=not no_track,
    )
    counts = _summarise(entries, out)
    if not succeeded(entries):
        raise FrescoError(f"Not every run has scores: {counts}. The reasons are in {out / 'results.csv'}.")


def _poses(texts: list[str]) -> list[dict[str, float]]:
    poses = []
    for text in texts:
        try:
            shift, angle = map(float, text.split(","))
        except ValueError:
            raise InputError(f"--pose {text!r} is not SHIFT,ANGLE, such as --pose 0.25,45.") from None
        poses.append({"shift": shift, "angle": angle})
    # Room for the largest shift gives the whole series one MSI window.
    return [pose | {"room": max(pose["shift"] for pose in poses)} for pose in poses] if poses[1:] else poses


def _varied(items: list[str]) -> dict[str, list[Any]]:
    """
    >>> _varied(["steps=100,300", "loss=l1,l2"])
    {'steps': [100, 300], 'loss': ['l1', 'l2']}
    """
    varied: dict[str, list[Any]] = {}
    for item in items:
        key, _, values = (part.strip() for part in item.partition("="))
        if not key or not values:
            raise InputError(f"--vary {item!r} is not of the form KEY=A,B, such as --vary steps=100,300.")
        for value in values.split(","):
            varied.setdefault(key, []).append(flags.parse_settings([f"{key}={value}"])[key])
    return varied


def as_typed(context: typer.Context) -> str:
    """The command, without this machine's folders or the cluster's address."""
    from fresco_bench.benchmark.sweep.labels import portable

    def hidden(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return type(value)(map(hidden, value))
        if not isinstance(value, str | Path):
            return value
        return Path(value).name if Path(value).is_absolute() else portable(str(value))

    changes = {name: hidden(value) for name, value in context.params.items()}
    return flags.command_line(context, **changes | {"scheduler": changes.get("scheduler") and "ADDRESS"})


def _summarise(entries: list[dict[str, Any]], out: Path) -> str:
    statuses = Counter(entry["columns"]["status"] for entry in entries)
    counts = ", ".join(f"{count} {status}" for status, count in statuses.most_common())
    absent = (reasons for entry in entries for reasons in entry["record"].get("absent_metrics", {}).values())
    for name, reason in {name: reason for reasons in absent for name, reason in reasons.items()}.items():
        print(f"Some runs have no {name}: {reason}")
    print(f"Runs: {counts}. For tables and pictures: {shlex.join(['fresco-bench', 'report', str(out)])}")
    return counts
