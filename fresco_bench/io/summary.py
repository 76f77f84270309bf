"""What `info` says of a cube."""

import re
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from fresco_bench.cube import Cube
from fresco_bench.io.bands import runs
from fresco_bench.system.strict_json import FORMAT_VERSION, plain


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
        "Nodata": f"{summary['nodata_pixels']:,} pixels",
        "Clouds": "no flags" if flagged is None else f"{flagged:,} pixels of cloud, cirrus or shadow",
        "Values": f"{low:g} to {high:g} {summary['units'] or ''}".strip(),
        "Map": _place(**where) if where else "none",
    }
    yield from (f"{name:<12} {value}" for name, value in facts.items())
    yield from (f"Note: {note}" for note in summary["notes"])


def _place(transform: list[float], crs: str | None) -> str:
    a, b, x, d, e, y = transform
    name = re.sub(r'^\w+\["([^"]*)".*', r"\1", crs or "unknown CRS", flags=re.DOTALL)
    return f"{name}; pixels of {np.hypot(a, d):g} x {np.hypot(b, e):g}; corner at {x:.10g}, {y:.10g}"
