"""Regridding by a lattice that it takes the MSI to show: in a small HSI, or in one that was turned only a little."""

from dataclasses import dataclass

import numpy as np

from fresco_bench.lazy import Tile
from fresco_bench.ops.masks import fullest_window
from fresco_bench.ops.noise import BandNoise
from fresco_bench.ops.overlap import Overlap
from fresco_bench.pair import Pair
from fresco_plugins.methods.fresco_plus import _by_displacement, _lattice_search
from fresco_plugins.methods.fresco_plus._by_displacement import Displacements
from fresco_plugins.methods.fresco_plus._lattice import Lattice
from fresco_plugins.methods.fresco_plus._regridding import (
    SIDE,
    SMALLEST_SIDE,
    Scan,
    mapped_waves,
    put_back,
    steps_in,
)
from fresco_plugins.methods.fresco_plus._steps import Steps


def regridded_by_the_msi(
    pair: Pair, noise: BandNoise, overlap: Overlap, known: Scan | None = None
) -> tuple[Pair, Scan | None]:
    """A scan that is `known` from the HSI alone is corrected, refuted, or returned with the pair as it is."""
    search = _Search(pair, noise, Displacements.of(overlap), known)
    window = fullest_window(search.seen.shown, 2 * SIDE if known else SIDE)
    if min(search.seen.shown[window].shape) < SMALLEST_SIDE:
        return pair, known
    if (lattice := search.as_mapped(window)) is None:
        steps, seen, own = search.within(window)
        if (lattice := _by_displacement.find(steps, seen, own)) is own:
            return pair, known
        if lattice and not known and lattice.shape != pair.hsi_valid.shape:
            lattice = search.found_again(window, lattice.waves)
    return put_back(pair, window, lattice, search.followed, _tile_side(lattice.waves) if lattice else SIDE)


@dataclass(frozen=True)
class _Search:
    """Each fit gives the lattice of a tile, from a wider window: it takes two jumps to tell the angle."""

    pair: Pair
    noise: BandNoise
    seen: Displacements
    known: Scan | None

    def within(self, window: Tile) -> tuple[Steps, Displacements, Lattice | None]:
        """What the two images show there, and the known lattice."""
        steps, own = steps_in(self.pair, self.noise, window), self.known.lattice if self.known else None
        if own and own.shape != self.pair.hsi_valid.shape:
            own = _lattice_search.followed(steps, own.waves)
        return steps, self.seen[window], own

    def as_mapped(self, tile: Tile) -> Lattice | None:
        for waves in mapped_waves(self.pair):
            steps, seen, own, core = self._around(tile, waves)
            if lattice := _by_displacement.as_mapped(steps, seen, waves, own):
                return lattice.within(core)
        return None

    def found_again(self, tile: Tile, waves: np.ndarray) -> Lattice | None:
        steps, seen, _, core = self._around(tile, waves)
        lattice = _by_displacement.found_again(steps, seen, waves)
        return lattice and lattice.within(core)

    def followed(self, tile: Tile, waves: np.ndarray) -> Lattice | None:
        steps, seen, own, core = self._around(tile, waves)
        lattice = _by_displacement.followed(steps, seen, [waves], own)
        return lattice and lattice.within(core)

    def _around(self, tile: Tile, waves: np.ndarray) -> tuple[Steps, Displacements, Lattice | None, Tile]:
        wide, core = _grown(tile, 2 * _tile_side(waves), self.pair.hsi_valid.shape)
        return *self.within(wide), core


def _tile_side(waves: np.ndarray) -> int:
    """One that holds a jump of the displacements. Over a wider one, the two maps curve against each other."""
    rates = np.abs(waves - waves.round()).max(1)
    return int(np.clip(1 / rates[rates > 0].min(initial=1), SIDE, 2 * SIDE))


def _grown(tile: Tile, side: int, shape: tuple[int, ...]) -> tuple[Tile, Tile]:
    """The window of this side around a tile, moved to lie within the image, and where the tile lies in it.

    >>> _grown(np.s_[0:2, 4:6], 4, (9, 9)) == (np.s_[0:4, 3:7], np.s_[0:2, 1:3])
    True
    """
    starts, stops = np.array([(span.start, span.stop) for span in tile]).T
    sides = np.clip(side, stops - starts, shape)
    corner = np.clip((starts + stops - sides) // 2, 0, shape - sides)
    rows, columns = map(slice, corner, corner + sides)
    down, across = map(slice, starts - corner, stops - corner)
    return (rows, columns), (down, across)
