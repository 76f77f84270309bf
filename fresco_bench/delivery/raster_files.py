"""The files of one fusion."""

import logging
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
from PIL import Image as Pillow

from fresco_bench.context import Context
from fresco_bench.cube import Cube
from fresco_bench.io import FORMATS, _writer, previews
from fresco_bench.io.packing import FLOAT32, Packing
from fresco_bench.lazy import Image, LazyImage

logger = logging.getLogger("fresco_bench.progress")

LONG_JOB_BYTES = 2**28
"""From this size on, a job says what it will write and shows its progress."""
REPORT_SECONDS = 10
"""Between lines of progress, where there is no terminal to draw a bar on."""


def write_sri(
    folder: Path,
    name: str,
    cube: Cube,
    format: str,
    packing: Packing = FLOAT32,
    context: Context | None = None,
) -> None:
    """Write the cube and its preview. Each strip of a lazy image is computed once, in order."""
    good, step = cube.good_bands, -(-max(cube.shape[:2]) // previews.PREVIEW_SIDE)
    wavelengths = None if cube.wavelengths_nm is None else cube.wavelengths_nm[good]
    shown = good[list(previews.rgb_bands(wavelengths, len(good)))]
    rows, columns, bands = cube.shape
    file, seen = f"{name}{FORMATS[format]}", []
    long = 4 * rows * columns * bands >= LONG_JOB_BYTES
    progress = _progress(f"Writing {file}", rows, context if long else None)

    def read_rows(start: int, stop: int) -> np.ndarray:
        strip = cube.data[start:stop]
        seen.append(strip[-start % step :: step, ::step][..., shown])
        list(islice(progress, stop - start + (stop == rows)))  # The step past the last row ends the bar.
        if stop == rows and long and format == "cog":
            logger.info(
                f"Compressing {file} and making its overviews, which takes longer than writing it did."
            )
        return strip

    lazy = replace(cube, data=LazyImage((rows, columns, bands), read_rows))
    _writer(format)(folder / file, lazy, packing)
    previews.save_preview(folder / f"{name}.png", np.concatenate(seen), (0, 1, 2))
    if packing.clipped and context:
        context.warn(
            f"{packing.clipped:,} values of {file} exceed int16 and were clipped. float32 keeps them."
        )


def write_map(
    folder: Path, name: str, values: Image, like: Cube, format: str, units: str | None = None
) -> None:
    """Write a float32 map on the grid of a result: `(rows, columns)`, or a lazy image of one band."""

    def read_rows(start: int, stop: int) -> np.ndarray:
        return np.atleast_3d(values[start:stop])

    data = LazyImage((values.shape[0], values.shape[1], 1), read_rows)
    cube = Cube(data, band_names=(name,), georeference=like.georeference, units=units)
    _writer(format)(folder / f"{name}{FORMATS[format]}", cube, FLOAT32)


def write_observed(folder: Path, observed: np.ndarray, hsi_sri: Cube, format: str) -> None:
    """Write the mask as a one-band cube on the HSR grid, and as a picture."""
    write_map(folder, "observed", observed, hsi_sri, format)
    Pillow.fromarray(observed).save(folder / "observed.png")


def _progress(description: str, rows: int, context: Context | None) -> Iterator[int]:
    """A step for each row: with a bar on a terminal, and with a line now and then in a log."""
    if context and context.show_progress and sys.stderr.isatty():
        return context.steps(description, rows)
    started = time.monotonic()

    def logged() -> Iterator[int]:
        due = started + REPORT_SECONDS
        for row in range(rows):
            if context and context.show_progress and (now := time.monotonic()) >= due:
                left = (now - started) * (rows - row - 1) / (row + 1)
                logger.info(f"{description}: {row / rows:.0%}, about {left:.0f} s left.")
                due = now + REPORT_SECONDS
            yield row

    return logged()
