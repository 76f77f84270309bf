"""`fresco-bench sweep`."""

import os
from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer

from fresco_bench.cli import _pairs, flags
from fresco_bench.cli.run import Flaws
from fresco_bench.errors import FrescoError, InputError
from fresco_bench.system._shell import for_shell

Names = _pairs.Names


def command(
    context: typer.Context,
    out: Annotated[Path, typer.Option(help="The sweep's folder. Runs in it are not done again.")],
    suite: _pairs.Suite = None,
    method: Annotated[Names, _pairs.axis("A name from `list methods`.")] = None,
    dataset: _pairs.Datasets = None,
    degradation: _pairs.Degradations = None,
    pose: _pairs.Poses = None,
    scale: _pairs.Scales = None,
    noise: _pairs.Noises = None,
    seed: _pairs.Seeds = None,
    vary: Annotated[Names, _pairs.axis("Try each value of a method option.", metavar="KEY=A,B")] = None,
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
    jobs: Annotated[int | None, typer.Option(min=1, help="Runs at a time, on this machine.")] = None,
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
    set_metric: flags.SetMetric = None,
    protocol: _pairs.Protocols = None,
    results: Annotated[
        Names,
        _pairs.axis(
            "Score what another program made of exported pairs, as the method NAME.", metavar="NAME=FOLDER"
        ),
    ] = None,
    whole: flags.Whole = False,
    sensor: flags.SimulatedSensor = None,
    spectral: flags.Spectral = None,
    set_dataset: flags.SetDataset = None,
    set_degradation: flags.SetDegradation = None,
    set_spectral: flags.SetSpectral = None,
) -> None:
    """Benchmark every combination of methods, scenes and settings. The same command resumes."""
    axes = _pairs.axes(locals())
    from fresco_bench.benchmark.sweep.coordinator import succeeded, sweep
    from fresco_bench.benchmark.sweep.job import Resources
    from fresco_bench.benchmark.sweep.suite import expand, read_suite
    from fresco_bench.simulation._scene_sets import each_scene

    if jobs and scheduler:
        raise InputError("Give either --jobs or --scheduler, not both.")
    for flag, limit in (("--timeout", timeout), ("--memory", memory)):
        if limit is not None and not limit > 0:
            raise InputError(f"{flag} is {limit:g}. Give a positive number, or leave it out.")
    flags.load_plugins(plugins)
    chosen = read_suite(suite) if suite else {}
    if (outside := _outside(results or [])) and not method:
        own = chosen.get("method", [])
        chosen["method"] = [*(own if isinstance(own, list) else [own]), *outside]
    axes |= _pairs.given(
        {
            "method": method and [*method, *outside],
            **{
                "task": task,
                "preset": preset,
                "metrics": metric,
                "materials": materials,
                "register": register,
            },
            "metric_options": flags.parse_settings(set_metric),
        }
    )
    options = {key: [value] for key, value in flags.parse_settings(settings).items()} | _varied(vary or [])
    specs = each_scene(expand(chosen, axes, options))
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


def _outside(items: list[str]) -> list[dict[str, str]]:
    entries: dict[str, dict[str, str]] = {}
    for item in items:
        name, _, folder = (part.strip() for part in item.partition("="))
        if not name or not folder:
            raise InputError(
                f"--results {item!r} is not of the form NAME=FOLDER, such as --results mine=fused."
            )
        if name in entries:
            raise InputError(f"--results names {name} twice. Give each folder a name of its own.")
        # A shell leaves ~ as it is after the equals sign.
        entries[name] = {"name": name, "results": os.path.expanduser(folder)}  # noqa: PTH111 (Path's may raise.)
    return list(entries.values())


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
    print(f"Runs: {counts}. For tables and pictures: {for_shell(['fresco-bench', 'report', str(out)])}")
    return counts
