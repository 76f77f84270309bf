"""Wavelengths, widths and bad bands of a GDAL raster, wherever common software puts them."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fresco_bench.io.formats._envi_header import add_sidecar
from fresco_bench.io.raw import Raw

_DOMAINS = (None, "ENVI", "IMAGERY")


def describe(raw: Raw, dataset: Any, bands: Sequence[int]) -> None:
    """Take each fact from the tags of these bands, else from the file's lists, else from a header beside it."""
    whole, each = _tags(dataset, 0), [_tags(dataset, band + 1) for band in bands]

    def find(*keys: str) -> np.ndarray | None:
        for key in keys:
            for cells in (
                [tags.get(key, "") for tags in each],
                re.findall(r"[^\s,{}\[\]]+", whole.get(key, "")),
            ):
                try:
                    values = np.array(cells, float)
                except ValueError:
                    continue
                if len(values) == len(bands):
                    padded = np.zeros(dataset.count)
                    padded[list(bands)] = values
                    return padded
        return None

    raw.wavelengths, raw.widths = (
        find("wavelength", "wavelengths", "center_wavelength"),
        find("fwhm", "bandwidth"),
    )
    units = whole | each[0]
    raw.wavelength_unit = units.get("wavelength_units", units.get("wavelength_unit"))
    if raw.wavelengths is None and (centres := find("central_wavelength_um")) is not None:
        raw.wavelengths, raw.widths, raw.wavelength_unit = centres, find("fwhm_um"), "um"
    if (usable := find("bbl", "good_wavelengths")) is not None:
        raw.good_bands = usable != 0
    if isinstance(raw.files[0], Path):
        add_sidecar(raw, raw.files[0])


def _tags(dataset: Any, index: int) -> dict[str, str]:
    found = (dataset.tags(index, domain) for domain in reversed(_DOMAINS))
    return {key.lower().replace(" ", "_"): value for tags in found for key, value in tags.items()}
