"""MSI bands that are blurrier than the others: out of focus, or warped from coarser pixels."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fresco_bench.lazy import LazyImage, Tile, tiled, widened
from fresco_bench.ops._comparing import ROUNDING
from fresco_bench.ops._deblurring import blurred, deblurred, mixing, reach
from fresco_bench.ops.blur import DETAIL_SIGMA, OCTAVE_SIGMAS, WIDEST_SIGMA, _roughness
from fresco_bench.ops.coarse_bands import WINDOW
from fresco_bench.ops.filters import high_pass, smooth
from fresco_bench.ops.masks import fullest_window
from fresco_bench.ops.noise import STANDARD_ERRORS
from fresco_bench.ops.overlap import Overlap, sample_window

NOTABLE = 0.2
"""In squared fine pixels. Unless some band surely has this much more blur than another, all count as equally sharp."""
TRIED = 9


@dataclass(frozen=True)
class BandBlur:
    sharp: np.ndarray
    variances: dict[int, float]
    """By blurry band, in squared pixels of the MSI."""
    mixings: dict[int, np.ndarray]
    """From the `sharp` bands to each blurry one."""

    @classmethod
    def of(cls, msi: np.ndarray, valid: np.ndarray, overlap: Overlap) -> Self | None:
        """The HSI tells which bands, and how much at most."""
        if msi.shape[2] == 1 or not (found := _by_the_hsi(overlap)).any():
            return None
        window, sharp = fullest_window(valid, WINDOW), np.flatnonzero(found == 0)
        part, usable, variances, mixings = msi[window], valid[window], {}, {}
        for band in np.flatnonzero(found).tolist():
            own = part[..., [band]]
            mixings[band] = mixing(part[..., sharp], own, usable, found[band])
            if variance := _by_the_msi(own, part[..., sharp] @ mixings[band], usable, float(found[band])):
                variances[band] = variance
        return cls(sharp, variances, mixings) if variances else None

    @property
    def pixels(self) -> dict[int, float]:
        """By blurry band, the side of the pixels that have as much blur."""
        return {band: (1 + variance / WIDEST_SIGMA**2) ** 0.5 for band, variance in self.variances.items()}

    def undone(self, msi: np.ndarray) -> LazyImage:
        halo = reach(max(self.variances.values()))

        def read_tile(tile: Tile) -> np.ndarray:
            wide, core = widened(tile, halo, msi.shape)
            result = np.array(msi[wide])
            sharp = result[..., self.sharp]
            for band, variance in self.variances.items():
                result[..., [band]] = deblurred(result[..., [band]], sharp @ self.mixings[band], variance)
            return result[core]

        return tiled((msi.shape[0], msi.shape[1], msi.shape[2]), read_tile, [msi], halo)


def _by_the_msi(band: np.ndarray, predicted: np.ndarray, valid: np.ndarray, most: float) -> float:
    """The variance under which its prediction correlates best with a band.

    It is 0 unless the band is smoother than under half the `most`: the HSI's own PSF may be what differs by band.
    """
    tried = np.linspace(most / 2, most, TRIED)
    images = [band, *(blurred(predicted, float(each)) for each in tried)]
    # Blurred once more, or the steps of a nearest-neighbour warp would pass for detail.
    own, halfway = (_roughness(blurred(each, most), valid) for each in images[:2])
    if own >= halfway:
        return 0
    detail = high_pass(np.dstack(images), DETAIL_SIGMA, valid)[valid]
    return float(tried[(detail[:, 0] @ detail[:, 1:] / np.linalg.norm(detail[:, 1:], axis=0)).argmax()])


def _by_the_hsi(overlap: Overlap) -> np.ndarray:
    """By band, in squared MSI pixels: the variance of its blur beyond the sharpest band's. 0 unless that is sure.

    The HSI has one PSF in all bands. So in the detail of each, P y = g (R m + v R (m - G m)) to first order, where G
    is a Gaussian of variance 1, and v the band's own variance less a constant. Least squares gives too low a v if the
    MSI is noisy or displaced, and the HSI's detail as the instrumental variable too high a one if that is.
    """
    assert overlap.projected is not None
    assert overlap.reduced is not None
    window = sample_window(overlap.trusted, overlap.reduction.scale)
    (grid, fine), usable = overlap.reduction.within(window), overlap.trusted[window]
    image, projected = overlap.image[fine], overlap.projected[window]
    finest = high_pass(projected, OCTAVE_SIGMAS[0] * grid.resolution, usable)
    reduced, lost, wanted, finest = (
        high_pass(each, DETAIL_SIGMA * grid.resolution, usable)[usable].T.astype(float)
        for each in (overlap.reduced[window], grid(image - smooth(image, 1)), projected, finest)
    )
    design = np.stack([reduced, lost], 1)

    def solved(instruments: np.ndarray) -> np.ndarray:
        return np.linalg.pinv(instruments @ design.mT) @ (instruments @ wanted[..., None])

    plain, instrumented = solved(design), solved(np.stack([wanted, finest], 1))
    noise = (wanted - (plain * design).sum(1)).var(1) * grid.resolution**2
    errors = STANDARD_ERRORS * np.sqrt(noise * np.abs(np.linalg.pinv(design @ design.mT)[:, 1, 1]))
    telling = (plain[:, 0, 0] > 0) & (instrumented[:, 0, 0] > 0) & (reduced.std(1) > ROUNDING)
    low, high = (each[:, 1, 0] / np.where(telling, each[:, 0, 0], 1) for each in (plain, instrumented))
    errors = np.where(telling, errors / (np.abs(plain[:, 0, 0]) + 1e-30), np.inf)
    at_most = np.maximum(low, high) + errors
    sharpest, surely = at_most.argmin(), low - errors - at_most.min()
    if surely.max() < NOTABLE:
        return np.zeros(len(surely))
    # At the detail's frequencies a variance v multiplies by exp(-k v), of which the regression has seen 1 / (1 + k v).
    rates = np.sqrt((lost**2).sum(1) / ((reduced**2).sum(1) + 1e-30)) + 1e-9
    variances = np.log1p(rates * (low - low[sharpest]) * (surely > NOTABLE / 2)) / rates
    return variances * (overlap.pose.scale / grid.scale) ** 2
