"""Both images in the same few components, at any resolution."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fresco_bench.ops.filters import block_mean, high_pass
from fresco_bench.ops.pose import Pose
from fresco_bench.pair import Pair

COMPONENTS = 3
DETAIL_SIGMA = 2.0
"""Only structure finer than this many pixels is matched: haze and lighting change the rest."""


@dataclass(frozen=True)
class View:
    """An image whose pixels are blocks of `factor` x `factor` original ones."""

    image: np.ndarray
    valid: np.ndarray
    factor: int = 1

    def reduced(self, factor: float) -> Self:
        """A view whose pixels are up to `factor` times as wide."""
        step = int(np.clip(factor, 1, min(self.valid.shape)))
        return type(self)(
            block_mean(self.image, step), block_mean(self.valid, step) > 0.5, self.factor * step
        )

    @property
    def to_original(self) -> np.ndarray:
        return scaling(self.factor)

    @property
    def side(self) -> float:
        """The side, in original pixels, of a square as large as the valid area."""
        return self.factor * float(np.sqrt(self.valid.sum()))


def scaling(factor: float) -> np.ndarray:
    """The 3x3 map from a grid with pixels `factor` times as wide, and the same corner, to the original."""
    centre = (factor - 1) / 2
    return np.array([[factor, 0, centre], [0, factor, centre], [0, 0, 1]])


def reframed(pose: Pose, before: np.ndarray, after: np.ndarray) -> Pose:
    """The affine pose that applies the 3x3 maps `before`, `pose` and `after` in turn."""
    return Pose((after @ np.vstack([pose.matrix, [0, 0, 1]]) @ before)[:2])


def shared_views(pair: Pair) -> tuple[View, View]:
    """The HSI as the MSI's sensor would see it, and the MSI, in whitened components of their detail."""
    projected = pair.hsi @ pair.response.T.astype(np.float32)
    detail = high_pass(projected, DETAIL_SIGMA, pair.hsi_valid)[pair.hsi_valid].astype(float)
    variances, axes = np.linalg.eigh(detail.T @ detail / len(detail))
    variances, axes = variances[::-1][:COMPONENTS], axes[:, ::-1][:, :COMPONENTS]
    # Whitening in full would raise a component of mere noise to the level of the others.
    whitening = (axes / np.sqrt(np.abs(variances) + 0.01 * variances[0] + 1e-12)).astype(np.float32)
    gains = np.ones(pair.msi.shape[2], np.float32)
    if not pair.calibrated:
        coarse = View(pair.msi, pair.msi_valid).reduced(round(pair.scale))
        spread = coarse.image[coarse.valid].std(0) if coarse.valid.any() else gains
        gains = projected[pair.hsi_valid].std(0) / np.maximum(spread, 1e-6)
    return (
        View(projected @ whitening, pair.hsi_valid),
        View(pair.msi @ (gains[:, None] * whitening), pair.msi_valid),
    )
