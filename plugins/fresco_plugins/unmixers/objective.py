"""The objective of coupled unmixing, as a quadratic in the abundances and another in the endmembers.

    |Y_H - S_H C|^2 / 2 + |Y_M - S_M C P'|^2 / 2 + sum_to_one |S 1 - 1|^2 / 2
    + ridge |C|^2 / 2 + spread |C - mean C|^2 / 2 + the terms of `penalties`

Nodata pixels have no part in the first line. Materials come first in every array, so that each map is
contiguous.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fresco_plugins.unmixers.penalties import LowRank, TotalVariation

TINY = 1e-12


@dataclass(frozen=True)
class Weights:
    low_rank: float = 0
    total_variation: float = 0
    sum_to_one: float = 0
    ridge: float = 0
    spread: float = 0

    def endmember_matrix(self, materials: int) -> np.ndarray:
        """The `M` for which the ridge and spread terms are `tr(C' M C) / 2`."""
        return (self.ridge + self.spread) * np.eye(materials) - self.spread / materials


class Tile:
    """A window of one image, and its share of the objective. Only the MSI's has a `response`."""

    def __init__(
        self, image: np.ndarray, valid: np.ndarray, response: np.ndarray | None, weights: Weights
    ) -> None:
        self.valid = None if valid.all() else valid.ravel()
        self.pixels = self._masked(np.ascontiguousarray(image.reshape(-1, image.shape[2]).T))
        self.response, self.weights = response, weights
        self._penalties: list[LowRank | TotalVariation] = []

    def residual(self, maps: np.ndarray, endmembers: np.ndarray) -> np.ndarray:
        """`(bands, pixels)`, and zero at nodata."""
        residual = self._seen(endmembers).T.astype(maps.dtype) @ self._masked(_flat(maps))
        residual -= self.pixels
        return residual

    def evaluate(self, maps: np.ndarray, endmembers: np.ndarray) -> float:
        """Return the tile's terms, and bound the spatial ones by quadratics that touch at `maps`."""
        weights = self.weights
        self._penalties = [LowRank(maps, weights.low_rank)] if weights.low_rank else []
        if weights.total_variation and self.response is not None:
            self._penalties.append(TotalVariation(maps, weights.total_variation))
        excess = self._masked(_flat(maps).sum(0, keepdims=True) - 1)
        fit = _energy(self.residual(maps, endmembers)) + weights.sum_to_one * _energy(excess)
        return fit / 2 + sum(penalty.value for penalty in self._penalties)

    def gradient(self, maps: np.ndarray, endmembers: np.ndarray) -> np.ndarray:
        """With respect to the maps, as `(materials, pixels)`. Exact where `evaluate` was last called."""
        gradient = self._gram(endmembers).astype(maps.dtype) @ _flat(maps)
        gradient -= self._seen(endmembers).astype(maps.dtype) @ self.pixels
        gradient -= self.weights.sum_to_one
        gradient = self._masked(gradient)
        for penalty in self._penalties:
            gradient += _flat(penalty.gradient(maps))
        return gradient

    def hessian_bound(self, endmembers: np.ndarray) -> np.ndarray:
        """A `(materials, materials)` matrix that, taken for every pixel, bounds the curvature in the maps."""
        curvature = sum(penalty.curvature for penalty in self._penalties)
        return self._gram(endmembers) + curvature * np.eye(len(endmembers))

    def moments(self, maps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`S' S` and `S' Y`: all that the endmembers' update needs of the tile."""
        flat = self._masked(_flat(maps))
        return flat @ flat.T, flat @ self.pixels.T

    def _seen(self, endmembers: np.ndarray) -> np.ndarray:
        return endmembers if self.response is None else endmembers @ self.response.T

    def _gram(self, endmembers: np.ndarray) -> np.ndarray:
        seen = self._seen(endmembers)
        return seen @ seen.T + self.weights.sum_to_one

    def _masked(self, values: np.ndarray) -> np.ndarray:
        return values if self.valid is None else values * self.valid


class EndmemberProblem:
    """The objective as a function of the endmembers, for fixed maps. Its size is free of the images'."""

    def __init__(
        self, tiles: Sequence[Tile], maps: Sequence[np.ndarray], response: np.ndarray, weights: Weights
    ) -> None:
        materials = len(maps[0])
        self.response = response
        self.hsi_gram, self.msi_gram = weights.endmember_matrix(materials), np.zeros((materials, materials))
        self.target = np.zeros((materials, response.shape[1]))
        for tile, tile_maps in zip(tiles, maps, strict=True):
            gram, target = tile.moments(tile_maps)
            if tile.response is None:
                self.hsi_gram += gram
                self.target += target
            else:
                self.msi_gram += gram
                self.target += target @ response

    def gradient(self, endmembers: np.ndarray) -> np.ndarray:
        through_msi = self.msi_gram @ (endmembers @ self.response.T) @ self.response
        return self.hsi_gram @ endmembers + through_msi - self.target

    def hessian_bound(self) -> np.ndarray:
        """A `(materials, materials)` matrix that, taken for every band, bounds the curvature."""
        magnitudes = np.abs(self.response)
        return self.hsi_gram + (magnitudes.sum(1) @ magnitudes).max() * self.msi_gram


def descend(point: np.ndarray, gradient: np.ndarray, hessian: np.ndarray, sweeps: int) -> np.ndarray:
    """Lower a quadratic in `(materials, n)` values that stay non-negative, one material at a time (HALS)."""
    diagonal = np.maximum(hessian.diagonal(), TINY)[:, None]
    coupling = (hessian / diagonal).astype(point.dtype)
    np.fill_diagonal(coupling, 0)
    targets = coupling @ point
    targets += point
    targets -= gradient / diagonal.astype(point.dtype)
    result = point.copy()
    for _ in range(sweeps):
        for row, others, target in zip(result, coupling, targets, strict=True):
            np.maximum(target - others @ result, 0, out=row)
    return result


def _flat(maps: np.ndarray) -> np.ndarray:
    return maps.reshape(len(maps), -1)


def _energy(values: np.ndarray) -> float:
    return float(np.vecdot(values, values).sum(dtype=float))
