"""Reducing a fine image when each coarse cell has a footprint of its own.

A footprint is a weighted sum of the mean PSF at 3 x 3 places around the cell's centre.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import sparse

from fresco_bench.lazy import TILE_PIXELS, Tile
from fresco_bench.ops.blur import Reduction
from fresco_bench.system.resources import release
from fresco_bench.system.threads import in_threads

CELL_SIGMA = 12**-0.5
"""The deviation of a place that is anywhere in a cell."""
_DIFFERENCES = np.array([[0, 1, 0], [-0.5, 0, 0.5], [0.5, -1, 0.5]], np.float32)
STENCILS = np.array(
    [
        np.outer(*_DIFFERENCES[orders]).ravel()
        for orders in np.array([[0, 0], [1, 0], [0, 1], [2, 0], [0, 2], [1, 1]])
    ]
)
"""`(6, 9)`: the mean PSF, its two first differences and its three second ones."""


def spacing(grid: Reduction) -> np.ndarray:
    """How far apart the 3 x 3 places lie by axis, in coarse pixels: the PSF's deviation, and at least a cell's."""
    return np.maximum(grid.blur.sigmas / grid.scale, CELL_SIGMA)


def reduce_tiles(
    grid: Reduction,
    read_tile: Callable[[Tile], np.ndarray | None],
    bands: int,
    footprints: np.ndarray | None = None,
    sources: Sequence[object] = (),
) -> np.ndarray:
    """`(rows, columns, n, bands)`: a fine image that is computed by tiles, reduced by n footprints in each cell.

    `footprints` are `(rows, columns, n, 6)` or `(n, 6)` weights of the `STENCILS`; by default, the mean PSF alone.
    A tile of None is zero. `sources` are the images that the tiles read.
    """
    shifts = np.outer(grid.scale * spacing(grid), [0] if footprints is None else [-1, 0, 1])
    down, across = (
        _blocks([replace(grid, offset=grid.offset + shift).matrix(axis, weights) for shift in shifts[axis]])
        for axis, weights in enumerate(grid.blur.weights)
    )
    count = 1 if footprints is None else footprints.shape[-2]
    reduced = np.zeros((*grid.coarse_shape[:2], count, bands), np.float32)

    def reduce_tile(blocks: tuple[_Block, _Block]) -> tuple[Tile, np.ndarray | float]:
        rows, columns = blocks
        cells, tile = (rows.coarse, columns.coarse), read_tile((rows.fine, columns.fine))
        if tile is None:
            return cells, 0.0
        part = columns.matrix @ (rows.matrix @ tile.reshape(len(tile), -1)).reshape(-1, *tile.shape[1:])
        if footprints is None:
            return cells, part[:, :, None]
        height, width = reduced[cells].shape[:2]
        places = part.reshape(height, 3, width, 3, bands).swapaxes(1, 2).reshape(height, width, 9, bands)
        weights = footprints if footprints.ndim == 2 else footprints[cells]
        return cells, np.tensordot(weights, STENCILS, 1) @ places

    for rows in down:
        for cells, part in in_threads(reduce_tile, product([rows], across)):
            reduced[cells] += part
        for source in sources:
            release(source)
    return reduced


@dataclass(frozen=True)
class _Block:
    """Along one axis: a span of fine pixels, the cells that see it, and the matrix between them."""

    fine: slice
    coarse: slice
    matrix: np.ndarray


def _blocks(matrices: list[sparse.csr_array]) -> list[_Block]:
    size, blocks = matrices[0].shape[1], []
    edges = np.linspace(0, size, int(np.ceil(size / TILE_PIXELS**0.5)) + 1).round().astype(int)
    for fine in map(slice, edges, edges[1:]):
        stacked = np.stack([matrix[:, fine].toarray() for matrix in matrices], 1)
        if len(touched := np.flatnonzero(stacked.any((1, 2)))):
            coarse = slice(touched[0], touched[-1] + 1)
            blocks.append(_Block(fine, coarse, stacked[coarse].reshape(-1, stacked.shape[2])))
    return blocks
