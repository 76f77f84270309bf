"""`fresco-bench register`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fresco_bench.cli import flags
from fresco_bench.cli.reading import Hsi, Msis, with_reading_flags
from fresco_bench.system._own_process import lasting_imports


@with_reading_flags
def command(
    hsi: Hsi,
    msi: Msis,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The corrected HSI: .tif, or .img for ENVI.")],
    resample: Annotated[
        bool | None,
        typer.Option(help="Resample onto a grid along the MSI's axes. By default only if the HSI is bent."),
    ] = None,
    scale: flags.Scale = None,
    reading: dict[str, Any] | None = None,
    plugins: flags.Plugins = None,
    overwrite: flags.Overwrite = False,
    as_json: flags.Json = False,
    apply_to: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE", help="Correct this file of the HSI's ground too, such as a mask. Repeatable."
        ),
    ] = None,
) -> None:
    """Co-register an HSI to a reference image, and correct its georeferencing."""
    with lasting_imports():
        flags.load_plugins(plugins)
        from fresco_bench.delivery.map_correction import correct_map

    given = {key: value for key, value in {"scale": scale, **(reading or {})}.items() if value is not None}
    record = correct_map(
        hsi, msi, out, resample=resample, overwrite=overwrite, apply_to=apply_to or (), **given
    )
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
    moves = record["displacement"]
    if found["largest_warp_hsi_pixels"]:
        print(
            f"It is also bent, by up to {found['largest_warp_hsi_pixels']:.1f} of its pixels. In all, pixels move by "
            f"{moves['median']:,.1f} {moves['unit']} in the median and {moves['largest']:,.1f} at most."
        )
    if found["found"]:
        print(f"The images confirm this with a confidence of {found['confidence']:.0f}.")
    else:
        print("This follows your tie points; the images do not confirm it.")
    if {"residual_before", "residual_after"} <= set(moves):
        print(
            f"Unexplained detail: {moves['residual_before']:.0%} before, {moves['residual_after']:.0%} after."
        )
    print(f"Wrote {out}, {'resampled' if record['resampled'] else 'with its pixels as they were'}.")
    for copy in record["applied_to"]:
        how = f"resampled ({copy['resampling']})" if copy["resampling"] else "with its pixels as they were"
        print(f"Wrote {copy['out']}, {how}.")
    print(f"The displacement is in {moves['raster']} and {moves['picture']}.")
