"""Minimising the objective of coupled unmixing by alternating, extrapolated updates."""

from dataclasses import asdict
from itertools import pairwise, product

import numpy as np
from scipy.optimize import lsq_linear

from fresco_bench.context import Context
from fresco_bench.errors import DivergedError
from fresco_bench.fusion import Unmixing
from fresco_bench.pair import Pair
from fresco_plugins.unmixers.objective import TINY, EndmemberProblem, Tile, Weights, descend

TILE_SIDE = 320
"""The low-rank term costs the cube of a map's side, so larger maps are cut into tiles."""
ROUNDS_PER_BOUND = 20
MOMENTUM = 0.8

Window = tuple[slice, slice]


def refine(
    pair: Pair, start: Unmixing, weights: Weights, rounds: int, tolerance: float, context: Context
) -> Unmixing:
    """Descend from `start`, then scale the materials so that abundances sum to one as nearly as they can."""
    response = pair.response.astype(float)
    hsi_windows, msi_windows = _windows(pair.hsi_valid), _windows(pair.msi_valid)
    hsi_valid, msi_valid = pair.hsi_valid, pair.msi_valid
    tiles = [Tile(pair.hsi[window], hsi_valid[window], None, weights) for window in hsi_windows]
    tiles += [Tile(pair.msi[window], msi_valid[window], response, weights) for window in msi_windows]
    maps = _cut(start.hsi_abundances, hsi_windows) + _cut(start.msi_abundances, msi_windows)

    maps, endmembers, done = _minimise(
        tiles, maps, start.endmembers, response, weights, rounds, tolerance, context
    )

    hsi, msi = slice(len(hsi_windows)), slice(len(hsi_windows), None)
    details = {
        "rounds": done,
        "weights": {term: weight for term, weight in asdict(weights).items() if weight},
        "fit_psnr": {
            "hsi": _fit_psnr(tiles[hsi], maps[hsi], endmembers, int(hsi_valid.sum())),
            "msi": _fit_psnr(tiles[msi], maps[msi], endmembers, int(msi_valid.sum())),
        },
    }
    hsi_abundances = _join(maps[hsi], hsi_windows, start.hsi_abundances)
    msi_abundances = _join(maps[msi], msi_windows, start.msi_abundances)
    gains, deviation = _sum_to_one_gains(np.vstack([hsi_abundances[hsi_valid], msi_abundances[msi_valid]]))
    return Unmixing(
        (endmembers / gains[:, None]).astype(np.float32),
        hsi_abundances * gains,
        msi_abundances * gains,
        details | {"sum_to_one_rms": deviation},
    )


def _minimise(
    tiles: list[Tile],
    maps: list[np.ndarray],
    endmembers: np.ndarray,
    response: np.ndarray,
    weights: Weights,
    rounds: int,
    tolerance: float,
    context: Context,
) -> tuple[list[np.ndarray], np.ndarray, int]:
    def evaluate(maps: list[np.ndarray], endmembers: np.ndarray) -> float:
        value = sum(tile.evaluate(part, endmembers) for tile, part in zip(tiles, maps, strict=True))
        return value + float(np.vdot(endmembers, weights.endmember_matrix(len(endmembers)) @ endmembers)) / 2

    best, best_value = (maps, endmembers), evaluate(maps, endmembers)
    context.log(0, unmixing_objective=best_value)
    maps_ahead, endmembers_ahead, momentum = maps, endmembers, MOMENTUM
    for step in context.steps("Unmixing", rounds):
        updated = [
            _update(tile, part, endmembers_ahead) for tile, part in zip(tiles, maps_ahead, strict=True)
        ]
        maps, maps_ahead = updated, [_ahead(*both, momentum) for both in zip(updated, maps, strict=True)]
        problem = EndmemberProblem(tiles, maps_ahead, response, weights)
        fitted = descend(endmembers_ahead, problem.gradient(endmembers_ahead), problem.hessian_bound(), 5)
        endmembers, endmembers_ahead = fitted, _ahead(fitted, endmembers, momentum)
        if (step + 1) % ROUNDS_PER_BOUND and step + 1 < rounds:
            continue
        if not np.isfinite(endmembers).all():
            raise DivergedError("The unmixing diverged. Lower its weights.")
        value = evaluate(maps, endmembers)
        settled = abs(best_value - value) <= ROUNDS_PER_BOUND * tolerance * best_value
        if value <= best_value:
            best, best_value = (maps, endmembers), value
        else:
            # Without momentum no round can raise the objective.
            momentum /= 2
            maps, endmembers = maps_ahead, endmembers_ahead = best
            evaluate(*best)
        context.log(step + 1, unmixing_objective=best_value)
        if settled:
            break
    return *best, step + 1


def _update(tile: Tile, maps: np.ndarray, endmembers: np.ndarray) -> np.ndarray:
    gradient = tile.gradient(maps, endmembers)
    return descend(maps.reshape(gradient.shape), gradient, tile.hessian_bound(endmembers), 2).reshape(
        maps.shape
    )


def _ahead(new: np.ndarray, old: np.ndarray, momentum: float) -> np.ndarray:
    ahead = new - old
    ahead *= momentum
    ahead += new
    return np.maximum(ahead, 0, out=ahead)


def _windows(valid: np.ndarray) -> list[Window]:
    """Tiles of near-equal size that cover the image, without those that are all nodata."""
    edges = (np.linspace(0, side, -(-side // TILE_SIDE) + 1).astype(int) for side in valid.shape)
    rows, columns = ([slice(*ends) for ends in pairwise(axis)] for axis in edges)
    return [window for window in product(rows, columns) if valid[window].any()]


def _cut(abundances: np.ndarray, windows: list[Window]) -> list[np.ndarray]:
    return [np.ascontiguousarray(np.moveaxis(abundances[window], 2, 0)) for window in windows]


def _join(maps: list[np.ndarray], windows: list[Window], elsewhere: np.ndarray) -> np.ndarray:
    abundances = elsewhere.copy()
    for part, window in zip(maps, windows, strict=True):
        abundances[window] = np.moveaxis(part, 0, 2)
    return abundances


def _fit_psnr(tiles: list[Tile], maps: list[np.ndarray], endmembers: np.ndarray, pixels: int) -> float:
    """How well an input is reproduced: the mean over bands, each with its own peak."""
    residuals = (tile.residual(part, endmembers) for tile, part in zip(tiles, maps, strict=True))
    errors = sum(np.vecdot(residual, residual) for residual in residuals) / pixels
    peaks = np.max([tile.pixels.max(1) for tile in tiles], 0)
    return float(np.mean(10 * np.log10((peaks**2 + TINY) / (errors + TINY))))


def _sum_to_one_gains(abundances: np.ndarray) -> tuple[np.ndarray, float]:
    """The gain per material that brings the sums of `(pixels, materials)` nearest to one, and the RMS left.

    No gain strays more than tenfold from the one that suits all, so that no material vanishes.
    """
    sample = abundances[:: 1 + len(abundances) // 20_000].astype(float)
    common = 1 / max(sample.sum(1).mean(), 1e-6)
    gains = lsq_linear(sample, np.ones(len(sample)), (common / 10, common * 10), "bvls").x.astype(np.float32)
    return gains, float(np.sqrt(np.mean((abundances @ gains - 1) ** 2)))
