"""What a gamma leaves of a camera's tone curve: its toe and its shoulder.

Each band m has a curve f of straight segments. In the detail of both images

    P y = R f(m) + A y + e

where R reduces by each cell's footprint. A mends the response P, which has taken up a part of the curve. A y is
uncorrelated with P y, or f could flatten to nothing.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fresco_bench.lazy import LazyImage
from fresco_bench.ops._comparing import affordable_axes
from fresco_bench.ops._footprints import reduce_tiles
from fresco_bench.ops._robust import robust_fit
from fresco_bench.ops._subspace import leading_axes
from fresco_bench.ops.filters import high_pass
from fresco_bench.ops.overlap import Overlap, sample_window
from fresco_bench.ops.tone import AXES, FAINT, TONE_SIGMA

SEGMENTS, SLOPE_STEP = 10, 0.3
"""From one to the next, the slope usually changes by this much. The fit is robust, which lets it leap at a shoulder."""
STEEPEST = 2
"""A steeper segment would turn the noise of compressed highlights into blotches."""


@dataclass(frozen=True)
class ToneCurve:
    knots: np.ndarray
    """`(bands, SEGMENTS + 1)`. They lie closest at both ends, where curves bend most."""
    lifts: np.ndarray
    """f(m) - m at the knots. Beyond them it stays as it is."""
    promise: float
    """The share of e that the curves take off."""

    @classmethod
    def fit(cls, hsi: np.ndarray, overlap: Overlap) -> Self:
        """Changed cells count too where the HSI is the brighter, since flattened highlights pass for change."""
        assert overlap.projected is not None
        window = sample_window(overlap.trusted, overlap.reduction.scale)
        grid, fine = overlap.reduction.within(window)
        usable = overlap.trusted[window] | overlap.changed[window] & (overlap.residual[window].sum(2) > 0)
        footprints = None if overlap.footprints is None else overlap.footprints[window][:, :, None]

        def detail(image: np.ndarray) -> np.ndarray:
            return high_pass(image, TONE_SIGMA * grid.resolution, usable)[usable].astype(float)

        spectra = detail(hsi[window])
        components = spectra @ leading_axes(spectra, affordable_axes(usable, grid, AXES))

        def of_band(band: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
            knots = band.min() + (np.ptp(band) + 1e-6) * np.sin(np.linspace(0, np.pi / 2, SEGMENTS + 1)) ** 2
            ramps = np.clip(band[..., None] - knots[:-1], 0, np.diff(knots), dtype=np.float32)
            seen = detail(reduce_tiles(grid, ramps.__getitem__, SEGMENTS, footprints)[:, :, 0])
            slopes, promise = _slopes(seen, components, wanted[:, None], grid.resolution)
            lifts = np.cumsum([0, *(slopes - 1) * np.diff(knots)])
            return knots, lifts - ramps.mean((0, 1), float) @ (slopes - 1), promise

        bands, projected = np.moveaxis(overlap.image[fine], 2, 0), detail(overlap.projected[window]).T
        knots, lifts, promises = map(np.array, zip(*map(of_band, bands, projected), strict=True))
        return cls(knots, lifts, float(promises.mean()))

    def undone(self, msi: np.ndarray) -> LazyImage:
        def lifted(strip: np.ndarray) -> np.ndarray:
            curves = zip(np.moveaxis(strip, 2, 0), self.knots, self.lifts, strict=True)
            return strip + np.dstack([np.interp(*curve).astype(np.float32) for curve in curves])

        return LazyImage.mapped(msi, lifted)


def _slopes(
    ramps: np.ndarray, components: np.ndarray, wanted: np.ndarray, resolution: float
) -> tuple[np.ndarray, float]:
    """Of the segments with these reduced `ramps`, at the band's own contrast; and the share of e that they take."""
    others, whole = components - wanted @ np.linalg.lstsq(wanted, components)[0], ramps.sum(1, keepdims=True)
    straight, bent = np.hstack([whole, others]), np.hstack([ramps, others])
    before = np.abs(wanted - straight @ robust_fit(straight, wanted)[0]).mean()
    steps = np.diff(np.eye(SEGMENTS, bent.shape[1]), axis=0) * before * resolution / SLOPE_STEP
    found = robust_fit(np.vstack([bent, steps]), np.pad(wanted, ((0, len(steps)), (0, 0))))[0]
    after, slopes = np.abs(wanted - bent @ found).mean(), found[:SEGMENTS, 0]
    contrast = np.linalg.lstsq(whole, ramps @ slopes)[0].item()
    if contrast <= 0 or after >= before:
        return np.ones(SEGMENTS), 0
    return np.clip(slopes / contrast, FAINT, STEEPEST), float(1 - (after / before) ** 2)
