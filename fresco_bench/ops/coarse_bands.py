"""MSI bands that were enlarged to match finer ones, as Sentinel-2's 20 m bands are: their grid, PSF and lost detail."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from fresco_bench.lazy import LazyImage, Tile, tiled, widened
from fresco_bench.ops._interpolated_bands import GAIN, Grid, interpolated
from fresco_bench.ops._subspace import leading_axes
from fresco_bench.ops.blur import USUAL_SIGMA, Blur, Reduction, fit_blur
from fresco_bench.ops.filters import block_mean, high_pass, smooth
from fresco_bench.ops.masks import fullest_window

FACTORS = 6, 4, 3, 2
WINDOW = 240
STRAY = 0.02
"""The share of steps that may fall inside a block, as they do at the edge of nodata."""
GUIDES = 4
LOCAL_SIGMA = 1.5
"""In coarse pixels: the reach of the regression on the fine bands."""
PULL = 0.3
"""Draws local gains towards those of the whole image, as a share of the mean energy of the detail."""
RIDGE = 1e-3
PSF_ROUNDS = 2
HALO = 14
"""In coarse pixels: what the filters of a tile reach."""
FEWEST_EDGES = 4
"""An image with fewer steps than this is plain, not coarse."""


@dataclass(frozen=True)
class Blocks:
    """Bands whose own pixels are blocks of `factor` x `factor`, which start at `corner`."""

    bands: tuple[int, ...]
    factor: int
    corner: tuple[int, int]


def find_blocks(msi: np.ndarray, valid: np.ndarray) -> list[Blocks]:
    """The coarser bands by their grid, finest first: repeated or interpolated. None are, unless some band is fine."""
    window = fullest_window(valid, WINDOW)
    part, usable = msi[window], valid[window]
    found = {band: grid for band in range(msi.shape[2]) if (grid := _repeated(part[..., band], usable))}
    others = [band for band in range(msi.shape[2]) if band not in found]
    if not others:
        return []
    found |= {others[index]: grid for index, grid in interpolated(part[..., others], usable, FACTORS).items()}
    return [
        Blocks(
            tuple(band for band in sorted(found) if found[band] == grid),
            grid.factor,
            ((grid.top + window[0].start) % grid.factor, (grid.left + window[1].start) % grid.factor),
        )
        for grid in sorted(set(found.values()))
    ]


def _repeated(band: np.ndarray, valid: np.ndarray) -> Grid | None:
    down = ((band[1:] != band[:-1]) & valid[1:] & valid[:-1]).sum(1)
    across = ((band[:, 1:] != band[:, :-1]) & valid[:, 1:] & valid[:, :-1]).sum(0)
    for factor in FACTORS:
        top, left = _phase(down, factor), _phase(across, factor)
        if top is not None and left is not None:
            return Grid(factor, top, left)
    return None


def _phase(steps: np.ndarray, factor: int) -> int | None:
    """Where blocks start, if the values change there alone."""
    counts = np.bincount((np.arange(len(steps)) + 1) % factor, steps, factor)
    regular = (steps > 0).sum() >= max(FEWEST_EDGES, len(steps) // (2 * factor))
    return int(counts.argmax()) if regular and counts.max() > (1 - STRAY) * counts.sum() else None


def sharpened(msi: np.ndarray, valid: np.ndarray, grids: list[Blocks]) -> LazyImage:
    """The MSI with the likeliest detail in its coarser bands.

    Such a band, with the means y on its blocks, becomes U(y) + a (f - U(R(f))): f are the fine bands, R is its PSF, U
    enlarges so that R undoes it, and a regresses the detail of y on that of R(f) nearby.
    """
    fine = np.setdiff1d(np.arange(msi.shape[2]), [band for grid in grids for band in grid.bands])
    window = fullest_window(valid, WINDOW)
    axes = leading_axes(high_pass(msi[window][..., fine], 2, valid[window])[valid[window]], GUIDES)
    guides = np.zeros((msi.shape[2], axes.shape[1]), np.float32)
    guides[fine] = axes

    def padded(tile: Tile, grid: Blocks) -> _Padded:
        return _Padded.of(msi[tile], valid[tile], tile, grid, guides)

    relations = [_Relation.fit(padded(window, grid)) for grid in grids]

    def read_tile(tile: Tile) -> np.ndarray:
        result = np.array(msi[tile])
        for grid, relation in zip(grids, relations, strict=True):
            part = padded(widened(tile, HALO * grid.factor, msi.shape)[0], grid)
            place = relation.sharpened(part)[tile[0].start - part.top :, tile[1].start - part.left :]
            result[..., grid.bands] = place[: len(result), : result.shape[1]]
        return result

    return tiled((msi.shape[0], msi.shape[1], msi.shape[2]), read_tile, [msi], HALO * grids[-1].factor)


class _Padded(NamedTuple):
    """A part of the MSI, padded to whole blocks."""

    guides: np.ndarray
    coarse: np.ndarray
    """The means of the coarser bands on their blocks."""
    valid: np.ndarray
    """Padding is not."""
    top: int
    left: int

    @classmethod
    def of(cls, part: np.ndarray, valid: np.ndarray, where: Tile, grid: Blocks, guides: np.ndarray) -> Self:
        starts = np.array([span.start for span in where])
        before = (starts - grid.corner) % grid.factor
        margins = [*zip(before, -(before + valid.shape) % grid.factor, strict=True), (0, 0)]
        padded = np.pad(part, margins, "edge")
        coarse = block_mean(np.ascontiguousarray(padded[..., grid.bands]), grid.factor)
        return cls(padded @ guides, coarse, np.pad(valid, margins[:2]), *(starts - before))

    @property
    def factor(self) -> int:
        return len(self.guides) // len(self.coarse)

    def reduction(self, blur: Blur) -> Reduction:
        sides = self.guides.shape[0], self.guides.shape[1]
        return Reduction(blur, self.factor, (self.factor - 1) / 2, self.coarse.shape, sides, mirrored=True)


class _Relation(NamedTuple):
    """Of coarse bands to the guides, over the whole image: the PSF, and the prior of the local regressions."""

    blur: Blur
    gram: np.ndarray
    moment: np.ndarray
    misfits: np.ndarray
    """By band, the variance of the detail that the guides leave."""

    @classmethod
    def fit(cls, part: _Padded) -> Self:
        """The PSF holds the band's optics, its detector and any interpolation. Well predicted bands tell it best.

        What the guides do not explain widens it a little, so it must do clearly better than the blocks alone.
        """
        factor, offset = part.factor, (part.factor - 1) / 2
        whole = block_mean((~part.valid[..., None]).astype("f"), factor)[..., 0] == 0
        boxed = cls.through(Blur(np.arange(factor) - offset, np.full((2, factor), 1 / factor)), part)
        fitted = cls.through(Blur.gaussian(USUAL_SIGMA * factor, factor, offset), part)
        for _ in range(PSF_ROUNDS):
            predicted = part.guides @ np.linalg.solve(fitted.gram, fitted.moment)
            units = np.sqrt(fitted.misfits)
            blur = fit_blur(predicted / units, part.coarse / units, whole, part.reduction(fitted.blur))
            fitted = cls.through(blur, part)
        return fitted if np.log(boxed.misfits / fitted.misfits).mean() > GAIN else boxed

    @classmethod
    def through(cls, blur: Blur, part: _Padded) -> Self:
        seen, wanted = (
            _detail(image).reshape(-1, image.shape[2]).astype(float)
            for image in (part.reduction(blur)(part.guides), part.coarse)
        )
        gram, moment = _with_ridge(seen.T @ seen / len(seen)), seen.T @ wanted / len(seen)
        misfits = ((wanted - seen @ np.linalg.solve(gram, moment)) ** 2).mean(0) + 1e-20
        return cls(blur, *(each.astype("f") for each in (PULL * gram, PULL * moment, misfits)))

    def sharpened(self, part: _Padded) -> np.ndarray:
        reduction = part.reduction(self.blur)
        reduced = reduction(part.guides)
        seen, wanted = _detail(reduced), _detail(part.coarse)
        gains = np.linalg.solve(
            smooth(seen[..., None] * seen[:, :, None], LOCAL_SIGMA) + self.gram,
            smooth(seen[..., None] * wanted[:, :, None], LOCAL_SIGMA) + self.moment,
        )
        gains = np.asarray(reduction.interpolate(gains.reshape(*reduced.shape[:2], -1)))
        detail = part.guides - np.asarray(reduction.restore(reduced))
        detail = np.einsum("ijg,ijgb->ijb", detail, gains.reshape(*detail.shape, -1))
        return detail + np.asarray(reduction.restore(part.coarse - reduction(detail)))


def _with_ridge(gram: np.ndarray) -> np.ndarray:
    return gram + (RIDGE * np.trace(gram) + 1e-20) * np.eye(len(gram))


def _detail(image: np.ndarray) -> np.ndarray:
    return image - smooth(image, 1)
