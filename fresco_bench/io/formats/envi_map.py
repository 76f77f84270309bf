"""The map in an ENVI header. GDAL translates it, on a one-pixel image, since it is stricter about the rest."""

import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from rasterio.io import MemoryFile

from fresco_bench.cube import Georeference
from fresco_bench.errors import InputError
from fresco_bench.io.formats import _gdal
from fresco_bench.io.formats._envi_syntax import header_text, parse_header
from fresco_bench.io.text import read_text

_KEYS = ("map info", "projection info", "coordinate system string")
_TOLERANCE_PIXELS = 0.01


def read_map(header: Mapping[str, str]) -> Georeference | None:
    entries: dict[str, object] = {"samples": 1, "lines": 1, "bands": 1, "data type": 1}
    entries |= {key: f"{{{' '.join(header[key].split())}}}" for key in _KEYS if key in header}
    with _gdal.quiet_gdal(), MemoryFile(header_text(entries).encode(), filename="map.hdr") as text:
        folder = text.name.split("/")[2]
        with MemoryFile(bytes(16), dirname=folder, filename="map.img") as image, image.open() as dataset:
            return _gdal.georeference_of(dataset)


def map_entries(where: Georeference, shape: Sequence[int]) -> dict[str, str]:
    """The header's entries for this map. It is refused if they would put the image somewhere else."""
    with tempfile.TemporaryDirectory() as folder:
        with _gdal.created(Path(folder, "map.img"), "ENVI", (1, 1, 1), where):
            pass
        header = parse_header(read_text(Path(folder, "map.hdr")))
    back = read_map(header) or Georeference((1, 0, 0, 0, 1, 0))
    corners = np.array([[0, 0, shape[0]], [0, shape[1], 0], [1, 1, 1]])
    if np.abs(np.linalg.solve(where.matrix, back.matrix @ corners) - corners).max() > _TOLERANCE_PIXELS:
        raise InputError(
            "An ENVI header cannot hold this grid, which is sheared, mirrored, or rotated with unequal pixels. "
            "Write GeoTIFF instead: --format geotiff."
        )
    return {key: f"{{{header[key]}}}" for key in _KEYS if key in header}
