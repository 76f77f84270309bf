"""EXIF orientation: a camera stores a photograph as its sensor lay, and says how viewers are to turn it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fresco_bench.io.raw import Raw, window_of

_TAG = 0x112
_FLIPS = {2: (0, 1), 3: (1, 1), 4: (1, 0), 5: (0, 0), 6: (1, 0), 7: (1, 1), 8: (0, 1)}
"""Whether the stored rows and columns are reversed. From 5 on, they are then swapped."""


def stated_by(path: Path, dataset: Any) -> int:
    """GDAL gives it only for JPEG. Pillow's classes read the header alone."""
    with suppress(OSError, SyntaxError, ValueError):
        if dataset.driver not in ("GTiff", "PNG") or not isinstance(path, Path):
            return int(dataset.tags().get("EXIF_Orientation", 1))
        if dataset.count > 4:
            return 1
        from PIL import Image, PngImagePlugin, TiffImagePlugin

        if dataset.driver == "GTiff":
            with TiffImagePlugin.TiffImageFile(path) as tiff:
                return int(tiff.tag_v2.get(_TAG, 1))
        with PngImagePlugin.PngImageFile(path) as png:
            tags = Image.Exif()
            tags.load(png.info.get("exif", b""))
            return int(tags.get(_TAG, 1))
    return 1


def upright(raw: Raw, orientation: int) -> Raw:
    if orientation not in _FLIPS:
        return raw
    pixels, swapped = raw.pixels, orientation >= 5

    def turned(read: Callable[..., np.ndarray], rows: slice, columns: slice, *bands: list[int]) -> np.ndarray:
        flips, spans = _FLIPS[orientation], (columns, rows) if swapped else (rows, columns)
        window = (
            slice(side - span.stop, side - span.start) if flip else span
            for span, side, flip in zip(spans, pixels.shape, flips, strict=False)
        )
        values = np.flip(read(*window, *bands), tuple(np.flatnonzero(flips)))
        return values.swapaxes(0, 1) if swapped else values

    def sides(stored: tuple[int, int, int]) -> tuple[int, int, int]:
        return (stored[1], stored[0], stored[2]) if swapped else stored

    return replace(
        raw,
        stored=replace(
            pixels, shape=sides(pixels.shape), block=sides(pixels.block), read=partial(turned, pixels.read)
        ),
        valid=None if raw.valid is None else partial(turned, partial(window_of, raw.valid)),
        notes=[*raw.notes, f"{raw.files[0]}: turned upright, by its EXIF orientation {orientation}."],
    )
