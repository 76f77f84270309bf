"""`fresco-bench info`."""

from typing import Annotated

import typer

from fresco_bench.cli import flags, reading


def command(
    file: Annotated[str, typer.Argument(help="A file, FILE:VARIABLE, an archive, a folder or a URL.")],
    wavelengths: flags.Wavelengths = None,
    nodata: flags.Nodata = None,
    band_axis: flags.BandAxis = None,
    value_scale: flags.ValueScale = None,
    value_offset: flags.ValueOffset = None,
    as_json: flags.Json = False,
    bands: flags.Bands = None,
    bad_bands: flags.BadBands = None,
    as_msi: Annotated[
        bool, typer.Option("--msi", help="Of a file with several images, show the MSI.")
    ] = False,
    plugins: flags.Plugins = None,
    keep_fill: reading.KeepFill = False,
    dark: reading.Dark = None,
    white: reading.White = None,
) -> None:
    """Show what is understood of an image."""
    from fresco_bench.io import unread
    from fresco_bench.io._sources import name_of
    from fresco_bench.io.interpret import Overrides
    from fresco_bench.io.summary import lines, survey
    from fresco_bench.io.tables import read_wavelengths

    flags.load_plugins(plugins)
    centres = read_wavelengths(wavelengths) if wavelengths else None
    overrides = Overrides(
        nodata, band_axis, value_scale, value_offset, centres, bad_bands, keep_fill, dark, white
    )
    name = name_of(file, "The image")
    with unread(file, name, overrides, bands.replace(",", " ").split() if bands else None, as_msi) as raw:
        summary = survey(raw, name)
    if as_json:
        flags.print_json(summary)
    else:
        print("\n".join(lines(summary)))
