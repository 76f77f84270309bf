"""Whether tiles can be one mosaic: the same bands, and values and pixels of one scale."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import PurePath

import numpy as np
from rasterio.crs import CRS

from fresco_bench.errors import InputError
from fresco_bench.io import sensors
from fresco_bench.io.names import band_of
from fresco_bench.io.raw import Raw

SAME_BAND = 0.015
"""Of the wavelength. Sentinel-2A's and 2B's bands differ by up to half of this, and B8 and B8A by twice."""
SAME_PIXEL_SIZE = 0.25
"""Drones' flights and neighbouring projections differ by less; a product's other resolutions by more."""
OTHER_UNITS = 100
"""Snow is about 40 times as bright as water, and bytes are 255 times reflectances."""


def system_of(tile: Raw, name: str) -> CRS | None:
    if tile.georeference is None:
        raise InputError(
            f"{name} is not georeferenced, so it has no place in a mosaic. Name one image alone."
        )
    return CRS.from_user_input(tile.georeference.crs) if tile.georeference.crs else None


def reconciled(tile: Raw, name: str, first: Raw, first_name: str) -> Raw:
    """The tile with its bands in the order of the first's."""
    count, expected = tile.pixels.shape[2], first.pixels.shape[2]
    if count != expected:
        raise _refusal(
            name, first_name, f"they have {count} and {expected} bands", "pick the same with --bands"
        )
    sensor = first.sensor or tile.sensor
    own, wanted = (
        [sensors.own_key(band, sensor) for band in each.band_names or ()] for each in (tile, first)
    )
    if own != wanted and sorted(own) == sorted(wanted) and len(set(own)) == count:
        tile = tile.part(bands=[own.index(key) for key in wanted])
    elif own != wanted and sensors.telling(tile.band_names) and sensors.telling(first.band_names):
        listed = " and ".join(", ".join(each.band_names or ()) for each in (tile, first))
        raise _refusal(name, first_name, f"their bands are {listed}", "pick the same with --bands")
    if tile.wavelengths is not None and first.wavelengths is not None:
        order = np.argsort(tile.wavelengths)[np.argsort(np.argsort(first.wavelengths))]
        if not np.allclose(tile.wavelengths[order], first.wavelengths, SAME_BAND):
            raise _refusal(name, first_name, "their bands have other wavelengths", "fuse with each in turn")
        tile = tile.part(bands=order.tolist())
    kinds = [_kind_of_values(each) for each in (tile, first)]
    if tile.units and first.units and tile.units.lower() != first.units.lower():
        kinds = [tile.units, first.units]
    elif "floating-point values" in kinds:  # These may be anything, so `Levels` judges them.
        return tile
    if kinds[0] != kinds[1]:
        raise _refusal(name, first_name, "they hold " + " and ".join(kinds), "convert them to one scale")
    return tile


def refuse_bands(tiles: Sequence[Raw], names: Sequence[str]) -> None:
    """The files of one scene's bands would pass for tiles that cover each other."""
    bands = {band_of(PurePath(name).stem) for name in names}
    if len(bands) > 1 and None not in bands and all(tile.pixels.shape[2] == 1 for tile in tiles):
        raise InputError(
            f"{names[0]} and {names[1]} are bands, not tiles. Name their folder, and pick from it with --bands."
        )


def check_pixel_size(ratio: float, name: str, first_name: str) -> None:
    if not abs(np.log(ratio)) < np.log1p(SAME_PIXEL_SIZE):
        cause = f"its pixels are {ratio:.3g} times as large"
        raise _refusal(name, first_name, cause, "resample them to one size with gdalwarp")


@dataclass
class Levels:
    """Sees the tiles' values as they are read, since no header tells counts from reflectances."""

    seen: dict[str, float] = field(default_factory=dict)

    def compare(self, name: str, values: np.ndarray) -> None:
        if name in self.seen:
            return
        sample = np.abs(values[:: 1 + len(values) // 64, :: 1 + values.shape[1] // 64])
        if (sample > 0).any():
            self.seen[name] = level = float(np.quantile(sample[sample > 0], 0.9))
            for other, its in self.seen.items():
                if not 1 / OTHER_UNITS < level / its < OTHER_UNITS:
                    cause = f"their values are about {level:,.4g} and {its:,.4g}"
                    raise _refusal(name, other, cause, "convert them to one scale")


def _kind_of_values(tile: Raw) -> str:
    if tile.pixels.dtype.kind == "f":
        return "floating-point values"
    if not tile.unscaled:
        return "scaled values"
    return "bytes" if tile.pixels.dtype.itemsize == 1 else "counts without a scale"


def _refusal(name: str, other: str, cause: str, remedy: str) -> InputError:
    return InputError(
        f"{name} and {other} cannot be one mosaic: {cause}. Name only one of them, or {remedy}."
    )
