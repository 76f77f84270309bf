"""Ways to make a few broad bands from many narrow ones."""

from pathlib import Path

import numpy as np
from pydantic import Field

from fresco_bench import options
from fresco_bench.errors import InputError, UnavailableError
from fresco_bench.plugin import SpectralDegradation
from fresco_bench.scene import Scene
from fresco_bench.system.folders import data_folder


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
        from fresco_bench.io.sensors import band_spacing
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
        weights = np.array([np.interp(scene.wavelengths_nm, nanometres, curve, 0, 0) for curve in curves])
        if not curves or not (weights.sum(1) > 0).all():
            raise InputError(
                f"{file} has a band that sees none of {scene.name}'s wavelengths. "
                "Check that its first column holds nanometres, and the others a band each."
            )
        weights *= band_spacing(scene.wavelengths_nm)
        return weights / weights.sum(1, keepdims=True)
