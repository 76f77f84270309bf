"""Landsat 4 to 9 at levels 1 and 2, as USGS gives it: a GeoTIFF per band, and an MTL file."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fresco_bench import InputError
from fresco_bench.io.names import band_of, matching
from fresco_bench.io.raw import Raw
from fresco_bench.io.sensors import own_key
from fresco_bench.io.text import read_text
from fresco_plugins.readers.shared import BandFilesReader, bits, first, holds_counts, stack_reflective

_SCENE = re.compile(
    r"L([COTEM])(?:0([4-9])_L[12]\w\w_\d{6}(?:_\d{8}){0,2}(?:_0\d_\w\w)?|([4-9])\d{13}[A-Z]{3}\d\d)", re.I
)
_MTL = r"(.*_)?MTL\.(txt|xml|json)"
LEVEL_2_GAIN, LEVEL_2_BIAS = 2.75e-5, -0.2
QUALITY_BITS: dict[str, dict[str, tuple[int, ...]]] = {
    "QA_PIXEL": {"cloud": (3,), "cirrus": (2,), "shadow": (4,)},
    "BQA": {"cloud": (4,), "cirrus": (11, 12), "shadow": (7, 8)},
}
"""Of collections 2 and 1. A pair of bits is a confidence, which is high if both are set."""


class Landsat(BandFilesReader):
    """Landsat 4 to 9: the reflective bands, as surface or top-of-atmosphere reflectance."""

    name = "landsat"
    metadata = _MTL

    def band_files(self, folder: Path) -> list[Path]:
        # Landsat 7 has a gap mask, GM, for each band.
        images = [path for path in matching(folder, r"(?!.*_GM_).*\.tiff?") if band_of(path.stem)]
        named = [path for path in images if _SCENE.match(path.name)]
        # Some catalogues name the files by colour alone.
        return named or (images if images and _scene(folder, images) else [])

    def read_bands(self, folder: Path, files: list[Path], wanted: Sequence[str] | None) -> Raw:
        if len({match[0].upper() for path in files if (match := _SCENE.match(path.name))}) > 1:
            raise InputError(f"{folder} holds several Landsat scenes. Give each scene its own folder.")
        scene = _scene(folder, files)
        assert scene is not None
        sensor = "landsat-mss" if scene[1].upper() == "M" else f"landsat-{scene[2] or scene[3]}"
        raw = stack_reflective(folder, files, wanted, sensor, ["B8", "B9"])
        raw.nodata, surface = 0, "_L2" in scene[0].upper()
        own = f"({re.escape(scene[0])}_(.*_)?)?"
        mtl = first(folder, own + r"MTL\.txt") or first(folder, own + r"MTL\.(xml|json)")
        if mtl is None:
            outcome = "the usual scale of level 2 is taken" if surface else "the values stay counts"
            raw.notes.append(f"Found no {scene[0]}_MTL.txt in {folder}, so {outcome}.")
        else:
            raw.files.append(mtl)
        if holds_counts(raw) and surface:
            raw.gains, raw.biases, raw.units = LEVEL_2_GAIN, LEVEL_2_BIAS, "reflectance"
        elif holds_counts(raw) and mtl:
            _calibrate(raw, mtl)
        _add_flags(raw, folder, own, collected=scene[2] is not None)
        return raw


def _scene(folder: Path, files: list[Path]) -> re.Match[str] | None:
    """The scene's identifier, from the name of a band or from within the MTL."""
    if match := _SCENE.match(files[0].name):
        return match
    mtl = first(folder, _MTL)
    return _SCENE.search(read_text(mtl).partition("LANDSAT_PRODUCT_ID")[2]) if mtl else None


def _calibrate(raw: Raw, mtl: Path) -> None:
    """Top-of-atmosphere reflectance is (M count + A) / sin(sun elevation). Old files give only radiance."""
    values = dict(re.findall(r'(\w+)(?:"?\s*[=:]\s*"?|>)([-+]?\d[\d.]*(?:[eE][-+]?\d+)?)', read_text(mtl)))
    numbers = [own_key(name, raw.sensor)[1:] for name in raw.band_names or ()]
    sun = np.sin(np.radians(float(values.get("SUN_ELEVATION", 0))))
    for quantity, divisor, units in (("REFLECTANCE", sun, "reflectance"), ("RADIANCE", 1, "W/(m2 sr um)")):
        keys = [[f"{quantity}_{term}_BAND_{number}" for number in numbers] for term in ("MULT", "ADD")]
        if divisor > 0 and all(key in values for row in keys for key in row):
            raw.gains, raw.biases = np.array([[values[key] for key in row] for row in keys], float) / divisor
            raw.units = units
            raw.notes.append(f"{mtl}: level 1, so the values are top-of-atmosphere {quantity.lower()}.")
            return
    raw.notes.append(f"{mtl} gives no gains for these bands, so the values stay counts.")


def _add_flags(raw: Raw, folder: Path, own: str, collected: bool) -> None:
    from fresco_bench.io.formats import raster

    for name, flags in QUALITY_BITS.items():
        # Before the collections, BQA had other bits.
        if collected and (file := first(folder, rf"{own}{name}\.tiff?")):
            quality = raster.layer(file, raw)
            raw.flags = {flag: quality.where(bits(*positions)) for flag, positions in flags.items()}
            return
    raw.notes.append(f"Found no QA_PIXEL in {folder}, so its clouds are unknown.")
