"""Undoing nearest-neighbour geocoding: the instrument's pixels are gathered again, and interpolated onto the grid."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np
from scipy import ndimage, sparse

from fresco_bench.lazy import LazyImage, Tile, spans, stored, widened
from fresco_bench.ops.masks import fullest_window
from fresco_bench.ops.noise import BandNoise
from fresco_bench.ops.warp import sampling_operator
from fresco_bench.pair import Pair
from fresco_bench.system.resources import release
from fresco_bench.system.threads import in_threads
from fresco_plugins.methods.fresco_plus._lattice import SPANS, Lattice
from fresco_plugins.methods.fresco_plus._lattice_search import find, followed
from fresco_plugins.methods.fresco_plus._steps import Steps

SIDE, SMALLEST_SIDE = 64, 12
"""In cells. The lattice is fitted anew in each tile of this side, since it drifts over a scene."""
REACH = 3
"""Of the interpolation, in the instrument's pixels."""
SMOOTHING = 0.003
"""The weight of the squared Laplacian. It fills the pixels that no cell holds, and calms what the scan aliased."""
ALIASED_JITTER = 0.13
"""What the scan aliased stays in the HSI. It errs as this jitter would, in the instrument's pixels."""


@dataclass(frozen=True)
class Scan:
    """How the instrument's pixels lay on the HSI's grid. Lengths are in cells, and pairs by axis."""

    sides: tuple[float, ...]
    degrees: float
    """From -45 to 45, anticlockwise."""
    jitter: tuple[float, ...]
    repeated_share: tuple[float, ...]
    share: float
    """Of the valid cells: those in tiles where the lattice holds."""
    lattice: Lattice
    """In the window where it was found."""
    again: "Scan | None" = None
    """One that the MSI showed once this was undone, as a reprojected product has."""

    @classmethod
    def of(cls, lattice: Lattice, share: float) -> Self:
        return cls(
            tuple(lattice.sides.tolist()),
            float(np.degrees(lattice.angle)),
            tuple(lattice.displacements.std((0, 1)).tolist()),
            tuple((~lattice.crossed.any(3)).mean((0, 1)).tolist()),
            share,
            lattice,
        )

    def in_doubt(self, pair: Pair) -> bool:
        """Whether the MSI may know better: of an axis that repeats less than once a tile, or in a small HSI."""
        return bool(np.abs(self.lattice.waves).max() > 1 - 1 / SIDE or pair.hsi_valid.sum() <= SIDE**2)

    @property
    def jitter_left(self) -> float:
        return ALIASED_JITTER * float(np.sqrt(np.prod(self.sides)))


def regridded(pair: Pair, noise: BandNoise) -> tuple[Pair, Scan | None]:
    """The pair with each of the HSI's spectra back in its place, if the HSI shows the lattice that they came from."""
    window = fullest_window(pair.hsi_valid, SIDE)
    if min(pair.hsi_valid[window].shape) < SMALLEST_SIDE:
        return pair, None
    lattice = find(steps_in(pair, noise, window), mapped_waves(pair))
    return put_back(pair, window, lattice, lambda tile, waves: followed(steps_in(pair, noise, tile), waves))


def mapped_waves(pair: Pair) -> list[np.ndarray]:
    """K, if the HSI was reprojected from the MSI's own map, on which its pixels were whole ones of the MSI wide.

    Their side is about a cell's; or its height, on a grid in degrees.
    """
    if pair.hint_source != "map" or (mapped := pair.hinted_pose) is None:
        return []
    sides = np.unique(np.round([mapped.scale, np.linalg.norm(mapped.linear[:, 0])]).clip(1))
    lattices = (Lattice(mapped.linear / side, np.zeros(2), pair.hsi_valid.shape) for side in sides)
    return [each.waves for each in lattices if each.cycles.max() > SPANS[2]]


def steps_in(pair: Pair, noise: BandNoise, tile: Tile) -> Steps:
    return Steps.of(pair.hsi[tile], pair.hsi_valid[tile], noise)


def put_back(
    pair: Pair,
    window: Tile,
    first: Lattice | None,
    follow: Callable[[Tile, np.ndarray], Lattice | None],
    side: int = SIDE,
) -> tuple[Pair, Scan | None]:
    """Follow the lattice of a window through all tiles, and interpolate those in which it holds."""
    if first is None:
        return pair, None
    hsi, valid = pair.hsi, pair.hsi_valid
    result, margin = stored(LazyImage.mapped(hsi, np.asarray)), int(np.ceil(REACH * first.sides.max()))

    def regrid(tile: Tile) -> int:
        wide, core = widened(tile, margin, valid.shape)
        lattice = first if wide == window else follow(wide, first.waves)
        if lattice is None:
            return 0
        result[tile] = np.where(
            valid[tile][..., None], _interpolated(hsi[wide], valid[wide], lattice)[core], hsi[tile]
        )
        release(result)
        return int(valid[tile].sum())

    rows, columns = (spans(0, size, side) for size in valid.shape)
    placed = sum(in_threads(regrid, product(rows, columns)))
    return replace(pair, hsi=result), Scan.of(first, placed / float(valid.sum()))


def _interpolated(hsi: np.ndarray, valid: np.ndarray, lattice: Lattice) -> np.ndarray:
    """The scan z of the least |cells - z at their pixels|^2 + SMOOTHING |Laplacian z|^2, at the cells' centres.

    It stays within the range of the cells nearby, or it would ring in dark water beside a shore.
    """
    from scipy.sparse.linalg import splu

    places = lattice.places - np.floor(lattice.places.min((0, 1))) + REACH
    shape = tuple(places.max((0, 1)).astype(int) + 1 + REACH)
    held = np.ravel_multi_index(tuple(places[valid].astype(int).T), shape)
    counts = np.bincount(held, minlength=np.prod(shape))
    used = np.flatnonzero(ndimage.maximum_filter(counts.reshape(shape), 2 * REACH + 1))
    gather = sparse.csr_array((np.ones(len(held)), (held, np.arange(len(held)))), (len(counts), len(held)))
    line = [sparse.eye(side, k=1) + sparse.eye(side, k=-1) for side in shape[::-1]]
    neighbours = sparse.csr_array(sparse.kronsum(*line))[used][:, used]
    laplacian = sparse.diags(neighbours.sum(1)) - neighbours
    normal = sparse.diags(counts[used] * 1.0) + SMOOTHING * laplacian @ laplacian
    scan = splu(sparse.csc_array(normal)).solve(gather[used] @ hsi[valid])
    reading = sampling_operator(places.reshape(-1, 2) - 0.5, shape, "lanczos")[:, used]
    side = 2 * int(np.ceil(lattice.sides.max() - 0.1)) + 1
    limits = (extreme(hsi, side, axes=(0, 1)) for extreme in (ndimage.minimum_filter, ndimage.maximum_filter))
    return np.clip((reading @ scan.astype(np.float32)).reshape(hsi.shape), *limits)
