"""`fresco-bench score`."""

from typing import Annotated

import typer

from fresco_bench.cli import flags, tables


def command(
    estimate: Annotated[str, typer.Argument(help="The image to score, as FILE or FILE:VARIABLE.")],
    reference: Annotated[str, typer.Argument(help="The truth, with the same shape and units.")],
    scale: Annotated[float, typer.Option(help="The side of an HSI pixel in MSI pixels, for ERGAS.")] = 4,
    rgb_bands: Annotated[
        tuple[int, int, int] | None,
        typer.Option(metavar="R G B", help="Bands from 0 for LPIPS and FID. By default, by wavelength."),
    ] = None,
    metric: flags.Metrics = None,
    set_metric: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="Set an option of the metrics, as METRIC.OPTION. Repeatable."),
    ] = None,
    plugins: flags.Plugins = None,
    as_json: flags.Json = False,
    data_range: Annotated[
        float | None,
        typer.Option(help="The value that counts as 1. By default 1, or the reference's maximum if larger."),
    ] = None,
) -> None:
    """Score an image against its reference."""
    from fresco_bench.engine.record import FORMAT_VERSION
    from fresco_bench.scoring.with_reference import score

    flags.load_plugins(plugins)
    options = flags.parse_settings(set_metric)
    scores = score(
        estimate,
        reference,
        scale=scale,
        rgb_bands=rgb_bands,
        metrics=metric or None,
        metric_options=options,
        data_range=data_range,
    )
    if as_json:
        record = {"metrics": scores.values, "absent_metrics": scores.absent, "notes": scores.notes}
        flags.print_json({"format_version": FORMAT_VERSION, "scale": scale, **record})
    else:
        tables.print_scores(None, {"score": scores.values}, [scores.absent])
        for note in scores.notes:
            typer.echo(f"Note: {note}", err=True)
