"""Harmonized Landsat and Sentinel-2, version 2: L30 has Landsat 8's band numbers, and S30 Sentinel-2's."""

import re
from collections.abc import Sequence
from pathlib import Path

from fresco_bench.io.names import matching
from fresco_bench.io.raw import Raw
from fresco_plugins.readers.shared import BandFilesReader, bits, first, holds_counts, stack_reflective

FMASK_BITS: dict[str, tuple[int, ...]] = {"cloud": (1,), "cirrus": (0,), "shadow": (3,)}


class Hls(BandFilesReader):
    """HLS L30 and S30 surface reflectance, with the clouds of Fmask."""

    name = "hls"

    def band_files(self, folder: Path) -> list[Path]:
        return matching(folder, r"HLS\.[LS]30\..*\.B\d[\dA](\.\w+)?\.tiff?")

    def read_bands(self, folder: Path, files: list[Path], wanted: Sequence[str] | None) -> Raw:
        from fresco_bench.io.formats import raster

        landsat = ".L30." in files[0].name.upper()
        sensor, atmospheric = ("landsat-8", ["B9"]) if landsat else ("hls-s30", ["B9", "B10"])
        raw = stack_reflective(folder, files, wanted, sensor, atmospheric)
        if holds_counts(raw):
            raw.gains = 1e-4
        raw.nodata, raw.units = -9999, "reflectance"
        granule = re.split(r"(?i)\.B\d[\dA]\.", raw.files[0].name)[0]
        if file := first(folder, re.escape(granule) + r"\.Fmask(\.\w+)?\.tiff?"):
            fmask = raster.layer(file, raw)
            raw.flags = {name: fmask.where(bits(*positions)) for name, positions in FMASK_BITS.items()}
        else:
            raw.notes.append(f"Found no Fmask in {folder}, so its clouds are unknown.")
        return raw
