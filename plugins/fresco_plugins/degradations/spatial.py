"""Ways to make coarse pixels from fine ones."""

import numpy as np
from pydantic import Field, field_validator

from fresco_bench import options
from fresco_bench.plugin import SpatialDegradation


def _sample(image: np.ndarray, scale: int, start: int, axis: int) -> np.ndarray:
    return image.take(start + scale * np.arange(image.shape[axis] // scale), axis)


class Nearest(SpatialDegradation):
    """Keeps the middle pixel of each block, without blur."""

    name = "nearest"

    def offset(self, scale: int) -> int:
        return scale // 2

    def apply(self, image: np.ndarray, scale: int) -> np.ndarray:
        start = self.offset(scale)
        return _sample(_sample(image, scale, start, 0), scale, start, 1)


class Uniform(Nearest):
    """Keeps the first pixel of each block, without blur."""

    name = "uniform"

    def offset(self, scale: int) -> int:
        return 0


class Gaussian(Nearest):
    """Blurs with a Gaussian kernel, then keeps the middle pixel of each block."""

    name = "gaussian"

    class Options(options.Options):
        sigma: float = Field(1.7, ge=0.01)
        """The kernel's standard deviation, in fine pixels."""
        size: int = Field(5, ge=1, le=255)
        """The kernel's side, an odd number of fine pixels."""

        @field_validator("size")
        @classmethod
        def _odd(cls, size: int) -> int:
            if size % 2 == 0:
                raise ValueError("the side must be odd, so that the kernel has a middle")
            return size

    def apply(self, image: np.ndarray, scale: int) -> np.ndarray:
        from scipy.ndimage import gaussian_filter1d

        for axis in (0, 1):
            blurred = gaussian_filter1d(image, self.options.sigma, axis, radius=self.options.size // 2)
            image = _sample(blurred, scale, self.offset(scale), axis)
        return image


class Box(SpatialDegradation):
    """Takes the mean of each block."""

    name = "box"

    def offset(self, scale: int) -> float:
        return (scale - 1) / 2

    def apply(self, image: np.ndarray, scale: int) -> np.ndarray:
        rows, columns = image.shape[0] // scale, image.shape[1] // scale
        return image[: rows * scale, : columns * scale].reshape(rows, scale, columns, scale, -1).mean((1, 3))


class Mtf(Box):
    """Blurs with the Gaussian that has a sensor's MTF at the coarse grid's Nyquist frequency, at any scale."""

    name = "mtf"

    class Options(options.Options):
        nyquist_gain: float = Field(0.3, gt=0, lt=1)
        """The MTF at the Nyquist frequency, as a sensor's data sheet gives it."""

    def apply(self, image: np.ndarray, scale: int) -> np.ndarray:
        from fresco_bench.simulation.optics import coarsen, sigma_of

        return coarsen(image, scale, scale * sigma_of(self.options.nyquist_gain))
