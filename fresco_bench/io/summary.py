"""What `info` says of a cube."""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from fresco_bench.cube import Cube
from fresco_bench.errors import InputError
from fresco_bench.io import read_pixels
from fresco_bench.io._address import Address
from fresco_bench.io.bands import runs
from fresco_bench.io.raw import MOST_VALUES, Raw
from fresco_bench.system.strict_json import FORMAT_VERSION, plain

LARGEST_SURVEYED = 10 * MOST_VALUES
"""No product has more values, so a header that claims them is refused."""
LARGEST_FETCHED = 2**26
"""Of a remote image with more values, only a window is fetched."""
WINDOW_SIDE = 256


def survey(raw: Raw, name: str) -> dict[str, Any]:
    """The summary of an unread image. Of one too large to read, the values are those of a window."""
    shape, remote = raw.pixels.shape, any(isinstance(file, Address) for file in raw.files)
    if not (LARGEST_FETCHED if remote else MOST_VALUES) < math.prod(shape) <= LARGEST_SURVEYED:
        return summarise(read_pixels(raw, name))
    for places in itertools.product((2, 1, 3), repeat=2):
        rows, columns = (
            slice(start := place * max(side - WINDOW_SIDE, 0) // 4, min(start + WINDOW_SIDE, side))
            for place, side in zip(places, shape, strict=False)
        )
        try:
            window = summarise(read_pixels(raw.part((rows, columns)), name))
        except InputError as error:  # It may hold only nodata.
            fault = error
            continue
        note = (
            f"{name} is too large to read whole, so its values and bad bands are those of rows {rows.start} to "
            f"{rows.stop - 1} and columns {columns.start} to {columns.stop - 1}. "
            "`fuse --crop` or `--bounds` reads a part."
        )
        whole = {"shape": shape, "georeference": raw.georeference and asdict(raw.georeference)}
        unknown = {"nodata_pixels": None, "flagged_pixels": None, "sampled": True}
        return window | plain(whole) | unknown | {"notes": [*window["notes"], note]}
    raise fault


def summarise(cube: Cube) -> dict[str, Any]:
    data = np.asarray(cube.data)
    copied = (
        "format",
        "shape",
        "wavelengths_nm",
        "widths_nm",
        "band_names",
        "bad_bands",
        "units",
        "sensor",
        "notes",
    )
    return plain(
        {
            "format_version": FORMAT_VERSION,
            "files": [str(file) for file in cube.files],
            **{name: getattr(cube, name) for name in copied},
            "nodata_pixels": int((~cube.valid).sum()),
            "flagged_pixels": None if cube.flagged is None else int(cube.flagged.sum()),
            "range": [np.fmin.reduce(data, None), np.fmax.reduce(data, None)],
            "georeference": cube.georeference and asdict(cube.georeference),
        }
    )


def lines(summary: dict[str, Any]) -> Iterator[str]:
    wavelengths, where = summary["wavelengths_nm"], summary["georeference"]
    (low, high), flagged = summary["range"], summary.get("flagged_pixels")
    facts = {
        "Format": summary["format"],
        "Shape": "{} rows, {} columns, {} bands".format(*summary["shape"]),
        **({"Sensor": summary["sensor"]} if summary.get("sensor") else {}),
        "Wavelengths": f"{min(wavelengths):.1f} to {max(wavelengths):.1f} nm" if wavelengths else "none",
        "Bad bands": f"{runs(summary['bad_bands'])} (from 0)" if summary["bad_bands"] else "none",
        "Nodata": f"{summary['nodata_pixels'] or 0:,} pixels",
        "Clouds": "no flags" if flagged is None else f"{flagged:,} pixels of cloud, cirrus or shadow",
        "Values": f"{low:g} to {high:g} {summary['units'] or ''}".strip(),
        "Map": _place(**where) if where else "none",
    }
    facts |= dict.fromkeys(("Nodata", "Clouds") if summary.get("sampled") else (), "not counted")
    yield from (f"{name:<12} {value}" for name, value in facts.items())
    yield from (f"Note: {note}" for note in summary["notes"])


def _place(transform: list[float], crs: str | None) -> str:
    a, b, x, d, e, y = transform
    name = re.sub(r'^\w+\["([^"]*)".*', r"\1", crs or "unknown CRS", flags=re.DOTALL)
    return f"{name}; pixels of {np.hypot(a, d):g} x {np.hypot(b, e):g}; corner at {x:.10g}, {y:.10g}"
