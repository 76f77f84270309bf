"""The paper's two spatial terms on abundance maps `(materials, rows, columns)`.

Each is concave in a square of the maps, so a quadratic touches it at given maps and lies above it
everywhere. A class holds that quadratic: costly to find, but cheap to descend for many rounds.
"""

import numpy as np

SCHATTEN_POWER, SCHATTEN_SMOOTHING = 0.5, 1.0  # the paper's p and tau
VARIATION_POWER, VARIATION_SMOOTHING = 0.5, 1e-3  # the paper's q and epsilon


class LowRank:
    """`weight * sum_r tr((S_r S_r' + tau I)^(p / 2))`, with the product taken on the maps' shorter side."""

    def __init__(self, maps: np.ndarray, weight: float) -> None:
        self._wide = maps.shape[1] <= maps.shape[2]
        gram = maps @ maps.mT if self._wide else maps.mT @ maps
        squares, vectors = np.linalg.eigh(gram)
        squares = np.maximum(squares, 0) + SCHATTEN_SMOOTHING
        slopes = weight * SCHATTEN_POWER * squares ** (SCHATTEN_POWER / 2 - 1)
        self._matrix = (vectors * slopes[:, None]) @ vectors.mT
        self.value = weight * float(np.sum(squares ** (SCHATTEN_POWER / 2), dtype=float))
        self.curvature = float(slopes.max())

    def gradient(self, maps: np.ndarray) -> np.ndarray:
        return self._matrix @ maps if self._wide else maps @ self._matrix


class TotalVariation:
    """`weight * sum (d^2 + epsilon)^(q / 2)` over the differences `d` of neighbours in a row or a column."""

    def __init__(self, maps: np.ndarray, weight: float) -> None:
        self.value, self._slopes = 0.0, []
        for axis in (1, 2):
            squares = np.diff(maps, axis=axis) ** 2 + VARIATION_SMOOTHING
            terms = weight * squares ** (VARIATION_POWER / 2)
            self.value += float(terms.sum(dtype=float))
            self._slopes.append(VARIATION_POWER * terms / squares)
        self.curvature = 4 * sum(float(slopes.max(initial=0)) for slopes in self._slopes)

    def gradient(self, maps: np.ndarray) -> np.ndarray:
        down, across = np.diff(maps, axis=1), np.diff(maps, axis=2)
        down *= self._slopes[0]
        across *= self._slopes[1]
        gradient = np.zeros_like(maps)
        gradient[:, 1:] = down
        gradient[:, :-1] -= down
        gradient[:, :, 1:] += across
        gradient[:, :, :-1] -= across
        return gradient
