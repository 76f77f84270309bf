"""Leaving out the pixels that a product flags, and those of the user's own mask."""

from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from fresco_bench.context import Context
from fresco_bench.cube import Cube
from fresco_bench.errors import InputError
from fresco_bench.io import unread
from fresco_bench.io._sources import name_of
from fresco_bench.io.interpret import Overrides
from fresco_bench.io.pixels import Mask
from fresco_bench.io.raw import Raw
from fresco_bench.lazy import strips
from fresco_bench.system.resources import release

OWN = "in your mask"
"""The name of the user's mask among an image's flags."""
MOSTLY_MASKED = 0.5
"""Past this share the user is warned, since little is left to fit."""


def own_mask(source: Any, image: Raw, role: str, files: ExitStack) -> Mask:
    """True where a one-band image is not 0. It has the image's size, or a map with the same axes."""
    flag = f"--{role.lower()}-mask"
    name = name_of(source, f"The {role}'s mask")
    mask = files.enter_context(unread(source, name, Overrides()))
    image.files += mask.files
    pixels, shape = mask.pixels, image.pixels.shape
    if pixels.shape[2] != 1 and mask.format != "picture":
        raise InputError(
            f"{name} has {pixels.shape[2]} bands. Give {flag} one band that is not 0 where to leave out."
        )
    own, target = mask.georeference, image.georeference
    if own and target and own.upright and target.upright and _same_crs(own.crs, target.crs):
        pixels = pixels.on_grid(shape, own, target)
    elif pixels.shape[:2] != shape[:2]:
        raise InputError(
            f"{name} has shape {pixels.shape[:2]} and the {role} {shape[:2]}. Give {flag} an image of that shape, "
            "or a georeferenced one in the same CRS."
        )
    bands = list(range(pixels.shape[2]))
    return lambda rows, columns: np.nan_to_num(pixels.read(rows, columns, bands)).astype(bool).max(2)


def leave_out(cube: Cube, role: str, context: Context) -> Cube:
    """Make the flagged pixels nodata, in place."""
    if cube.flagged is not None and cube.flagged.any():
        data, band, valid = np.asanyarray(cube.data), cube.good_bands[0], 0
        for rows, strip in strips(data):
            valid += int(np.count_nonzero(np.isfinite(strip[..., band])))
            strip[cube.flagged[rows]] = np.nan
            release(data)
        share = np.count_nonzero(cube.flagged) / valid
        remedy = "--keep-clouds uses those that the product flags."
        if share == 1:
            raise InputError(
                f"Every pixel of the {role} is masked. A mask leaves out where it is not 0; {remedy}"
            )
        say = context.warn if share > MOSTLY_MASKED else context.note
        say(
            f"Masked {share:.1%} of the {role}: these pixels enter no fit, and are nodata in its result. {remedy}"
        )
    elif cube.flagged is not None:
        context.note(f"No valid pixel of the {role} is flagged or masked.")
    return replace(cube, flagged=None)


def _same_crs(first: str | None, second: str | None) -> bool:
    from rasterio.crs import CRS

    return not (first and second) or CRS.from_user_input(first) == CRS.from_user_input(second)
