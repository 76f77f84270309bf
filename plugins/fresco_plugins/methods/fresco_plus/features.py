"""The functions of an MSI pixel of which a spectrum is taken to be a sum."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fresco_bench.ops.filters import _bumps

BUMPS = 24
BUMPS_PER_BAND = 8
BUMP_WIDTH = 1.1
"""As a share of the spread of the hues. Narrower bumps tell more materials apart, and amplify the MSI's noise.
They are wider by 1 / bands^2: a single band has no hue, only a brightness that fine pixels far exceed."""
DARK = 0.1
"""As a share of the mean brightness. The hue of a darker pixel is mostly noise, and is drawn towards black."""
SHADE = 0.6
"""What a factor e in brightness counts for against hue."""
COLOURS = 4
DAMPING = 1e-3
"""Directions with less than this share of the strongest one's variance are not raised in full."""
MEANS_ROUNDS = 8
HALF_WHITE = 0.25
"""Dividing by this power of the variance lets weak directions be seen, but not outweigh strong ones."""


@dataclass(frozen=True)
class Features:
    """For a pixel m of brightness b: m itself, its leading colours, and bumps b exp(-|hue - anchor|^2 / 2).

    Colours and bumps vanish with the light, so whatever they explain darkens in proportion, as shade does.
    """

    centre: np.ndarray
    whitening: np.ndarray
    colour_axes: np.ndarray
    """The first colour is close to the brightness."""
    hue_axes: np.ndarray
    anchors: np.ndarray

    @classmethod
    def fit(cls, pixels: np.ndarray, rng: np.random.Generator, nonlinear: bool) -> Self:
        centre, bands = pixels.mean(0), pixels.shape[1]
        plain = cls(
            centre,
            _axes(pixels - centre, 0.5),
            _axes(pixels, HALF_WHITE)[:, :COLOURS],
            np.eye(bands + 1),
            pixels[:0],
        )
        hues = plain._hues(pixels)[0].T
        axes = _axes(hues - hues.mean(0), HALF_WHITE)[:, : COLOURS + 1] / np.float32(
            BUMP_WIDTH + 1 / bands**2
        )
        anchors = _cluster_centres(hues @ axes, min(BUMPS, BUMPS_PER_BAND * bands) * nonlinear, rng)
        return cls(centre, plain.whitening, plain.colour_axes, axes, anchors)

    def colours(self, pixels: np.ndarray) -> np.ndarray:
        return pixels @ self.colour_axes

    def bumps(self, pixels: np.ndarray) -> np.ndarray:
        hues, brightness = self._hues(pixels.reshape(-1, pixels.shape[-1]))
        bumps = _bumps(self.hue_axes.T @ hues, self.anchors, np.log(brightness + 1e-9))
        return bumps.T.reshape(*pixels.shape[:-1], len(bumps))

    def _hues(self, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With a column for each pixel."""
        relative = np.maximum(pixels.T, 0, order="C") / np.maximum(self.centre, 1e-6)[:, None]
        brightness = relative.mean(0)
        return np.vstack([relative / (brightness + DARK), SHADE * np.log(brightness + DARK)]), brightness


def _axes(pixels: np.ndarray, power: float) -> np.ndarray:
    """Principal axes, strongest first, each divided by variance^power, and all to a mean square length of 1."""
    variances, axes = np.linalg.eigh(pixels.T.astype(float) @ pixels / len(pixels))
    variances, axes = np.abs(variances[::-1]), axes[:, ::-1]
    gains = (variances + DAMPING * variances[0] + 1e-20) ** -power
    return (axes * gains / np.sqrt((variances * gains**2).sum() + 1e-20)).astype(np.float32)


def _cluster_centres(points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """k-means++. Unlike SciPy's, it takes an image with fewer colours than clusters."""
    centres, nearest = np.empty((count, points.shape[1]), np.float32), np.full(len(points), 1e9)
    for centre in centres:
        centre[:] = points[rng.choice(len(points), p=nearest / nearest.sum())]
        nearest = np.minimum(nearest, ((points - centre) ** 2).sum(1) + 1e-12)
    for _ in range(MEANS_ROUNDS if count else 0):
        members = np.eye(count, dtype=np.float32)[((centres**2).sum(1) - 2 * points @ centres.T).argmin(1)]
        centres = (members.T @ points + centres) / (members.sum(0)[:, None] + 1)
    return centres
