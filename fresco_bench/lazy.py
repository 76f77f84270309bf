"""Images that are computed a strip at a time, so that no full result has to be in memory."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any, Self

import numpy as np

from fresco_bench.system.resources import _recycled, in_temporary_file, release
from fresco_bench.system.threads import in_threads

STRIP_BYTES = 30 * 2**20
"""The allocator reuses blocks up to 32 MiB. Larger ones come from the system, which has to clear each."""
_THIN_STRIP_ROWS = 24
"""A thinner strip spends too much on its kernels' margins, and so may take twice the bytes, which are recycled."""
TILE_PIXELS = 2**15
"""Larger tiles spend less time in Python, and smaller ones stay in the processor's cache."""
TILE_BYTES = 8 * 2**20
"""The allocator gives larger blocks back to the system, which then has to clear them for each tile."""
WIDEST_TILE = 768
HALOS_PER_TILE = 16
LARGEST_IN_MEMORY = 2**27
"""In bytes, of an intermediate image."""
STREAMED_BYTES = 2**28
"""A larger result goes to its file in strips, and is whole in memory only for a caller who wants the array."""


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
    only_bands: "Callable[[np.ndarray], LazyImage] | None" = None
    """Gives the image of just these bands, if that costs less than computing all."""

    @classmethod
    def from_factors(cls, maps: np.ndarray, spectra: np.ndarray) -> Self:
        """The mixture of `spectra (n, bands)` by `maps (rows, columns, n)`."""
        shape = (maps.shape[0], maps.shape[1], spectra.shape[1])
        return cls(
            shape,
            lambda start, stop: np.tensordot(maps[start:stop], spectra, 1),
            lambda bands: cls.from_factors(maps, spectra[:, bands]),
        )

    @classmethod
    def mapped(cls, image: "Image", change: Callable[[np.ndarray], np.ndarray]) -> Self:
        """The image with a change of each pixel that keeps its bands."""

        def read_rows(start: int, stop: int) -> np.ndarray:
            strip = change(image[start:stop])
            release(image)
            return strip

        return cls((image.shape[0], image.shape[1], image.shape[2]), read_rows)

    def select(self, bands: Sequence[int] | np.ndarray) -> "LazyImage":
        """The image of these bands alone.

        >>> LazyImage.from_factors(np.ones((1, 1, 1)), np.array([[5, 6, 7]])).select([2, 0])[:].tolist()
        [[[7.0, 5.0]]]
        """
        chosen = np.asarray(bands, int)
        if self.only_bands is not None:
            return self.only_bands(chosen)
        return LazyImage((*self.shape[:2], len(chosen)), lambda start, stop: self[start:stop].take(chosen, 2))

    def __getitem__(self, rows: slice) -> np.ndarray:
        if not isinstance(rows, slice) or rows.step not in (None, 1):
            raise TypeError("A LazyImage takes one slice of adjacent rows; use np.asarray(image) for more.")
        start, stop, _ = rows.indices(self.shape[0])
        return np.asarray(self.read_rows(start, stop), np.float32)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        whole = np.empty(self.shape, dtype or np.float32)
        for rows, strip in strips(self):
            _copy(whole[rows], strip)
        return whole


Image = np.ndarray | LazyImage


def strips(image: Image, first: int = 0, stop: int | None = None) -> Iterator[tuple[slice, np.ndarray]]:
    """Walk down an image in strips of bounded size."""
    rows, columns, bands = image.shape
    stop = rows if stop is None else stop
    fitting = STRIP_BYTES // (4 * columns * bands)
    height = max(1, fitting, min(2 * fitting, _THIN_STRIP_ROWS))
    for start in range(first, stop, height):
        window = slice(start, min(start + height, stop))
        yield window, image[window]
        release(image)


def _empty_strip(shape: tuple[int, ...]) -> np.ndarray:
    thick = STRIP_BYTES < 4 * math.prod(shape) <= 2 * STRIP_BYTES
    return _recycled(shape) if thick else np.empty(shape, np.float32)


