"""MSI bands whose pixels are repeated to match finer ones, as Sentinel-2's 20 m bands are."""

from dataclasses import dataclass

import numpy as np

from fresco_bench.lazy import LazyImage, Tile, tiled, widened
from fresco_bench.ops.blur import Blur, Reduction
from fresco_bench.ops.filters import block_mean, high_pass, smooth
from fresco_bench.ops.masks import fullest_window
from fresco_bench.ops.vca import principal_axes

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
HALO = 14
"""In coarse pixels: what the filters of a tile reach."""
FEWEST_EDGES = 4
"""An image with fewer steps than this is plain, not coarse."""


@dataclass(frozen=True)
class Blocks:
    """Bands that are constant on blocks of `factor` x `factor` pixels, which start at `corner`."""

    bands: tuple[int, ...]
    factor: int
    corner: tuple[int, int]


def find_blocks(msi: np.ndarray, valid: np.ndarray) -> list[Blocks]:
    """The coarser bands by their grid, finest first. None are, unless some band is fine."""
    window = fullest_window(valid, WINDOW)
    part, usable = msi[window], valid[window]
    grids: dict[tuple[int, int, int], list[int]] = {}
    for band in range(msi.shape[2]):
        down = ((part[1:, :, band] != part[:-1, :, band]) & usable[1:] & usable[:-1]).sum(1)
        across = ((part[:, 1:, band] != part[:, :-1, band]) & usable[:, 1:] & usable[:, :-1]).sum(0)
        for factor in FACTORS:
            top, left = _phase(down, factor), _phase(across, factor)
            if top is not None and left is not None:
                corner = (top + window[0].start) % factor, (left + window[1].start) % factor
                grids.setdefault((factor, *corner), []).append(band)
                break
    if sum(map(len, grids.values())) == msi.shape[2]:
        return []
    return [Blocks(tuple(bands), factor, (top, left)) for (factor, top, left), bands in sorted(grids.items())]


def _phase(steps: np.ndarray, factor: int) -> int | None:
    """Where blocks start, if the values change there alone."""
    counts = np.bincount((np.arange(len(steps)) + 1) % factor, steps, factor)
    regular = (steps > 0).sum() >= max(FEWEST_EDGES, len(steps) // (2 * factor))
    return int(counts.argmax()) if regular and counts.max() > (1 - STRAY) * counts.sum() else None


def sharpened(msi: np.ndarray, valid: np.ndarray, grids: list[Blocks]) -> LazyImage:
    """The MSI with the likeliest detail inside each block, and the block's mean as it was.

    A coarse band y becomes U(y) + a (f - U(R(f))): f are the fine bands, R averages blocks, U enlarges so that
    R undoes it, and a regresses the detail of y on that of R(f) nearby.
    """
    fine = np.setdiff1d(np.arange(msi.shape[2]), [band for grid in grids for band in grid.bands])
    window = fullest_window(valid, WINDOW)
    axes = principal_axes(high_pass(msi[window][..., fine], 2, valid[window])[valid[window]], GUIDES)
    guides = np.zeros((msi.shape[2], axes.shape[1]), np.float32)
    guides[fine] = axes
    priors = []
    for grid in grids:
        *_, seen, wanted = _on_blocks(msi[window], window, grid, guides)
        seen, wanted = (part.reshape(-1, part.shape[2]).astype(float) for part in (seen, wanted))
        gram = seen.T @ seen / len(seen)
        gram += (RIDGE * np.trace(gram) + 1e-20) * np.eye(len(gram))
        priors.append(((PULL * gram).astype("f"), (PULL * seen.T @ wanted / len(seen)).astype("f")))

    def read_tile(tile: Tile) -> np.ndarray:
        result = np.array(msi[tile])
        for grid, (gram, moment) in zip(grids, priors, strict=True):
            wide, _ = widened(tile, HALO * grid.factor, msi.shape)
            whole, (top, left), coarse, seen, wanted = _on_blocks(msi[wide], wide, grid, guides)
            gains = np.linalg.solve(
                smooth(seen[..., None] * seen[:, :, None], LOCAL_SIGMA) + gram,
                smooth(seen[..., None] * wanted[:, :, None], LOCAL_SIGMA) + moment,
            )
            reduction = _box(grid.factor, coarse.shape)
            gains = np.asarray(reduction.interpolate(gains.reshape(*coarse.shape[:2], -1)))
            detail = whole - np.asarray(reduction.restore(block_mean(whole, grid.factor)))
            detail = np.einsum("ijg,ijgb->ijb", detail, gains.reshape(*detail.shape, -1))
            detail += np.asarray(reduction.restore(coarse - block_mean(detail, grid.factor)))
            place = detail[tile[0].start - top :, tile[1].start - left :]
            result[..., grid.bands] = place[: len(result), : result.shape[1]]
        return result

    return tiled((msi.shape[0], msi.shape[1], msi.shape[2]), read_tile, [msi], HALO * grids[-1].factor)


def _on_blocks(
    part: np.ndarray, where: Tile, grid: Blocks, guides: np.ndarray
) -> tuple[np.ndarray, tuple[int, int], np.ndarray, np.ndarray, np.ndarray]:
    """The guides padded to whole blocks, their corner, the coarse bands, and the blocks' detail in both."""
    before = [(span.start - corner) % grid.factor for span, corner in zip(where, grid.corner, strict=True)]
    margins = [(lead, -(lead + side) % grid.factor) for lead, side in zip(before, part.shape, strict=False)]
    padded = np.pad(part, [*margins, (0, 0)], "edge")
    whole, coarse = (
        padded @ guides,
        np.ascontiguousarray(padded[:: grid.factor, :: grid.factor][..., grid.bands]),
    )
    seen, wanted = (image - smooth(image, 1) for image in (block_mean(whole, grid.factor), coarse))
    return whole, (where[0].start - before[0], where[1].start - before[1]), coarse, seen, wanted


def _box(factor: int, shape: tuple[int, ...]) -> Reduction:
    blur = Blur(np.arange(factor) - (factor - 1) / 2, np.full((2, factor), 1 / factor))
    return Reduction(blur, factor, (factor - 1) / 2, shape, (factor * shape[0], factor * shape[1]))
