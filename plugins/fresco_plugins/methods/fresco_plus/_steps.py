"""The steps between an HSI's neighbouring cells, in which geocoding leaves its pattern."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import ndimage

from fresco_bench.ops._subspace import leading_axes
from fresco_bench.ops.filters import smooth
from fresco_bench.ops.noise import BandNoise

AXES, WHITENING, DAMPING = 6, 0.7, 0.02
"""Steps have this many components, each divided by this power of its variance plus a share of the first's."""
GRADIENT_SIGMA = 0.8
PULL_GAIN = 2
"""The log likelihood that a displacement gains by the stretch of a step."""
FLAT_SIDE = 17
"""Equal pixels over this many cells are a flat background, and no repeats."""


@dataclass(frozen=True)
class Repeats:
    """`(rows, columns, steps)`: where the next cell down, or across, has the very same spectrum."""

    equal: np.ndarray
    counted: np.ndarray
    """The steps between valid cells, away from any flat background."""

    @classmethod
    def of(cls, hsi: np.ndarray, valid: np.ndarray) -> Self:
        equal = np.dstack([(np.roll(hsi, -1, axis) == hsi).all(2) for axis in (0, 1)])
        flat = ndimage.maximum_filter(ndimage.minimum_filter(equal.all(2), FLAT_SIDE), 2 * FLAT_SIDE)
        counted = _joined(valid) & ~flat[..., None]
        return cls(equal & counted, counted)

    def among(self, steps: np.ndarray) -> Self:
        return type(self)(self.equal & steps, self.counted & steps)

    @property
    def shares(self) -> np.ndarray:
        """By axis."""
        return self.equal.sum((0, 1)) / (self.counted.sum((0, 1)) + 1)

    @property
    def gains(self) -> np.ndarray:
        """Positive where a step is no repeat, with a mean of 0."""
        return self.counted * (self.shares - self.equal)


@dataclass(frozen=True)
class Steps:
    """From each cell of a window to the next one down and across. The third axis of each array is that direction."""

    components: np.ndarray
    """Of the cells, in units in which the mean step has the energy 1."""
    energy: np.ndarray
    usual: np.ndarray
    """The mean energy around the cell."""
    noise: float
    weights: np.ndarray
    """The share of `usual` that is not noise, and 0 beside nodata."""
    repeats: Repeats

    @classmethod
    def of(cls, hsi: np.ndarray, valid: np.ndarray, noise: BandNoise) -> Self:
        joined, floor = _joined(valid), 2.0 * noise.variances.any()
        whitened = hsi / noise.deviations if floor else hsi
        sample = differences(whitened)[joined]
        sample = sample[:: 1 + len(sample) // 1000] if len(sample) else np.ones((1, hsi.shape[2]))
        axes = leading_axes(sample, AXES)
        variances = ((sample @ axes) ** 2).mean(0) + 1e-20
        gains = np.maximum(1 - floor / variances, 0) / (variances + DAMPING * variances[0]) ** WHITENING
        gains /= gains @ variances + 1e-20
        components = whitened @ (axes * np.sqrt(gains)).astype(np.float32)
        energy = (differences(components) ** 2).sum(3) * joined
        usual = (smooth(energy.sum(2), 1) / (smooth(joined.sum(2, dtype="f"), 1) + 1e-6))[..., None] + 1e-6
        floor *= gains.sum()
        weights = joined * np.clip(1 - (floor + 1e-5) / usual, 0, 1)
        return cls(components, energy, usual, floor, weights, Repeats.of(hsi, valid))

    @cached_property
    def sizes(self) -> np.ndarray:
        """From 0 for a repeat to 1 for a step far above those around it."""
        return self.energy / (self.energy + self.usual)

    @cached_property
    def centred(self) -> np.ndarray:
        return self.weights * (self.sizes - np.average(self.sizes, (0, 1), self.weights + 1e-12))

    @cached_property
    def gradients(self) -> np.ndarray:
        """`(rows, columns, steps, 2, components)`: of the smoothed image, half way along each step."""
        gradient = np.stack(np.gradient(smooth(self.components, GRADIENT_SIGMA), axis=(0, 1)), 2)
        return gradient[:, :, None] + differences(gradient) / 2

    @cached_property
    def stretches(self) -> np.ndarray:
        """`(rows, columns, steps, 2)`: what the gradient leaves of a step, times the gradient."""
        unexpected = differences(self.components) - np.einsum("ijeec->ijec", self.gradients)
        return (self.weights / self.usual)[..., None] * np.einsum(
            "ijekc,ijec->ijek", self.gradients, unexpected
        )

    @cached_property
    def pulls(self) -> np.ndarray:
        """`(rows, columns, 2)`: the gain in log likelihood for a displacement of each cell."""
        return PULL_GAIN * np.dstack([-divergence(self.stretches[..., axis], np.ones(2)) for axis in (0, 1)])


def _joined(valid: np.ndarray) -> np.ndarray:
    joined = np.stack([valid & np.roll(valid, -1, axis) for axis in (0, 1)], 2)
    joined[-1, :, 0] = joined[:, -1, 1] = False
    return joined


def differences(image: np.ndarray) -> np.ndarray:
    """To the next cell down and across, along a new third axis. The last ones wrap around, and have no weight."""
    return np.stack([np.roll(image, -1, axis) - image for axis in (0, 1)], 2)


def divergence(gains: np.ndarray, wave: np.ndarray) -> np.ndarray:
    """The gains of the steps that leave each cell, less those of the steps that enter it, signed as the `wave` is."""
    signed = gains * np.sign(wave)
    return signed.sum(2) - np.roll(signed[..., 0], 1, 0) - np.roll(signed[..., 1], 1, 1)
