"""The files of one fusion."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image as Pillow

from fresco_bench import pictures
from fresco_bench.cube import Cube
from fresco_bench.io import FORMATS, write_cube
from fresco_bench.lazy import LazyImage


def write_sri(folder: Path, name: str, cube: Cube, format: str) -> None:
    """Write the cube and its preview in one pass over a lazy image."""
    good, step = cube.good_bands, -(-max(cube.shape[:2]) // pictures.PREVIEW_SIDE)
    wavelengths = None if cube.wavelengths_nm is None else cube.wavelengths_nm[good]
    shown = good[list(pictures.rgb_bands(wavelengths, len(good)))]
    seen: dict[int, np.ndarray] = {}

    def read_rows(start: int, stop: int) -> np.ndarray:
        strip = cube.data[start:stop]
        seen[start] = strip[-start % step :: step, ::step][..., shown]
        return strip

    rows, columns, bands = cube.shape
    write_cube(
        folder / f"{name}{FORMATS[format]}", replace(cube, data=LazyImage((rows, columns, bands), read_rows))
    )
    pictures.save_preview(
        folder / f"{name}.png", np.concatenate([seen[row] for row in sorted(seen)]), (0, 1, 2)
    )


def write_observed(folder: Path, observed: np.ndarray, hsi_sri: Cube, format: str) -> None:
    """Write the mask as a one-band cube on the HSR grid, and as a picture."""
    mask = Cube(
        observed[..., None].astype(np.float32), band_names=("observed",), georeference=hsi_sri.georeference
    )
    write_cube(folder / f"observed{FORMATS[format]}", mask)
    Pillow.fromarray(observed).save(folder / "observed.png")
