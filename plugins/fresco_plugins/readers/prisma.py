"""PRISMA: two spectrometers and a panchromatic camera in one HDF-EOS5 file."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fresco_bench import InputError
from fresco_bench.cube import Georeference
from fresco_bench.io.formats.cf import Variables
from fresco_bench.io.pixels import Pixels
from fresco_bench.io.raw import Raw
from fresco_bench.plugin_host.reader import Request
from fresco_plugins.readers.shared import Hdf5Reader

PIXEL_METRES = 30
PAN_NM = (400, 700)
_PAN = ".*_PCO/Data Fields/Cube"


class Prisma(Hdf5Reader):
    """PRISMA at levels 1 and 2. As the MSI, the same file gives its panchromatic band."""

    name = "prisma"
    cubes = (".*_HCO/Data Fields/VNIR_Cube",)

    def read(self, path: Path, request: Request) -> Raw:
        from fresco_bench.io.formats import hdf5

        found, facts = hdf5.variables_of(path), hdf5.attributes_of(path)
        panchromatic = re.fullmatch(_PAN, request.variable) if request.variable else request.multispectral
        if (request.variable and not panchromatic) or "List_Cw_Vnir" not in facts:
            return hdf5.read(path, request.variable, request.multispectral)
        raw = _spectrometers(path, found, facts)
        coarse = raw.pixels.shape
        if panchromatic:
            raw = _panchromatic(path, found, facts)
        if clouds := _find(found, ".*_HCO/Data Fields/Cloud_Mask"):
            raw.flags["cloud"] = clouds.on_grid(raw.pixels.shape).where(lambda values: values == 1)
        if "Epsg_Code" not in facts:
            raw.notes.append(f"{path} is a swath with no map. Level 2D has one.")
            return raw
        # The corner that the file states is the centre of a spectrometer's pixel.
        east, north = (
            float(np.ravel(facts[f"Product_ULcorner_{axis}"])[0]) for axis in ("easting", "northing")
        )
        size = PIXEL_METRES / round(raw.pixels.shape[1] / coarse[1])
        transform = (size, 0, east - PIXEL_METRES / 2, 0, -size, north + PIXEL_METRES / 2)
        raw.georeference = Georeference(transform, f"EPSG:{int(np.ravel(facts['Epsg_Code'])[0])}")
        return raw


def _spectrometers(path: Path, found: Variables, facts: Mapping[str, Any]) -> Raw:
    """Each is stored as (rows, bands, columns), from long to short wavelengths, with unused bands at 0 nm."""
    parts, lists = [], []
    for side in ("Vnir", "Swir"):
        if cube := _find(found, f".*_HCO/Data Fields/{side.upper()}_Cube"):
            centres, widths = facts[f"List_Cw_{side}"], facts[f"List_Fwhm_{side}"]
            order = [int(band) for band in np.argsort(centres) if centres[band] > 0]
            parts.append(cube.part(slice(0, cube.shape[0]), slice(0, cube.shape[1]), order))
            lists.append(
                [centres[order], widths[order], *np.outer(_scaling(facts, side), np.ones(len(order)))]
            )
    centres, widths, gains, biases = np.concatenate(lists, 1)
    raw = Raw(Pixels.joined(parts), "hdf5", [path], gains=gains, biases=biases, nodata=0)
    raw.wavelengths, raw.widths, raw.wavelength_unit = centres, widths, "nm"
    return raw


def _panchromatic(path: Path, found: Variables, facts: Mapping[str, Any]) -> Raw:
    if (pixels := _find(found, _PAN)) is None:
        raise InputError(
            f"{path} has no panchromatic band to be the MSI. Order it with the product, or name another MSI."
        )
    gain, bias = _scaling(facts, "Pan")
    raw = Raw(pixels, "hdf5", [path], gains=gain, biases=bias, nodata=0, band_names=("pan",))
    raw.wavelengths, raw.widths, raw.wavelength_unit = np.mean([PAN_NM], 1), np.diff(PAN_NM), "nm"
    raw.notes.append(f"{path}: read the panchromatic band.")
    return raw


def _find(found: Variables, pattern: str) -> Pixels | None:
    arrays = (item.windowed for name, item in found.items() if re.fullmatch(pattern, name))
    return next((Pixels.of(array, band_axis=1) for array in arrays if array), None)


def _scaling(facts: Mapping[str, Any], side: str) -> tuple[float, float]:
    def fact(name: str) -> float:
        return float(np.ravel(facts[name])[0])

    if f"L2Scale{side}Min" in facts:
        low, high = fact(f"L2Scale{side}Min"), fact(f"L2Scale{side}Max")
        return (high - low) / 65535, low
    return 1 / fact(f"ScaleFactor_{side}"), -fact(f"Offset_{side}")
