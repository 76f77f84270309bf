"""`fresco-bench register`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fresco_bench.cli import flags
from fresco_bench.cli.reading import Hsi, Msi, with_reading_flags


@with_reading_flags
def command(
    hsi: Hsi,
    msi: Msi,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The corrected HSI: .tif, or .img for ENVI.")],
    resample: Annotated[
        bool | None,
        typer.Option(help="Resample onto a grid along the MSI's axes. By default only if the HSI is warped."),
    ] = None,
    scale: flags.Scale = None,
    reading: dict[str, Any] | None = None,
    plugins: flags.Plugins = None,
    overwrite: flags.Overwrite = False,
    as_json: flags.Json = False,
) -> None:
    """Correct an HSI's georeferencing to an MSI's."""
    from fresco_bench.delivery.map_correction import correct_map

    flags.load_plugins(plugins)
    given = {key: value for key, value in {"scale": scale, **(reading or {})}.items() if value is not None}
    record = correct_map(hsi, msi, out, resample=resample, overwrite=overwrite, **given)
    if as_json:
        flags.print_json(record)
        return
    found = record["registration"]
    if shift := found.get("shift"):
        print(
            f"Moved the HSI by {shift['length']:.2f} {shift['unit']}: {shift['east']:+.2f} east and "
            f"{shift['north']:+.2f} north, or {found['moved_hsi_pixels']:.2f} of its pixels."
        )
    else:
        print("The HSI had no map that could be compared, and now has the MSI's.")
    print(f"The images confirm this with a confidence of {found['confidence']:.0f}.")
    print(f"Wrote {out}, {'resampled' if record['resampled'] else 'with its pixels as they were'}.")
