"""Ways to make a few broad bands from many narrow ones."""

import numpy as np
from pydantic import Field

from fresco_bench import options
from fresco_bench.errors import InputError
from fresco_bench.plugin import SpectralDegradation
from fresco_bench.scene import Scene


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
        from fresco_bench.sensors import choose_bands, response_of

        return response_of(choose_bands(self.options.sensor, self.options.bands), scene.wavelengths_nm)
