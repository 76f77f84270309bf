"""Ways to make a few broad bands from many narrow ones."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from fresco_bench import options
from fresco_bench.errors import InputError, UnavailableError
from fresco_bench.plugin import SpectralDegradation
from fresco_bench.scene import Scene
from fresco_bench.system.folders import data_folder

_NIKON_D700 = (
    (2, 1, 1, 1, 1, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 2, 6, 11, 17, 21, 22, 21, 20, 20, 19, 19, 18, 18, 17, 17),
    (1, 1, 1, 1, 1, 1, 2, 4, 6, 8, 11, 16, 19, 21, 20, 18, 16, 14, 11, 7, 5, 3, 2, 2, 1, 1, 2, 2, 2, 2, 2),
    (7, 10, 15, 19, 25, 29, 30, 29, 27, 22, 16, 9, 2, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1),
)  # fmt: skip
"""Red, green and blue, from 400 to 700 nm in steps of 10."""


class Blocks(SpectralDegradation):
    """Averages adjacent bands in near-equal blocks."""

    name = "blocks"

    class Options(options.Options):
        bands: int = Field(15, ge=1)
        """The number of MSI bands."""

    def response(self, scene: Scene) -> np.ndarray:
        count, bands = self.options.bands, scene.data.shape[2]
        if count > bands:
            raise InputError(
                f"{scene.name} has {bands} bands, too few for {count} MSI bands. Give a smaller --msi-bands."
            )
        response = np.zeros((count, bands), np.float32)
        for row, block in zip(response, np.array_split(np.arange(bands), count), strict=True):
            row[block] = 1 / len(block)
        return response


class Sensor(SpectralDegradation):
    """Applies the band responses of a named sensor. The scene needs wavelengths."""

    name = "sensor"

    class Options(options.Options):
        sensor: str = "sentinel-2a"
        """A name that `fuse --sensor` takes."""
        bands: tuple[str, ...] | None = None
        """The sensor's bands to use, in this order, such as ["B2", "B3", "B4"]."""

    def response(self, scene: Scene) -> np.ndarray:
        if scene.wavelengths_nm is None:
            raise InputError(
                f"{scene.name} has no wavelengths, which a sensor needs. Use --msi-bands instead."
            )
        from fresco_bench.io.sensors import choose_bands, response_of

        return response_of(choose_bands(self.options.sensor, self.options.bands), scene.wavelengths_nm)


class Curves(SpectralDegradation):
    """Applies measured response curves from a file. The scene needs wavelengths."""

    name = "curves"

    class Options(options.Options):
        file: Path = Path("responses/Nikon_D700.csv")
        """A table of nanometres and a column per band, in the working folder or in the data folder."""

    def option_files(self) -> dict[str, Path]:
        places = self.options.file, data_folder() / self.options.file
        return next(({"file": place} for place in places if place.is_file()), {})

    def response(self, scene: Scene) -> np.ndarray:
        from fresco_bench.io.tables import read_table

        if not (file := self.option_files().get("file")):
            raise UnavailableError(
                f"The response curves are not at hand. Put them at {data_folder() / self.options.file}, as a "
                "table of nanometres and a column per band, or give --set-spectral file=FILE."
            )
        if scene.wavelengths_nm is None:
            raise InputError(f"{scene.name} has no wavelengths, which curves need. Use --msi-bands instead.")
        table = read_table(str(file))
        nanometres, *curves = table[np.argsort(table[:, 0])].T
        advice = "Check that its first column holds nanometres, and the others a band each."
        return _at_wavelengths(
            nanometres,
            curves,
            scene.wavelengths_nm,
            f"{file} has a band that sees none of {scene.name}'s wavelengths. {advice}",
        )


class NikonD700(SpectralDegradation):
    """Applies the red, green and blue SRFs of a Nikon D700, as papers on CAVE tabulate them."""

    name = "nikon-d700"

    def response(self, scene: Scene) -> np.ndarray:
        nanometres, wavelengths = np.linspace(400, 700, 31), scene.wavelengths_nm
        if wavelengths is None and scene.data.shape[2] != len(nanometres):
            raise InputError(
                f"{scene.name} has neither wavelengths nor CAVE's 31 bands, so {self.name} cannot be applied. "
                "Use --msi-bands instead."
            )
        fault = (
            f"{scene.name} lacks part of the visible range, which {self.name} needs. Use --msi-bands instead."
        )
        return _at_wavelengths(
            nanometres, _NIKON_D700, nanometres if wavelengths is None else wavelengths, fault
        )


def _at_wavelengths(
    nanometres: np.ndarray, curves: Sequence[Any], wavelengths: np.ndarray, fault: str
) -> np.ndarray:
    """Each row sums to 1. `fault` is the message for a curve that sees nothing."""
    from fresco_bench.io.sensors import band_spacing

    weights = np.array([np.interp(wavelengths, nanometres, curve, 0, 0) for curve in curves])
    if not curves or not (weights.sum(1) > 0).all():
        raise InputError(fault)
    weights *= band_spacing(wavelengths)
    return weights / weights.sum(1, keepdims=True)
