"""How much of the fitted sampling, and of the MSI's detail, the results take up."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fresco_bench.ops.blur import Blur
from fresco_bench.ops.noise import BandNoise
from fresco_bench.ops.overlap import Overlap
from fresco_bench.pair import Pair
from fresco_plugins.methods.fresco_plus._sampling import Sampling
from fresco_plugins.methods.fresco_plus._sharpness import displacement_variance, narrowed

HIDDEN_DISPLACEMENT = 0.04
"""In squared HSI pixels. Up to this much, a misfit counts as displacement even if the images are equally rough."""
FEW_PIXELS = 100, 180
"""Between these numbers of shared pixels, a loose match comes to be believed about its PSF and footprints.
Repeated cells vouch for them at any size."""
DETAIL_FREQUENCY = 0.28
"""In cycles per HSI pixel: stands for all detail that may be displaced. A lower one keeps more of its contrast, and
errs more pixel by pixel."""


@dataclass(frozen=True)
class Placing:
    """MSR always puts misplaced cells where the MSI has them. HSR does so only as far as the HSI is to blame."""

    share: float = 1
    gain: float = 1
    """Of the detail, which for the rest may not lie just where the HSI has it."""


@dataclass(frozen=True)
class Belief:
    overlap: Overlap
    """With the PSF, jitter and footprints that are believed."""
    gain: float
    """Of the detail in both results."""
    hsr: Placing

    @classmethod
    def of(
        cls,
        pair: Pair,
        overlap: Overlap,
        noise: BandNoise,
        sampling: Sampling,
        misfit: float,
        looseness: float,
        trust: float,
    ) -> Self:
        """Variances are by axis, in the pixels of `pair`'s HSI."""
        grid, scan = overlap.reduction, sampling.scan
        few = float(np.interp(overlap.shared.sum(), FEW_PIXELS, [1, 0])) * (not (sampling.repeats or scan))
        sureness, jitter = 1 - looseness * few, float(np.mean(np.square(grid.jitter)))
        belief, own_jitter = trust * sureness, scan.jitter_left / sampling.binning if scan else 0

        # More jitter than an undone lattice leaves is a bend. Under a guessed response, any may be parallax.
        blame = own_jitter**2 / (jitter + 1e-9) if scan else max(pair.response_exact, sampling.geocoded)
        placing = float(np.clip(blame, 1 - looseness, 1))
        hidden = min(misfit, HIDDEN_DISPLACEMENT)
        widening = displacement_variance(pair, overlap, noise) - placing * jitter * sampling.resampled
        widening = max(widening, hidden)
        displacement = (1 - placing) * (2 * jitter + hidden) + 2 * looseness * (widening - hidden)

        blur = _towards_box(narrowed(grid.blur, sureness * widening * grid.scale**2), grid.scale, 1 - belief)
        down, across = (max(belief * each, own_jitter) for each in grid.jitter)
        shares = np.array([1, *[belief] * 5], "f")
        believed = replace(
            overlap,
            reduction=replace(grid, blur=blur, misfit=belief * misfit, jitter=(down, across)),
            footprints=None if overlap.footprints is None else overlap.footprints * shares,
        )
        gain = _contrast((1 - belief) * (grid.blur.sigma / grid.scale) ** 2)
        return cls(believed, gain, Placing(placing, _contrast(belief * displacement)))


def _towards_box(blur: Blur, scale: float, share: float) -> Blur:
    """With this share of a plain detector's box. A PSF that is sharper than that stays as it is."""
    box = np.clip(scale / 2 + 0.5 - np.abs(blur.distances), 0, 1)
    box /= box.sum()
    wider = blur.sigmas[:, None] ** 2 > box @ blur.distances**2
    return Blur(blur.distances, blur.weights + share * wider * (box - blur.weights))


def _contrast(displacement: float) -> float:
    """1 / (1 + (2 pi f)^2 v): what detail of frequency f keeps under a random displacement of variance v."""
    return float(1 / (1 + (2 * np.pi * DETAIL_FREQUENCY) ** 2 * displacement))
