"""How values are stored when they are written: as they are, or as scaled integers."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from fresco_bench.errors import unknown
from fresco_bench.lazy import Image, strips
from fresco_bench.system.resources import uncache

DTYPES = ("float32", "int16")
REFLECTANCE_GAIN = 1e-4
"""The gain that other software expects of reflectance. It holds values up to 3.27."""
UNCACHED_BYTES = 2**30
"""A larger file is kept out of the system's cache. Filling that is slow, and drives out the user's other files."""
_STRIPS_WAITING = 3
"""For the writer. With fewer, it and the threads that compute keep each other idle."""
_LARGEST = 32767


@dataclass
class Packing:
    """A value is `stored * gain`. With no gain it is stored as float32."""

    gain: float | None = None
    clipped: int = 0
    """How many values have not fitted so far."""

    @classmethod
    def choose(cls, dtype: str, peak: Callable[[], float]) -> Self:
        """For `int16`, the finest round gain that holds the largest magnitude, which `peak` is asked for."""
        if dtype not in DTYPES:
            raise unknown("dtype", dtype, DTYPES)
        if dtype == "float32":
            return cls()
        least = (peak() or 1) / _LARGEST
        if REFLECTANCE_GAIN / 20 < least <= REFLECTANCE_GAIN:
            return cls(REFLECTANCE_GAIN)
        gains = (float(f"{digit}e{int(np.floor(np.log10(least)))}") for digit in (1, 2, 5, 10))
        return cls(next(gain for gain in gains if gain >= least))

    @property
    def dtype(self) -> np.dtype:
        return np.dtype("<f4" if self.gain is None else "<i2")

    @property
    def nodata(self) -> float:
        return np.nan if self.gain is None else -_LARGEST - 1

    def pack(self, values: np.ndarray) -> np.ndarray:
        """The stored form, contiguous."""
        if self.gain is None:
            return np.ascontiguousarray(values, self.dtype)
        scaled = np.multiply(values, 1 / self.gain, dtype=np.float32, order="C")
        np.rint(scaled, out=scaled)
        if np.fmax.reduce(scaled, None) > _LARGEST or np.fmin.reduce(scaled, None) < -_LARGEST:
            self.clipped += int(np.count_nonzero(np.abs(scaled) > _LARGEST))
            np.clip(scaled, -_LARGEST, _LARGEST, out=scaled)
        return np.fmax(scaled, self.nodata, out=scaled).astype(self.dtype)

    def stream(self, image: Image, path: Path, write: Callable[[slice, np.ndarray], object]) -> None:
        """Give `write` each strip's rows and stored form for `path`, in order, while the next are computed."""

        large = self.dtype.itemsize * np.prod(image.shape) > UNCACHED_BYTES
        waiting: deque[Future[object]] = deque()
        with ThreadPoolExecutor(1) as writer, ThreadPoolExecutor(1) as flusher:

            def store(rows: slice, strip: np.ndarray) -> None:
                write(rows, self.pack(strip))
                if large:  # It waits for the disk, which the next strip need not.
                    flusher.submit(uncache, path)

            for window, values in strips(image):
                if len(waiting) == _STRIPS_WAITING:
                    waiting.popleft().result()
                if len(values) == image.shape[0]:  # A thread would only be waited for.
                    store(window, values)
                else:
                    waiting.append(writer.submit(store, window, values))
            for each in waiting:
                each.result()


FLOAT32 = Packing()


def peak_of(image: Image) -> float:
    """The largest finite magnitude."""
    return max(float(np.abs(strip).max(where=np.isfinite(strip), initial=0)) for _, strip in strips(image))
