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
