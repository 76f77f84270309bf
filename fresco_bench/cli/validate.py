"""`fresco-bench validate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fresco_bench.cli import flags, tables
from fresco_bench.cli.reading import Hsi, Msis, with_reading_flags
from fresco_bench.cli.sweep import as_typed
from fresco_bench.errors import FrescoError
from fresco_bench.system._own_process import lasting_imports

USUAL_METHODS = ("fresco-plus", "mtf-glp", "cnmf")


@with_reading_flags
def command(
    context: typer.Context,
    hsi: Hsi,
    msi: Msis,
    out: Annotated[Path, typer.Option(help="The folder for the scores. Runs in it are not done again.")],
    method: Annotated[
        list[str] | None,
        typer.Option(help=f"A name from `list methods`. Repeatable. By default {', '.join(USUAL_METHODS)}."),
    ] = None,
    response: Annotated[str | None, typer.Option(metavar="FILE", help="As for `fuse`.")] = None,
    scale: Annotated[float | None, typer.Option(help="As for `fuse`.")] = None,
    offset: Annotated[float | None, typer.Option(help="As for `fuse`.")] = None,
    trust_map: Annotated[bool, typer.Option("--trust-map", "--aligned", help="As for `fuse`.")] = False,
    register: flags.Register = False,
    factor: Annotated[
        int | None,
        typer.Option(min=2, help="Reduce the HSI by this. By default the scale, if its size allows."),
    ] = None,
    materials: flags.Materials = None,
    preset: flags.Preset = None,
    device: flags.Device = None,
    seed: flags.Seed = None,
    settings: flags.Settings = None,
    reading: dict[str, Any] | None = None,
    plugins: flags.Plugins = None,
    track: Annotated[bool, typer.Option("--track", help="Record the runs in MLflow.")] = False,
    as_json: flags.Json = False,
) -> None:
    """Rank methods on your own pair, by Wald's protocol and at full resolution."""
    with lasting_imports():
        flags.load_plugins(plugins)
        from fresco_bench.benchmark.validation import validate
        from fresco_bench.benchmark.validation.reading import read_pair
        from fresco_bench.io._address import shown

    given = {
        "scale": scale,
        "offset": offset,
        "trust_map": trust_map,
        "materials": materials,
        **(reading or {}),
    }
    tiles = [msi] if isinstance(msi, str | Path) else list(msi)
    # The command is recorded, and an address may hold a token.
    context.params.update(hsi=shown(hsi), msi=[shown(tile) for tile in tiles])
    pairing = read_pair(
        hsi,
        tiles if tiles[1:] else tiles[0],
        response,
        {key: value for key, value in given.items() if value is not None},
    )
    record = validate(
        pairing.pair,
        method or USUAL_METHODS,
        out,
        unit=pairing.unit,
        register=register,
        factor=factor,
        options=flags.parse_settings(settings),
        preset=preset or "fast",
        seed=seed or 0,
        device=device or "auto",
        plugins=plugins or [],
        track=track,
        command=as_typed(context),
    )
    if as_json:
        flags.print_json(record)
    else:
        _print_summary(record, out)
    if sum(standing["windows"] > 0 for standing in record["ranking"]) < 2:
        raise FrescoError(
            f"No method could be compared with interpolation. The reasons are in {out / 'results.csv'}."
        )


def _print_summary(record: dict[str, Any], out: Path) -> None:
    from fresco_bench.benchmark.validation import METRICS
    from fresco_bench.benchmark.validation.wavelengths import FIGURE, TABLE

    def text(value: float | None, style: str) -> str:
        return "-" if value is None else format(value, style)

    rows = [
        [
            standing["label"],
            text(standing["gain_db"], "+.2f"),
            text(standing["full_resolution"]["gain_db"], "+.2f"),
            *(text(standing["scores"].get(name), ".4g") for name in METRICS),
            text(standing["seconds"], ".1f"),
            f"{standing['windows']} of {len(record['windows'])}",
        ]
        for standing in record["ranking"]
    ]
    title = f"Against the real HSI, after a reduction by {record['reduction_factor']}; the best first"
    tables.print_table(
        title, ["", "gain (dB)", "full res.", *METRICS, "seconds", "windows"], rows, numbers=True
    )
    print(
        "The gains are over interpolation. At full resolution it is in the MSI's detail; the lesser one ranks."
    )
    if any(standing["band_rmse"] for standing in record["ranking"]):
        print(f"The error by wavelength: {out / FIGURE} and {TABLE}")
