"""What a scan aliased, and resampling then left in the HSI. Undoing the PSF would amplify it.

It has the colours of the ground, and lies in the finest detail alone. Noise has other colours, and two instruments
that disagree do so in broader detail too.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fresco_bench.ops.filters import high_pass, smooth
from fresco_bench.ops.overlap import Overlap, sample_window

DISPLACED_GROWTH = 10
"""A displacement errs as the frequency squared: this much more in the finest detail than 1.7 octaves below."""


@dataclass(frozen=True)
class Aliasing:
    """Its shares in the finest detail of the residual, which is the projected HSI less the reduced MSI."""

    of_ground_like: float = 0
    """Of the part that has the ground's colours."""
    of_residual: float = 0

    @classmethod
    def of(cls, overlap: Overlap) -> Self:
        """Whatever grows faster towards fine detail than a displacement's error does."""
        assert overlap.projected is not None
        window, sigma = sample_window(overlap.trusted, 1), overlap.reduction.resolution
        usable, images = overlap.trusted[window], (overlap.residual[window], overlap.projected[window])
        residual, ground = (high_pass(image, sigma / 2, usable)[usable] for image in images)
        broader = (
            (smooth(image, sigma, usable) - smooth(image, 2 * sigma, usable))[usable] for image in images
        )
        finest = ground_like(residual, ground)[0]
        aliased = max(finest - DISPLACED_GROWTH * ground_like(*broader)[0], 0)
        return cls(
            aliased / finest, min(aliased * float((ground**2).sum() / ((residual**2).sum() + 1e-30)), 1)
        )

    def error(self, projected: np.ndarray, reduced: np.ndarray, overlap: Overlap) -> np.ndarray:
        """The Wiener estimate of what it added to the projected HSI."""
        usable, sigma = overlap.trusted, overlap.reduction.resolution
        residual, ground = (high_pass(image, sigma, usable) for image in (projected - reduced, projected))
        share, ratios = ground_like(residual[usable], ground[usable])
        return residual @ (self.of_ground_like * share * ratios).astype(np.float32)


def ground_like(residual: np.ndarray, ground: np.ndarray) -> tuple[float, np.ndarray]:
    """The largest a for which the residual's covariance E holds a times the ground's G, and E^-1 G."""
    errors, energies = (each.T.astype(float) @ each for each in (residual, ground))
    floor = (1e-9 * np.trace(energies) + 1e-30) * np.eye(len(errors))
    ratios = np.linalg.solve(errors + floor, energies + floor)
    return float(1 / np.linalg.eigvals(ratios).real.max()), ratios
