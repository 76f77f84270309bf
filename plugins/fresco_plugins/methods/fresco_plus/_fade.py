"""How far MSR carries the overlap's model past the cells on which the images agree, before the regression takes over.

That model continues with the residual and the slopes of the nearest such cell. Whether those still hold a few cells
away is the ground's own matter, so it is tried inside the overlap, where the HSI has the answer.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage

from fresco_bench.ops.masks import _apart
from fresco_bench.ops.overlap import sample_window
from fresco_bench.ops.pose import inside, outline, tile_grid
from fresco_bench.ops.regression import SpectralRegression
from fresco_bench.ops.warp import Sampler
from fresco_plugins.methods.fresco_plus.alignment import Alignment
from fresco_plugins.methods.fresco_plus.observed import ObservedDetail

LAGS = 1, 2, 4, 8
"""In cells: the distances that are tried."""
MARGIN = 2 * LAGS[-1]
"""Beyond the last lag the model fades out, so that an MSI far larger than the HSI costs only the regression."""
SAMPLED_BANDS = 16


@dataclass(frozen=True)
class Fade:
    weights: tuple[float, ...] = (1.0,) * len(LAGS)
    """Of the overlap's model against the regression, at each of the lags."""

    @classmethod
    def fit(
        cls, hsi: np.ndarray, alignment: Alignment, detail: ObservedDetail, regression: SpectralRegression
    ) -> Self:
        """w = <g, g - e> / |g - e|^2, the least squares blend of the regression's error g and the model's e.

        Carried from cell p to cell q, with residuals r, slopes b and the MSI's colours c, the model errs by
        e = r(q) - r(p) + c(q) . (b(q) - b(p)).
        """
        overlap = alignment.overlap
        assert overlap.reduced is not None
        window, bands = sample_window(overlap.trusted, 1), np.s_[:: 1 + hsi.shape[2] // SAMPLED_BANDS]
        usable, spectra = overlap.trusted[window], hsi[window][..., bands]
        # Cells have no fine part for either model to tell from the smooth one.
        cells = Sampler(tile_grid(window), hsi.shape, "linear")
        predicted = replace(detail, sigma=0).predict(overlap.reduced, window, cells)
        factors = replace(regression, sigma=0).factors_of(overlap.reduced, window)
        missed = spectra - factors @ regression.basis[:, bands]
        decoder = alignment.trust * detail.decoder[:, bands]
        residual = spectra - predicted @ decoder
        colours = detail.features.colours(overlap.reduced[window])
        slopes = detail.slopes[window].reshape(*colours.shape, -1)

        def weight(lag: int) -> float:
            pull = energy = 0.0
            for here, there in (way for ends in _apart(lag) for way in (ends, ends[::-1])):
                both = usable[here] & usable[there]
                drift = np.einsum("ijc,ijck->ijk", colours[here], slopes[here] - slopes[there])
                error = residual[here] - residual[there] + drift @ decoder[: drift.shape[2]]
                gap = (missed[here] - error)[both]
                pull += float(np.vdot(missed[here][both], gap))
                energy += float(np.vdot(gap, gap))
            return float(np.clip(pull / (energy + 1e-20), 0, 1))

        return cls(tuple(map(weight, LAGS)))

    def __call__(self, distances: np.ndarray) -> np.ndarray:
        """The model's weight, at points of `surroundings`. Lags count from a cell's edge.

        It is whole up to the next cell's centre, so that an MSI which ends with the HSI needs no regression.
        """
        carried = np.interp(distances[..., :1], (1, *np.add(LAGS, 0.5)), (1, *self.weights))
        return (carried * np.clip((MARGIN - distances[..., 1:]) / LAGS[-1], 0, 1)).astype(np.float32)


def reaches_past(alignment: Alignment) -> bool:
    """Whether any of the MSI may lie past the agreeing cells, so that the regression has a share in MSR."""
    overlap = alignment.overlap
    if alignment.trust < 1 or not overlap.trusted.all():
        return True
    edge = overlap.pose.invert(outline(alignment.placed.shape, max(overlap.trusted.shape)))
    return not inside(edge, overlap.trusted.shape, -1 / 2).all()


def surroundings(alignment: Alignment) -> np.ndarray:
    """On the HSI's grid with the margin: the distance to a cell that agrees with the MSI, and to any shared one.

    As far as the MSI is not trusted, MSR follows the HSI, and so every shared cell counts as agreeing.
    """
    agreeing, shared = (
        ndimage.distance_transform_edt(~np.pad(mask, MARGIN)).astype(np.float32)
        for mask in (alignment.overlap.trusted, alignment.overlap.shared)
    )
    return np.dstack([shared + alignment.trust * (agreeing - shared), shared])
