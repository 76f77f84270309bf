"""The flags that say how to read a pair of images, for every command that takes one."""

import functools
import inspect
import re
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import typer

from fresco_bench.cli import flags

Hsi = Annotated[
    str, typer.Argument(help="The hyperspectral image: a file, FILE:VARIABLE, an archive, a folder or a URL.")
]
Msi = Annotated[str, typer.Argument(help="The multispectral image, in the same forms.")]
Msis = Annotated[
    list[str],
    typer.Argument(
        help="The multispectral image, in the same forms. Several, or a folder of tiles, are a mosaic."
    ),
]
KeepFill = Annotated[bool, typer.Option("--keep-fill", help="Use a border of one constant value as ground.")]
Dark = Annotated[str | None, typer.Option(metavar="FILE", help="The dark reference of a lab scan.")]
White = Annotated[str | None, typer.Option(metavar="FILE", help="The white reference of a lab scan.")]
_Mask = Annotated[
    str | None, typer.Option(metavar="FILE", help="One band that is not 0 at pixels to leave out.")
]
_LATER = ("tie_points", "keep_fill", "dark", "white", "out_bands", "verbose")
"""These follow a command's other parameters, which a program may pass by position."""


def _reading(
    sensor: Annotated[str | None, typer.Option(help="The MSI's sensor, from `list sensors`.")] = None,
    bands: flags.Bands = None,
    crop: Annotated[
        bool, typer.Option("--crop", help="Read only the HSI's area of a georeferenced MSI.")
    ] = False,
    bounds: Annotated[
        str | None,
        typer.Option(metavar="LEFT BOTTOM RIGHT TOP", help="Read only this area, in the HSI's CRS."),
    ] = None,
    keep_clouds: Annotated[
        bool,
        typer.Option("--keep-clouds", help="Use pixels that a product flags as cloud, cirrus or shadow."),
    ] = False,
    hsi_mask: _Mask = None,
    msi_mask: _Mask = None,
    wavelengths: flags.Wavelengths = None,
    bad_bands: flags.BadBands = None,
    nodata: flags.Nodata = None,
    hsi_nodata: flags.Nodata = None,
    msi_nodata: flags.Nodata = None,
    hsi_band_axis: flags.BandAxis = None,
    msi_band_axis: flags.BandAxis = None,
    hsi_value_scale: flags.ValueScale = None,
    msi_value_scale: flags.ValueScale = None,
    hsi_value_offset: flags.ValueOffset = None,
    msi_value_offset: flags.ValueOffset = None,
    tie_points: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Your own matches between the images: CSV or QGIS .points."),
    ] = None,
    keep_fill: KeepFill = False,
    dark: Dark = None,
    white: White = None,
) -> None:
    """Its parameters are the flags."""


def with_reading_flags(command: Callable[..., None], order: Sequence[str] = ()) -> Callable[..., None]:
    """Put the flags in place of a command's parameter `reading`, which gets them as a dict; None if not given.

    The parameters that `order` names come first.
    """
    shared, own = inspect.signature(_reading).parameters, inspect.signature(command).parameters
    parameters = [each for name in own for each in (shared.values() if name == "reading" else [own[name]])]
    parameters.sort(key=lambda each: order.index(each.name) if each.name in order else len(order))
    parameters.sort(key=lambda each: each.name in _LATER)
    signature = inspect.Signature(parameters)

    @functools.wraps(command)
    def wrapper(*positional: Any, **named: Any) -> None:
        given = signature.bind(*positional, **named).arguments
        reading = {name: None if (value := given.pop(name, None)) is False else value for name in shared}
        command(**given, reading=reading)

    wrapper.__signature__ = signature  # type: ignore[attr-defined]
    wrapper.__annotations__ = {each.name: each.annotation for each in parameters}
    return wrapper


def join_bounds(words: list[str]) -> list[str]:
    """Let --bounds take four words, as GDAL's tools do, as well as one, as rasterio's do.

    >>> join_bounds(["--bounds", "-3", "50", "-2.5", "51", "--crop"])
    ['--bounds', '-3,50,-2.5,51', '--crop']
    """
    start = words.index("--bounds") + 1 if "--bounds" in words else len(words)
    numbers = words[start : start + 4]
    if len(numbers) == 4 and all(re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d+)?,?", word) for word in numbers):
        return [*words[:start], ",".join(numbers), *words[start + 4 :]]
    return words
