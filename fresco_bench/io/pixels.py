"""Stored numbers that stay on disk until a window of them is asked for."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from fresco_bench import lazy
from fresco_bench.cube import Georeference

Mask = Callable[[slice, slice], np.ndarray]
"""Gives booleans for a window of rows and columns."""


@dataclass(frozen=True)
class FileArray:
    """An array in a file's own order of axes. Each indexing opens the file, so nothing is left to close."""

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Any], np.ndarray]
    chunks: tuple[int, ...] | None = None

    @classmethod
    def mapped(
        cls, path: Path, dtype: np.dtype, start: int, shape: tuple[int, ...], order: Any = "C"
    ) -> Self:
        """Raw numbers. A mapping that stayed would count as memory in use, page by page."""
        return cls(shape, dtype, lambda key: np.memmap(path, dtype, "r", start, shape, order)[key])

    def __getitem__(self, key: Any) -> np.ndarray:
        return self.read(key)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.read(()), dtype)


@dataclass(frozen=True)
class Pixels:
    """A `(rows, columns, bands)` image of stored numbers."""

    shape: tuple[int, int, int]
    dtype: np.dtype
    read: Callable[[slice, slice, list[int]], np.ndarray]
    """Returns these rows, columns and bands. The slices have a start and a stop, and no step."""
    block: tuple[int, int, int] = (1, 1, 1)
    """What the file decodes at once."""

    @classmethod
    def of(cls, array: np.ndarray | FileArray, band_axis: int = 2) -> Self:
        """An array with its bands on any axis, or with two axes and one band."""
        flat = len(array.shape) == 2

        def bands_last(sides: Sequence[int]) -> Any:
            return (*sides, 1) if flat else (*sides[:band_axis], *sides[band_axis + 1 :], sides[band_axis])

        def read(rows: slice, columns: slice, bands: list[int]) -> np.ndarray:
            if flat:
                return np.asarray(array[rows, columns])[..., None]
            key, span = [rows, columns], range(min(bands), max(bands) + 1)
            key.insert(band_axis, slice(span.start, span.stop))
            values = np.moveaxis(np.asarray(array[tuple(key)]), band_axis, 2)
            return values if bands == list(span) else values[..., np.subtract(bands, span.start)]

        chunks = array.chunks if isinstance(array, FileArray) else None
        return cls(bands_last(array.shape), array.dtype, read, bands_last(chunks) if chunks else (1, 1, 1))

    @classmethod
    def joined(cls, parts: Sequence["Pixels"], nodata: Sequence[float | None] = ()) -> Self:
        """The bands of images on one grid, in turn. Each image's `nodata` becomes NaN."""
        owners = [(index, band) for index, part in enumerate(parts) for band in range(part.shape[2])]

        def read(rows: slice, columns: slice, bands: list[int]) -> np.ndarray:
            planes = np.empty((len(bands), rows.stop - rows.start, columns.stop - columns.start), np.float32)
            for index in dict.fromkeys(owners[band][0] for band in bands):
                places = [place for place, band in enumerate(bands) if owners[band][0] == index]
                values = parts[index].read(rows, columns, [owners[bands[place]][1] for place in places])
                if nodata and nodata[index] is not None:
                    values = np.where(values == nodata[index], np.float32(np.nan), values)
                planes[places] = np.moveaxis(values, 2, 0)
            return np.moveaxis(planes, 0, 2)

        dtype = np.result_type(*(part.dtype for part in parts))
        return cls((*parts[0].shape[:2], len(owners)), dtype, read, parts[0].block)

    def part(self, rows: slice, columns: slice, bands: Sequence[int]) -> Self:
        def read(down: slice, across: slice, picked: list[int]) -> np.ndarray:
            return self.read(within(rows, down), within(columns, across), [bands[band] for band in picked])

        return replace(
            self, shape=(rows.stop - rows.start, columns.stop - columns.start, len(bands)), read=read
        )

    def taken(self, rows: np.ndarray, columns: np.ndarray, fill: float) -> Self:
        """The pixels that two look-up tables name for each cell of a new grid. Indices outside give `fill`."""

        def read(down: slice, across: slice, bands: list[int]) -> np.ndarray:
            row, column = rows[down, across], columns[down, across]
            inside = (row >= 0) & (row < self.shape[0]) & (column >= 0) & (column < self.shape[1])
            values = np.full((*inside.shape, len(bands)), fill, np.float32)
            if inside.any():
                row, column = row[inside], column[inside]
                values[inside] = self._spanned(row, column, bands)[row - row.min(), column - column.min()]
            return values

        return replace(self, shape=(rows.shape[0], rows.shape[1], self.shape[2]), read=read)

    def on_grid(
        self, shape: Sequence[int], own: Georeference | None = None, target: Georeference | None = None
    ) -> Self:
        """Repeat or skip pixels to fill another grid: by the two maps if both are upright, else edge to edge.

        What lies outside this image is 0.
        """
        steps, starts = np.divide(self.shape[:2], shape[:2]), np.zeros(2)
        if own and target and own.upright and target.upright:
            (a, _, c, _, e, f), (to_a, _, to_c, _, to_e, to_f) = own.transform, target.transform
            steps, starts = np.array([to_e / e, to_a / a]), np.array([(to_f - f) / e, (to_c - c) / a])
        rows, columns = (
            np.floor(start + step * (np.arange(side) + 0.5)).astype(int)
            for start, step, side in zip(starts, steps, shape[:2], strict=True)
        )
        if np.array_equal(rows, np.arange(self.shape[0])) and np.array_equal(
            columns, np.arange(self.shape[1])
        ):
            return self
        # A last pixel that just overhangs takes its neighbour.
        rows[rows == self.shape[0]] -= steps[0] < 1
        columns[columns == self.shape[1]] -= steps[1] < 1

        def read(down: slice, across: slice, bands: list[int]) -> np.ndarray:
            wanted = rows[down], columns[across]
            row, column = (
                np.clip(index, 0, side - 1) for index, side in zip(wanted, self.shape, strict=False)
            )
            values = self._spanned(row, column, bands).take(column - column.min(), 1).take(row - row.min(), 0)
            values[row != wanted[0]] = values[:, column != wanted[1]] = 0
            return values

        return replace(self, shape=(len(rows), len(columns), self.shape[2]), read=read)

    def _spanned(self, rows: np.ndarray, columns: np.ndarray, bands: list[int]) -> np.ndarray:
        down, across = (slice(int(index.min()), int(index.max()) + 1) for index in (rows, columns))
        return self.read(down, across, bands)

    def without(self, value: float) -> Self:
        """With NaN in place of a stored value."""

        def read(rows: slice, columns: slice, bands: list[int]) -> np.ndarray:
            values = self.read(rows, columns, bands)
            return np.where(hits, np.float32(np.nan), values) if (hits := values == value).any() else values

        return replace(self, read=read)

    def where(self, test: Callable[[np.ndarray], np.ndarray], band: int = 0) -> Mask:
        """The mask of the pixels whose value in this band, as a whole number, passes the test."""
        return lambda rows, columns: test(
            np.nan_to_num(self.read(rows, columns, [band])[..., 0]).astype("i4")
        )

    def patches(self, across: int = 3, side: int = 128) -> np.ndarray:
        """All of a small image, or an even spread of `across` by `across` windows, side by side."""
        spans = [
            [slice(0, length)]
            if length <= across * side
            else [
                slice(start, start + side)
                for start in (np.arange(1, across + 1) * (length - side) // (across + 1))
            ]
            for length in self.shape[:2]
        ]
        bands = list(range(self.shape[2]))
        return np.vstack(
            [np.hstack([self.read(rows, columns, bands) for columns in spans[1]]) for rows in spans[0]]
        )

    def pieces(self) -> Iterator[tuple[slice, slice, slice]]:
        """Cover the image, from the top, with pieces of bounded size that are made of whole blocks."""
        size = list(map(min, self.block, self.shape))
        for axis in (2, 1, 0):
            room = max(lazy.STRIP_BYTES // (4 * math.prod(size)), 1)
            size[axis] = min(size[axis] * room, self.shape[axis])
        rows, columns, bands = (
            [slice(start, min(start + step, side)) for start in range(0, side, step)]
            for side, step in zip(self.shape, size, strict=True)
        )
        return itertools.product(rows, columns, bands)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        rows, columns, bands = self.shape
        return np.asarray(self.read(slice(0, rows), slice(0, columns), list(range(bands))), dtype)


def within(outer: slice, inner: slice) -> slice:
    """Where a slice of a window lies in the whole."""
    return slice(outer.start + inner.start, outer.start + inner.stop)