def _copy(target: np.ndarray, source: np.ndarray) -> None:
    """By threads, since fresh memory and mapped files cost more to touch than the copy does."""
    height = max(1, TILE_BYTES // target[0].nbytes)
    in_threads(lambda rows: np.copyto(target[rows], source[rows], "unsafe"), spans(0, len(target), height))


def _mixed(image: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """`image @ matrix`, a strip to a thread."""
    if image.nbytes <= STRIP_BYTES:
        return np.tensordot(image, matrix, 1)

    mixed = np.empty((*image.shape[:-1], *matrix.shape[1:]), np.result_type(image, matrix))

    def mix(rows: slice) -> None:
        np.matmul(image[rows], matrix, mixed[rows])
        release(image)

    in_threads(mix, spans(0, len(image), max(1, STRIP_BYTES // image[0].nbytes)))
    return mixed


Tile = tuple[slice, slice]


def tiled(
    shape: tuple[int, int, int],
    read_tile: Callable[[Tile], np.ndarray],
    sources: Sequence[Any] = (),
    halo: int = 0,
) -> LazyImage:
    """An image whose strips are put together from tiles, so that what a tile needs on the way stays small.

    `sources` are the images that it reads, to be released after each strip. Tiles that need a wide
    `halo` are larger.
    """
    return _filled(shape, lambda tile, out: np.copyto(out, read_tile(tile), "unsafe"), sources, halo)


def _filled(
    shape: tuple[int, int, int],
    fill_tile: Callable[[Tile, np.ndarray], object],
    sources: Sequence[Any] = (),
    halo: int = 0,
) -> LazyImage:
    """`tiled`, for a function that computes each tile in its place in the strip, which saves a copy."""
    pixels = min(TILE_PIXELS, TILE_BYTES // (4 * shape[2]))

    def read_rows(start: int, stop: int) -> np.ndarray:
        strip = _empty_strip((stop - start, *shape[1:]))
        side = max(int(pixels**0.5), HALOS_PER_TILE * halo)
        height = max(1, min(stop - start, side))
        width = max(min(pixels // height, WIDEST_TILE), side)

        def fill(tile: Tile) -> None:
            fill_tile(tile, strip[tile[0].start - start : tile[0].stop - start, tile[1]])

        in_threads(fill, product(spans(start, stop, height), spans(0, shape[1], width)))
        for source in sources:
            release(source)
        return strip

    return LazyImage(shape, read_rows)


def spans(start: int, stop: int, most: int) -> list[slice]:
    """Equal parts, so that threads finish together."""
    edges = np.linspace(start, stop, -((start - stop) // most) + 1).round().astype(int).tolist()
    return [slice(*pair) for pair in pairwise(edges)]


def widened(tile: Tile, halo: int, shape: tuple[int, ...]) -> tuple[Tile, Tile]:
    """The tile with a margin, as far as the image has one, and where the tile lies in that."""
    rows, columns = (
        slice(max(s.start - halo, 0), min(s.stop + halo, n)) for s, n in zip(tile, shape, strict=False)
    )
    down, across = (
        slice(s.start - o.start, s.stop - o.start) for s, o in zip(tile, (rows, columns), strict=True)
    )
    return (rows, columns), (down, across)


def _part_of(tile: Tile, part: Tile) -> Tile:
    """Where a part of the tile, counted from the tile's corner, lies in the image."""
    rows, columns = (slice(t.start + p.start, t.start + p.stop) for t, p in zip(tile, part, strict=True))
    return rows, columns


def stored(image: Image) -> np.ndarray:
    """Compute an image once, into memory or, if it is large, into a temporary file that is read as needed."""
    size = 4 * int(np.prod(image.shape))
    if isinstance(image, np.ndarray) or size <= LARGEST_IN_MEMORY:
        return np.asarray(image)
    whole = in_temporary_file("An intermediate image", image.shape)
    for rows, strip in strips(image):
        _copy(whole[rows], strip)
        release(whole)
    return whole
