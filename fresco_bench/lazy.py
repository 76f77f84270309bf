"""Images that are computed a strip at a time, so that no full result has to be in memory."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

STRIP_BYTES = 64 * 2**20


@dataclass(frozen=True)
class LazyImage:
    """A float32 `(rows, columns, bands)` image. `np.asarray` computes all of it; a slice, those rows.

    >>> image = LazyImage.from_factors(np.ones((4, 5, 2)), np.ones((2, 7)))
    >>> image.shape, image[1:3].shape
    ((4, 5, 7), (2, 5, 7))
    """

    shape: tuple[int, int, int]
    read_rows: Callable[[int, int], np.ndarray]
    """Returns the rows from `start` up to, but without, `stop`."""

    @classmethod
    def from_factors(cls, maps: np.ndarray, spectra: np.ndarray) -> Self:
        """The mixture of `spectra (n, bands)` by `maps (rows, columns, n)`."""
        shape = (maps.shape[0], maps.shape[1], spectra.shape[1])
        return cls(shape, lambda start, stop: np.tensordot(maps[start:stop], spectra, 1))

    def __getitem__(self, rows: slice) -> np.ndarray:
        if not isinstance(rows, slice) or rows.step not in (None, 1):
            raise TypeError("A LazyImage takes one slice of adjacent rows; use np.asarray(image) for more.")
        start, stop, _ = rows.indices(self.shape[0])
        return np.asarray(self.read_rows(start, stop), np.float32)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        whole = np.empty(self.shape, dtype or np.float32)
        for rows, strip in strips(self):
            whole[rows] = strip
        return whole


Image = np.ndarray | LazyImage


def strips(image: Image, first: int = 0, stop: int | None = None) -> Iterator[tuple[slice, np.ndarray]]:
    """Walk down an image in strips of bounded size."""
    rows, columns, bands = image.shape
    stop = rows if stop is None else stop
    height = max(1, STRIP_BYTES // (4 * columns * bands))
    for start in range(first, stop, height):
        window = slice(start, min(start + height, stop))
        yield window, image[window]
