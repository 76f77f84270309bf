"""`fresco-bench info`."""

from typing import Annotated

import typer

from fresco_bench.cli import flags


def command(
    file: Annotated[str, typer.Argument(help="A file, FILE:VARIABLE, an archive or a folder.")],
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
) -> None:
    """Show what is understood of an image."""
    from fresco_bench.io import read_cube
    from fresco_bench.io.summary import lines, summarise
    from fresco_bench.io.tables import read_wavelengths

    flags.load_plugins(plugins)
    cube = read_cube(
        file,
        nodata=nodata,
        band_axis=band_axis,
        value_scale=value_scale,
        value_offset=value_offset,
        wavelengths=read_wavelengths(wavelengths) if wavelengths else None,
        bands=bands.replace(",", " ").split() if bands else None,
        bad_bands=bad_bands,
        multispectral=as_msi,
    )
    if as_json:
        flags.print_json(summarise(cube))
    else:
        print("\n".join(lines(summarise(cube))))
