"""The level 2 swaths of PACE's Ocean Color Instrument."""

from pathlib import Path

from fresco_bench.io.formats.cf import text
from fresco_bench.io.pixels import Pixels
from fresco_bench.io.raw import Raw
from fresco_bench.plugin_host.reader import Request
from fresco_plugins.readers.shared import Hdf5Reader, bits

_CLOUD_BIT = 9
"""Of `l2_flags`, where NASA calls it CLDICE, unless the file lists its flags otherwise."""


class Pace(Hdf5Reader):
    """PACE OCI level 2: surface or remote-sensing reflectance, as a swath."""

    name = "pace"
    cubes = ("geophysical_data/rhos", "geophysical_data/Rrs")

    def read(self, path: Path, request: Request) -> Raw:
        from fresco_bench.io.formats import hdf5

        raw, found = self.read_cube(path, request), hdf5.variables_of(path)
        raw.band_axis = 2
        flags = found.get("geophysical_data/l2_flags")
        if flags and flags.shape == raw.pixels.shape[:2]:
            meanings = (text(flags.attributes.get("flag_meanings")) or "").split()
            bit = meanings.index("CLDICE") if "CLDICE" in meanings else _CLOUD_BIT
            raw.flags["cloud"] = Pixels.of(flags.windowed or flags.load()).where(bits(bit))
        raw.notes.append(f"{path} is a swath with no map, so --crop and --bounds do not apply to it.")
        return raw
