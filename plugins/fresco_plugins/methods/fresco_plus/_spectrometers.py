"""An HSI whose bands come from two spectrometers, made to look as if they came from one."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from fresco_bench.context import Context
from fresco_bench.lazy import Tile, stored, tiled, widened
from fresco_bench.ops.masks import mosaic
from fresco_bench.ops.noise import NEIGHBOURS, BandNoise
from fresco_bench.pair import Pair
from fresco_plugins.methods.fresco_plus._band_shift import BandShift
from fresco_plugins.methods.fresco_plus._psf_step import PsfStep


@dataclass(frozen=True)
class Spectrometers:
    """How the two differ, if at all."""

    band_shift: BandShift | None = None
    psf_step: PsfStep | None = None

    @classmethod
    def of(cls, pair: Pair, noise: BandNoise) -> Self:
        """Each difference hides the other in part, so each is fitted without what is known of the other."""
        if pair.hsi.shape[2] < 4 * NEIGHBOURS:
            return cls()
        spectra, valid = mosaic(pair.hsi, pair.hsi_valid)
        step = PsfStep.of(spectra, valid, noise)
        shift = BandShift.of(step.equally_blurry(spectra) if step else spectra, valid, noise)
        return cls(shift, PsfStep.of(shift.moved(spectra), valid, noise) if shift else step)

    def undone(self, pair: Pair) -> Pair:
        hsi, shift, step = pair.hsi, self.band_shift, self.psf_step
        halo = sum(each.reach for each in (shift, step) if each)

        def read_tile(tile: Tile) -> np.ndarray:
            wide, core = widened(tile, halo, hsi.shape)
            if step:
                return step.undone(shift.moved(hsi[wide]) if shift else hsi[wide])[core]
            assert shift is not None
            return shift.undone(hsi[wide], pair.hsi_valid[wide])[core]

        return replace(pair, hsi=stored(tiled(hsi.shape, read_tile, [hsi], halo))) if halo else pair

    def summary(self, step: float) -> dict[str, Any]:
        """For a delivered HSI with so many cells to one of the pair's."""
        return {name: difference and difference.summary(step) for name, difference in vars(self).items()}

    def tell(self, pair: Pair, step: float, context: Context) -> None:
        for difference in filter(None, vars(self).values()):
            difference.tell(pair, step, context)
