"""Which of an MSI's bands were interpolated from coarser pixels, and from which.

Such a band is smooth, but so may the ground be. Only coarser pixels alias the ground's finest detail, which the finer
bands show: reduced to the same pixels, they predict the band better than under any mere blur.
"""

from collections.abc import Sequence
from functools import cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from fresco_bench.ops.blur import DETAIL_SIGMA, USUAL_SIGMA, WIDEST_SIGMA, _roughness
from fresco_bench.ops.filters import block_mean, high_pass, smooth
from fresco_bench.ops.resample import enlarge

ALIKE = 0.4
"""Bands whose roughness differs by less count as equally sharp. Interpolation takes off twice as much, or more."""
GAIN, FREEDOMS = 0.03, 30
"""A grid must take this share off the residual, beyond what so many of its pixels would by chance."""
SIGMAS = [2 ** (step / 2) for step in range(-1, 6)]
"""Applied in turn. Mixtures of the stages match any plain blur, which a grid must not beat by its own blur alone."""


class Grid(NamedTuple):
    factor: int
    top: int
    left: int


def interpolated(msi: np.ndarray, valid: np.ndarray, factors: Sequence[int]) -> dict[int, Grid]:
    """By band. One that has little in common with the finer ones takes a grid that an equally smooth band has shown."""
    if msi.shape[2] < 2:
        return {}
    # How a resampler went on beyond the edge is unknown, and rules a smooth band's faint detail there.
    inner = ndimage.minimum_filter(valid, 2 * max(factors) + 1, mode="constant")
    if inner.sum() <= FREEDOMS * min(factors) ** 2:
        return {}
    units = msi / (msi[valid].std(0) + 1e-12)
    roughness = np.array([_roughness(units[..., [band]], valid) for band in range(msi.shape[2])])
    roughness[np.ptp(msi[valid], 0) == 0] = np.nan
    soft = np.flatnonzero(roughness < np.nanmax(roughness, initial=-np.inf) - ALIKE)
    if not len(soft):
        return {}
    gains = _gains(units[..., soft], np.delete(units, soft, 2), valid, inner, factors)
    own = [max(gains, key=lambda grid: gains[grid][index]) for index in range(len(soft))]
    shown = [
        (grid, roughness[soft[index]])
        for index, grid in enumerate(own)
        if gains[grid][index] > GAIN + FREEDOMS * grid.factor**2 / inner.sum()
    ]
    found = {}
    for index, band in enumerate(soft.tolist()):
        if grids := [grid for grid, theirs in shown if roughness[band] < theirs + ALIKE]:
            found[band] = max(grids, key=lambda grid: gains[grid][index])
    return found


def _gains(
    soft: np.ndarray, fine: np.ndarray, valid: np.ndarray, inner: np.ndarray, factors: Sequence[int]
) -> dict[Grid, np.ndarray]:
    """For the likeliest grid of each factor, by soft band: log(r / r').

    r is what a regression on the fine bands under several blurs leaves of the band's `inner` detail, and r' the
    same with the fine bands reduced to the grid and enlarged again.
    """
    wanted = high_pass(soft, DETAIL_SIGMA, valid)[inner].astype(float)
    blurred = {factor: smooth(fine, USUAL_SIGMA * factor) for factor in factors}

    def misfit(images: np.ndarray) -> np.ndarray:
        seen = high_pass(images, DETAIL_SIGMA, valid)[inner].astype(float)
        residual = wanted - seen @ np.linalg.lstsq(seen.T @ seen, seen.T @ wanted)[0]
        return np.log((residual**2).mean(0) + 1e-12)

    @cache
    def gain(grid: Grid) -> np.ndarray:
        factor, lead = grid.factor, -np.array(grid[1:]) % grid.factor
        margins = [(lead[0], factor), (lead[1], factor), (0, 0)]
        # The band's own optics blur before its pixels are taken, and the interpolation after.
        reduced = block_mean(np.pad(np.dstack([fine, blurred[factor]]), margins, "edge"), factor)
        again = np.asarray(enlarge(reduced, factor, (factor - 1) / 2 - lead, (len(fine), fine.shape[1])))
        return unaliased - misfit(np.dstack([again, smooth(again, WIDEST_SIGMA * factor)]))

    def likeliest(factor: int) -> Grid:
        grid = Grid(factor, 0, 0)
        for axis in ("top", "left"):
            options = (grid._replace(**{axis: start}) for start in range(factor))
            grid = max(options, key=lambda option: gain(option).sum())
        return grid

    stages: list[np.ndarray] = list(accumulate(SIGMAS, smooth, initial=fine))
    unaliased = misfit(np.dstack(stages))
    return {grid: gain(grid) for grid in map(likeliest, factors)}
