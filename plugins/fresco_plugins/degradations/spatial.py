"""Ways to make coarse pixels from fine ones."""

from typing import Literal

import numpy as np
from pydantic import Field

from fresco_bench import options
from fresco_bench.errors import InputError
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
    """Blurs with a Gaussian kernel, then by default keeps the middle pixel of each block."""

    name = "gaussian"

    class Options(options.Options):
        sigma: float = Field(1.7, ge=0.01)
        """The kernel's standard deviation, in fine pixels."""
        size: int = Field(5, ge=1, le=255)
        """The kernel's side in fine pixels. An even one is centred half a pixel after the pixel that is kept."""
        edges: Literal["reflect", "circular"] = "reflect"
        """What lies beyond the image. Programs that blur by FFT have circular edges."""
        reduction: Literal["decimation", "bicubic"] = "decimation"
        """After the blur, keep one pixel of each block, or reduce as MATLAB's `imresize` does."""
        start: int | None = Field(None, ge=0)
        """The first pixel that decimation keeps. By default `scale // 2`, less 1 for an even kernel."""

    def offset(self, scale: int) -> float:  # type: ignore[override]
        first = self._start(scale) if self.options.reduction == "decimation" else Bicubic().offset(scale)
        return first if self.options.size % 2 else first + 0.5

    def apply(self, image: np.ndarray, scale: int) -> np.ndarray:
        from scipy.ndimage import correlate1d

        size, decimated = self.options.size, self.options.reduction == "decimation"
        squares = (np.arange(size) - (size - 1) / 2) ** 2
        kernel = np.exp(-0.5 / self.options.sigma**2 * (squares - squares.min()))
        mode = "wrap" if self.options.edges == "circular" else "reflect"
        for axis in (0, 1):
            image = correlate1d(image, kernel / kernel.sum(), axis, mode=mode, origin=size % 2 - 1)
            image = _sample(image, scale, self._start(scale), axis) if decimated else image
        return image if decimated else Bicubic().apply(image, scale)

    def _start(self, scale: int) -> int:
        if self.options.start is None:
            return max((scale // 2) - (self.options.size + 1) % 2, 0)
        if self.options.start >= scale:
            raise InputError(
                f"The start is {self.options.start}; at scale {scale} give one from 0 to {scale - 1}."
            )
        return self.options.start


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


class Bicubic(Box):
    """Reduces as MATLAB's `imresize` does: Keys' cubic kernel, widened by the scale against aliasing."""

    name = "bicubic"

    def apply(self, image: np.ndarray, scale: int) -> np.ndarray:
        from fresco_bench.simulation.optics import reduce_bicubically

        return reduce_bicubically(image, scale)
