"""EMIT: a swath, and a look-up table (GLT) that names the swath pixel for each cell of the map."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from fresco_bench.cube import Georeference
from fresco_bench.io.formats.cf import text
from fresco_bench.io.pixels import Pixels
from fresco_bench.io.raw import Raw
from fresco_bench.plugin_host.reader import Request
from fresco_plugins.readers.shared import Hdf5Reader, first

_TABLES = ("location/glt_y", "location/glt_x")
_PIECE_SIDE = 128
"""The swath lies askew on the map, so square pieces of the map need less of it than strips do."""


class Emit(Hdf5Reader):
    """EMIT reflectance or radiance, put on its map grid, with the clouds of its mask file."""

    name = "emit"
    cubes = ("reflectance", "radiance")

    def recognises(self, path: Path) -> bool:
        if not super().recognises(path):
            return False
        from fresco_bench.io.formats import hdf5

        return set(_TABLES) <= set(hdf5.names_in(path)) and "geotransform" in hdf5.attributes_of(path)

    def read(self, path: Path, request: Request) -> Raw:
        from fresco_bench.io.formats import hdf5

        raw, found, facts = self.read_cube(path, request), hdf5.variables_of(path), hdf5.attributes_of(path)
        swath = found[str(self.cube_in(path))].shape[:2]
        raw.band_axis = 2
        if raw.pixels.shape[:2] != swath:
            return raw
        # The tables count from 1, and hold 0 where the map is empty.
        rows, columns = (np.nan_to_num(found[name].load()).astype(np.int32) - 1 for name in _TABLES)

        def on_map(pixels: Pixels, fill: float) -> Pixels:
            return replace(
                pixels.taken(rows, columns, fill), block=(_PIECE_SIDE, _PIECE_SIDE, pixels.shape[2])
            )

        raw.nodata = -9999 if raw.nodata is None else raw.nodata
        raw.stored = on_map(raw.pixels, raw.nodata)
        c, a, b, f, d, e = map(float, facts["geotransform"])
        raw.georeference = Georeference((a, b, c, d, e, f), text(facts.get("spatial_ref")) or "EPSG:4326")
        raw.notes.append(f"{path}: put the swath of {swath[0]} x {swath[1]} pixels on its map grid.")
        scene = re.search(r"\d{8}T\d{6}.*", path.stem, re.IGNORECASE)
        file = first(path.parent, rf"EMIT_L2A_MASK.*{re.escape(scene[0]) if scene else ''}\.nc")
        masks = hdf5.variables_of(file) if file else {}
        if not file or "mask" not in masks or masks["mask"].shape[:2] != swath:
            raw.notes.append(
                f"Found no EMIT_L2A_MASK file of this scene beside {path}, so its clouds are unknown."
            )
            return raw
        raw.files.append(file)
        layers = on_map(Pixels.of(masks["mask"].windowed or masks["mask"].load()), 0)
        for band, name in enumerate(masks["sensor_band_parameters/mask_bands"].load()):
            if flag := re.fullmatch("(cloud|cirrus) flag", str(text(name)).lower()):
                raw.flags[flag[1]] = layers.where(lambda values: values == 1, band)
        return raw
