"""`fresco-bench run`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fresco_bench.cli import flags, tables
from fresco_bench.errors import InputError, UnavailableError

Settings = list[str] | None
Flaws = Annotated[
    Settings,
    typer.Option(
        "--flaw",
        metavar="KEY=VALUE",
        help="geocoding, oversampling, warp, drift, wobble, gain, bias, gamma, changed, stripes, hsi_noise or "
        "msi_noise. Repeatable.",
    ),
]


def command(
    context: typer.Context,
    method: flags.MethodName = None,
    dataset: Annotated[
        str | None,
        typer.Option(help="A name from `list datasets`, NAME:SCENE, or the file of a cube or a ready pair."),
    ] = None,
    degradation: flags.DegradationName = None,
    scale: Annotated[
        int | None, typer.Option(help="The side of an HSI pixel in MSI pixels; 4 by default.")
    ] = None,
    shift: Annotated[
        float | None, typer.Option(help="Shift the HSI's window from the MSI's by this share of its side.")
    ] = None,
    angle: Annotated[float | None, typer.Option(help="Turn the HSI's window clockwise, in degrees.")] = None,
    msi_bands: flags.MsiBands = None,
    sensor: flags.SimulatedSensor = None,
    spectral: flags.Spectral = None,
    noise: flags.Noise = None,
    hide_offset: flags.HideOffset = False,
    estimate_response: Annotated[
        bool,
        typer.Option("--estimate-response", help="Give the method an estimated spectral response (SRF)."),
    ] = False,
    seed: flags.Seed = None,
    task: flags.Task = None,
    materials: flags.Materials = None,
    unmixer: flags.UnmixerName = None,
    translator: flags.TranslatorName = None,
    preset: flags.Preset = None,
    device: flags.Device = None,
    metric: flags.Metrics = None,
    settings: flags.Settings = None,
    set_dataset: flags.SetDataset = None,
    set_degradation: flags.SetDegradation = None,
    set_spectral: flags.SetSpectral = None,
    set_metric: flags.SetMetric = None,
    config: flags.Config = None,
    plugins: flags.Plugins = None,
    out: Annotated[
        Path | None, typer.Option(help="A folder for the SRIs too. Without it, pictures go under results/.")
    ] = None,
    overwrite: flags.Overwrite = False,
    no_track: flags.NoTrack = False,
    as_json: flags.Json = False,
    flaw: Flaws = None,
    register: flags.Register = False,
    protocol: flags.ProtocolName = None,
    whole: flags.Whole = False,
) -> None:
    """Benchmark one method on a pair cut from a scene."""
    from fresco_bench.benchmark.tracked_run import run
    from fresco_bench.io.toml_files import merge_flags

    flags.load_plugins(plugins)
    given = {
        "method": method,
        "dataset": dataset,
        "protocol": protocol,
        "whole": whole or None,
        "degradation": degradation,
        "scale": scale,
        "shift": shift,
        "angle": angle,
        "msi_bands": msi_bands,
        "sensor": sensor,
        "spectral": spectral,
        "noise": noise,
        "hide_offset": hide_offset or None,
        "estimate_response": estimate_response or None,
        "register": register or None,
        "seed": seed,
        "task": task,
        "materials": materials,
        "unmixer": unmixer,
        "translator": translator,
        "preset": preset,
        "device": device,
        "metrics": metric or None,
        "out": out,
        "overwrite": overwrite or None,
        "track": False if no_track else None,
    }
    changes = {
        "dataset_options": flags.parse_settings(set_dataset),
        "degradation_options": flags.parse_settings(set_degradation),
        "spectral_options": flags.parse_settings(set_spectral),
        "metric_options": flags.parse_settings(set_metric),
        "flaws": flags.parse_settings(flaw),
    }
    arguments = merge_flags(config, given | dict.fromkeys([*changes, "pose"]), flags.parse_settings(settings))
    changes["pose"] = {key: arguments.pop(key) for key in ("shift", "angle") if key in arguments}
    for key, change in changes.items():
        if not isinstance(arguments.get(key, {}), dict):
            raise InputError(f"{key} in {config} must be a table. Write it under [{key}].")
        if change:
            arguments[key] = arguments.get(key, {}) | change
    try:
        record = run(**arguments, progress=True).record
    except UnavailableError as error:
        raise UnavailableError(f"{error}{_stand_in_hint(context, arguments.get('dataset'))}") from None
    if as_json:
        flags.print_json(record)
    else:
        _print_summary(record)


def _print_summary(record: dict[str, Any]) -> None:
    from fresco_bench.benchmark.run_figures import OVERVIEW

    facts = [
        record.get("protocol") or record.get("degradation", "ready pair"),
        f"scale {record['scale']:g}",
        f"offset {'given' if record['offset_given'] else 'hidden'}",
        f"seed {record['seed']}",
    ]
    label = " (synthetic)" if record["synthetic"] else ""
    method = record["method"] + " (registered)" * ("registered" in record)
    title = f"{method} on {record['dataset']}{label}: {', '.join(facts)}"
    scores = record["metrics"].items()
    columns = {task.upper(): values | {"seconds": record["seconds"][task]} for task, values in scores}
    tables.print_scores(title, columns, record["absent_metrics"].values())
    for task, found in record.get("calibration", {}).items():
        figures = [
            f"{name.replace('_', ' ')} {value:.2f}" for name, value in found.items() if name != "absent"
        ]
        print(f"Stated against actual error in {task.upper()}: {', '.join(figures) or found['absent']}")
    if cost := record.get("network"):
        flops = (
            f"{cost['flops'] / 1e9:.3g} GFLOPs" if "flops" in cost else f"no FLOPs: {cost['flops_absent']}"
        )
        print(f"Network: {cost['parameters']:,} parameters, {flops}")
    print(f"Picture: {Path(record['out'], OVERVIEW)}")


def _stand_in_hint(context: typer.Context, dataset: str | None) -> str:
    """If a missing dataset names a `stand_in`, the same command with that in its place."""
    from fresco_bench.plugin import Dataset
    from fresco_bench.plugin_host.registry import registry

    missing = registry().of(Dataset).get(dataset or "")
    stand_in = missing and missing.stand_in
    if missing is None or stand_in is None or missing().is_ready():
        return ""
    return f"\nTo run on a synthetic scene instead:\n  {flags.command_line(context, dataset=stand_in)}"
