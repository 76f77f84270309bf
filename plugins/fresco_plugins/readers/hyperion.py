"""EO-1 Hyperion at level 1, as USGS gives it: a GeoTIFF per band."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fresco_bench.io.names import matching
from fresco_bench.io.raw import Raw
from fresco_bench.io.sensor_bands import HYPERION_VNIR_BANDS, hyperion_wavelengths
from fresco_plugins.readers.shared import BandFilesReader, holds_counts

LAST_VNIR_BAND = HYPERION_VNIR_BANDS


class Hyperion(BandFilesReader):
    """Hyperion radiance, with nominal wavelengths."""

    name = "hyperion"
    metadata = r"EO1H.*_MTL.*\.TXT"

    def band_files(self, folder: Path) -> list[Path]:
        return matching(folder, r"EO1H.*_B\d{1,3}(_\w+)?\.TIFF?")

    def read_bands(self, folder: Path, files: list[Path], wanted: Sequence[str] | None) -> Raw:
        from fresco_bench.io.formats.folder import by_band, stack

        raw = stack(folder, by_band(files), wanted)
        numbers = np.array([int(name[1:]) for name in raw.band_names or ()])
        visible = numbers <= LAST_VNIR_BAND
        raw.wavelengths = hyperion_wavelengths(numbers)
        raw.wavelength_unit, raw.nodata = "nm", 0
        if holds_counts(raw):
            raw.gains, raw.units = np.where(visible, 1 / 40, 1 / 80), "W/(m2 sr um)"
        return raw
