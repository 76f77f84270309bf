"""`fresco-bench fuse`."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from fresco_bench.cli import flags
from fresco_bench.cli.reading import Hsi, Msis, with_reading_flags
from fresco_bench.errors import InputError
from fresco_bench.system._own_process import lasting_imports

RELEASED_ORDER = (
    *(
        "hsi",
        "msi",
        "out",
        "method",
        "response",
        "sensor",
        "bands",
        "scale",
        "offset",
        "format",
        "crop",
        "task",
    ),
    *("materials", "unmixer", "translator", "preset", "device", "seed", "settings", "wavelengths", "nodata"),
    *(
        f"{role}_{name}"
        for name in ("nodata", "band_axis", "value_scale", "value_offset")
        for role in ("hsi", "msi")
    ),
    *("config", "plugins", "overwrite", "track", "as_json"),
)
"""A program may pass these by position, so later parameters follow them."""


@partial(with_reading_flags, order=RELEASED_ORDER)
def command(
    hsi: Hsi,
    msi: Msis,
    out: Annotated[Path | None, typer.Option(help="The folder for the results. Required.")] = None,
    method: flags.MethodName = None,
    response: Annotated[
        str | None, typer.Option(metavar="FILE", help="The MSI's response: a matrix or curves.")
    ] = None,
    scale: flags.Scale = None,
    offset: Annotated[
        float | None,
        typer.Option(help="HSI pixel i lies at scale * i + offset of the result. Centred by default."),
    ] = None,
    format: Annotated[
        str | None, typer.Option(help="npy, envi, geotiff, cog or mat. By default the HSI's.")
    ] = None,
    dtype: Annotated[str | None, typer.Option(help="float32 (the default), or int16 with a scale.")] = None,
    trust_map: Annotated[
        bool,
        typer.Option(
            "--trust-map",
            "--aligned",
            help="Vouch for the georeferencing or, with none, that both images cover the same ground.",
        ),
    ] = False,
    msi_map: Annotated[
        bool, typer.Option("--msi-map", help="Put both results on the MSI's map, as the images say they lie.")
    ] = False,
    no_page: Annotated[bool, typer.Option("--no-page", help="Do not write report.html.")] = False,
    register: flags.Register = False,
    task: flags.Task = None,
    materials: flags.Materials = None,
    unmixer: flags.UnmixerName = None,
    translator: flags.TranslatorName = None,
    preset: flags.Preset = None,
    device: flags.Device = None,
    seed: flags.Seed = None,
    settings: flags.Settings = None,
    reading: dict[str, Any] | None = None,
    config: flags.Config = None,
    plugins: flags.Plugins = None,
    overwrite: flags.Overwrite = False,
    track: Annotated[bool, typer.Option("--track", help="Record the run in MLflow.")] = False,
    as_json: flags.Json = False,
    out_bands: Annotated[
        str | None,
        typer.Option(help="Compute and write only these bands, from 0 or by wavelength: 0-9,450-900nm."),
    ] = None,
    verbose: Annotated[bool, typer.Option("--verbose", help="Print every note, score and file.")] = False,
) -> None:
    """Co-register and fuse your own pair: super-resolution, hypersharpening or pansharpening."""
    with lasting_imports():
        # Before SciPy: pydantic looks through all imported modules for the source of each plugin's options.
        flags.load_plugins(plugins)
        from fresco_bench.delivery import fuse
        from fresco_bench.io.toml_files import merge_flags
        from fresco_bench.lazy import STREAMED_BYTES

    given = {
        "out": out,
        "method": method,
        "response": response,
        "scale": scale,
        "offset": offset,
        "format": format,
        "dtype": dtype,
        "out_bands": out_bands,
        "trust_map": trust_map or None,
        "msi_map": msi_map or None,
        "page": False if no_page else None,
        "register": register or None,
        "task": task,
        "materials": materials,
        "unmixer": unmixer,
        "translator": translator,
        "preset": preset,
        "device": device,
        "seed": seed,
        **(reading or {}),
        "overwrite": overwrite or None,
        "track": track or None,
    }
    arguments = merge_flags(config, given, flags.parse_settings(settings))
    if not arguments.get("out"):
        raise InputError("No folder was named for the results. Give --out DIR.")
    arguments |= {"progress": True, "largest_array_bytes": STREAMED_BYTES}
    with nullcontext() if verbose else _only_warnings_and_progress():
        record = fuse(hsi, msi, **arguments).record
    if as_json:
        flags.print_json(record)
    else:
        _print_summary(record, Path(arguments["out"]), verbose)
    for guess in () if verbose else record["guesses"]:
        typer.echo(f"Note: {guess}", err=True)


@contextmanager
def _only_warnings_and_progress() -> Iterator[None]:
    notes, progress = logging.getLogger("fresco_bench"), logging.getLogger("fresco_bench.progress")
    levels = notes.level, progress.level
    progress.setLevel(notes.getEffectiveLevel())
    notes.setLevel(logging.WARNING)
    try:
        yield
    finally:
        notes.setLevel(levels[0])
        progress.setLevel(levels[1])


def _print_summary(record: dict[str, Any], out: Path, verbose: bool) -> None:
    from fresco_bench.delivery.findings import findings
    from fresco_bench.engine._verdict import figure, verdict

    print(*verdict(record), *(findings(record) if verbose else ()), sep="\n")
    files = [*record["outputs"], "result.json"]
    results = [name for name in files if re.fullmatch(r"[mh]si_sri\.(npy|img|tif|mat)", name)]
    page = f" Open {out / 'report.html'} to look at them." if "report.html" in files else ""
    print(
        f"Wrote {', '.join(files if verbose else results)} to {out} "
        f"({record['method']}, {figure(round(record['seconds']['total'], 1))} s).{page}"
    )
