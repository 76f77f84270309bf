"""`fresco-bench fuse`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fresco_bench.cli import flags
from fresco_bench.errors import InputError


def command(
    hsi: Annotated[str, typer.Argument(help="The hyperspectral image: a file, FILE:VARIABLE or a folder.")],
    msi: Annotated[str, typer.Argument(help="The multispectral image, in the same forms.")],
    out: Annotated[Path | None, typer.Option(help="The folder for the results. Required.")] = None,
    method: flags.MethodName = None,
    response: Annotated[
        str | None, typer.Option(metavar="FILE", help="The MSI's response: a matrix or curves.")
    ] = None,
    sensor: Annotated[str | None, typer.Option(help="The MSI's sensor, from `list sensors`.")] = None,
    bands: Annotated[str | None, typer.Option(help="The MSI's bands in order, such as B2,B3,B4,B8.")] = None,
    scale: Annotated[float | None, typer.Option(help="The side of an HSI pixel in MSI pixels.")] = None,
    offset: Annotated[
        float | None,
        typer.Option(help="HSI pixel i lies at scale * i + offset of the result. Centred by default."),
    ] = None,
    format: Annotated[
        str | None, typer.Option(help="npy, envi, geotiff or mat. By default the HSI's.")
    ] = None,
    crop: Annotated[bool, typer.Option("--crop", help="Cut a georeferenced MSI to the HSI's area.")] = False,
    trust_map: Annotated[
        bool,
        typer.Option(
            "--trust-map",
            "--aligned",
            help="Vouch for the georeferencing or, with none, that both images cover the same ground.",
        ),
    ] = False,
    register: flags.Register = False,
    task: flags.Task = None,
    materials: flags.Materials = None,
    unmixer: flags.UnmixerName = None,
    translator: flags.TranslatorName = None,
    preset: flags.Preset = None,
    device: flags.Device = None,
    seed: flags.Seed = None,
    settings: flags.Settings = None,
    wavelengths: flags.Wavelengths = None,
    nodata: flags.Nodata = None,
    hsi_nodata: flags.Nodata = None,
    msi_nodata: flags.Nodata = None,
    hsi_band_axis: flags.BandAxis = None,
    msi_band_axis: flags.BandAxis = None,
    hsi_value_scale: flags.ValueScale = None,
    msi_value_scale: flags.ValueScale = None,
    hsi_value_offset: flags.ValueOffset = None,
    msi_value_offset: flags.ValueOffset = None,
    config: flags.Config = None,
    plugins: flags.Plugins = None,
    overwrite: flags.Overwrite = False,
    track: Annotated[bool, typer.Option("--track", help="Record the run in MLflow.")] = False,
    as_json: flags.Json = False,
) -> None:
    """Fuse your own pair of images."""
    from fresco_bench.config import merge_flags
    from fresco_bench.fusing import fuse

    flags.load_plugins(plugins)
    given = {
        "out": out,
        "method": method,
        "response": response,
        "sensor": sensor,
        "bands": bands,
        "scale": scale,
        "offset": offset,
        "format": format,
        "crop": crop or None,
        "trust_map": trust_map or None,
        "register": register or None,
        "task": task,
        "materials": materials,
        "unmixer": unmixer,
        "translator": translator,
        "preset": preset,
        "device": device,
        "seed": seed,
        "nodata": nodata,
        "wavelengths": wavelengths,
        "hsi_nodata": hsi_nodata,
        "msi_nodata": msi_nodata,
        "hsi_band_axis": hsi_band_axis,
        "msi_band_axis": msi_band_axis,
        "hsi_value_scale": hsi_value_scale,
        "msi_value_scale": msi_value_scale,
        "hsi_value_offset": hsi_value_offset,
        "msi_value_offset": msi_value_offset,
        "overwrite": overwrite or None,
        "track": track or None,
    }
    arguments = merge_flags(config, given, flags.parse_settings(settings))
    if not arguments.get("out"):
        raise InputError("No folder was named for the results. Give --out DIR.")
    if "wavelengths" in arguments:
        arguments["hsi_wavelengths"] = arguments.pop("wavelengths")
    for role in ("hsi", "msi"):
        keys = [key for key in arguments if key.startswith(f"{role}_")]
        arguments[f"{role}_reading"] = {key.removeprefix(f"{role}_"): arguments.pop(key) for key in keys}
    record = fuse(hsi, msi, progress=True, **arguments).record
    if as_json:
        flags.print_json(record)
    else:
        _print_summary(record, Path(arguments["out"]))


def _print_summary(record: dict[str, Any], out: Path) -> None:
    print(f"Fused with {record['method']} in {record['seconds']['total']:.1f} s.")
    for task, found in record.get("consistency", {}).items():
        source = "MSI" if task == "msr" else "HSI"
        print(
            f"The {task.upper()} result reproduces the {source} to {found['relative_rmse']:.2%} (relative RMSE)."
        )
    if "observed_share" in record:
        print(f"The MSI showed {record['observed_share']:.0%} of the HSR result; the rest is inferred.")
    print(f"Wrote to {out}: {', '.join([*record['outputs'], 'result.json'])}")
