"""Undoing nearest-neighbour resampling along the grid's own axes, which repeats whole rows and columns.

Along an axis, pixel j of the instrument starts at the cell b_j = ceil(p j + c). So the b_j - p j all lie in [c, c + 1).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fresco_bench.lazy import strips
from fresco_bench.ops.masks import fill_invalid
from fresco_bench.ops.resample import resample
from fresco_bench.pair import Pair
from fresco_plugins.methods.fresco_plus._binning import coarser

FEWEST_REPEATS, FEWEST_PIXELS = 3, 8
"""Fewer repeated lines may be dead ones that were mended, and fewer pixels a side the patches of a chart."""
SLACK = 0.125
"""In cells: how far a resampler may put an edge out of place. It is the default tolerance of GDAL's warper."""


@dataclass(frozen=True)
class _Edges:
    """Along one axis: the cells b_j at which the spectra change, and their numbers j."""

    cells: np.ndarray
    numbers: np.ndarray
    repeats: int

    @classmethod
    def of(cls, changes: np.ndarray) -> Self | None:
        """A gap that is longer than the others is flat ground or nodata, which hides some edges."""
        cells = np.flatnonzero(changes)
        if len(cells) < FEWEST_PIXELS - 1:
            return None
        gaps = np.diff(cells)
        single = gaps <= gaps.min() + 1
        passed = np.where(single, 1, np.round(gaps / gaps[single].mean()).astype(int))
        return cls(cells, np.cumsum([0, *passed]), int((gaps[single] - 1).sum()))

    @property
    def likely_sides(self) -> np.ndarray:
        """Evenly spaced values of p, among which are all that can hold."""
        return (np.ptp(self.cells) + np.linspace(-1, 1, 201)) / np.ptp(self.numbers)

    def likelihood(self, sides: np.ndarray) -> np.ndarray:
        """Of each p: the length of the range of c that agrees with it."""
        return np.maximum(1 + SLACK - np.ptp(self.cells - np.outer(sides, self.numbers), 1), 0)

    def pixels(self, side: float, size: int) -> tuple[np.ndarray, float]:
        """The first cell of each pixel on an axis of this size, and the centre of the first pixel."""
        if side == 1:
            return np.arange(size), 0
        residuals = self.cells - side * self.numbers
        corner = (residuals.min() + residuals.max() - 1) / 2
        first = min(int(-corner // side), self.numbers[0] - 1)
        last = max(int((size - 1 - corner) // side), self.numbers[-1])
        starts = np.ceil(side * np.arange(first, last + 1) + corner).astype(int)
        starts[self.numbers - first] = self.cells
        return np.clip(starts, 0, size - 1), corner + side * (first + 0.5)


@dataclass(frozen=True)
class Enlargement:
    """How the HSI was enlarged. Lengths are in its cells."""

    sides: tuple[float, ...] = (1, 1)
    """Of the instrument's pixels, by axis."""

    def __bool__(self) -> bool:
        return max(self.sides) > 1

    @property
    def step(self) -> float:
        """Of the square grid that the pixels are put on. Oblong ones are interpolated along their longer side."""
        return min(self.sides)


def without_repeated_lines(pair: Pair) -> tuple[Pair, Enlargement]:
    """The pair with each of the instrument's pixels once, if its HSI repeats rows or columns at regular places."""
    hsi, valid = pair.hsi, pair.hsi_valid
    # One band settles it for most images.
    if sum((~changes[1:]).sum() for changes in _changes(hsi[..., :1], valid)) < FEWEST_REPEATS:
        return pair, Enlargement()
    down, across = map(_Edges.of, _changes(hsi, valid))
    if down is None or across is None or not (found := _enlargement(down, across)):
        return pair, Enlargement()
    sides = found.sides
    (rows, columns), origin = zip(*map(_Edges.pixels, (down, across), sides, valid.shape), strict=True)
    numbered = np.where(valid, np.arange(valid.size).reshape(valid.shape), -1)
    held = np.maximum.reduceat(np.maximum.reduceat(numbered, rows, 0), columns, 1)
    hsi, valid = hsi[np.unravel_index(fill_invalid(held, held >= 0), valid.shape)], held >= 0
    if sides[0] != sides[1]:
        places = [
            np.arange(0, size - 0.5, found.step / side) for size, side in zip(valid.shape, sides, strict=True)
        ]
        hsi = resample(hsi, places[0], places[1], "lanczos")
        valid = valid[np.ix_(*(np.round(each).astype(int) for each in places))]
    return coarser(pair, hsi, valid, found.step, np.array(origin)), found


def _changes(hsi: np.ndarray, valid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whether each row, and each column, differs from the one before in a cell that is valid in both."""
    down, across = (np.zeros(side, bool) for side in valid.shape)
    for rows, _ in strips(hsi):
        first = max(rows.start - 1, 0)
        part, usable = hsi[first : rows.stop], valid[first : rows.stop]
        down[first + 1 : rows.stop] = ((part[1:] != part[:-1]).any(2) & usable[1:] & usable[:-1]).any(1)
        across[1:] |= ((part[:, 1:] != part[:, :-1]).any(2) & usable[:, 1:] & usable[:, :-1]).any(0)
    return down, across


def _enlargement(down: _Edges, across: _Edges) -> Enlargement:
    """The posterior mean of p by axis; the same for both if one p agrees with both."""

    def mean(*axes: _Edges) -> float | None:
        sides = axes[0].likely_sides
        weights = np.prod([axis.likelihood(sides) for axis in axes], 0)
        return round(float(np.average(sides, weights=weights)), 9) if weights.any() else None

    if down.repeats + across.repeats >= FEWEST_REPEATS and (square := mean(down, across)):
        return Enlargement((square, square))
    height, width = (mean(axis) if axis.repeats >= FEWEST_REPEATS else 1.0 for axis in (down, across))
    return Enlargement((height, width)) if height and width else Enlargement()
