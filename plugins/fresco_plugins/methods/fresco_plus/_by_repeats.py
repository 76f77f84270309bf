"""A lattice of any shape and turn, from the cells that repeat a neighbour exactly.

A step is a repeat if it crosses along neither of the lattice's axes. That leaves no room for chance, so the two waves
can be sought apart: pixels may be oblong, or sheared as on a grid in degrees, or turned very little.
"""

from collections.abc import Callable, Iterable
from itertools import product
from typing import NamedTuple

import numpy as np

from fresco_plugins.methods.fresco_plus._lattice import (
    SPANS,
    Lattice,
    Sawtooth,
    centring_phase,
    fitted_wave,
    peaks,
    refitted,
)
from fresco_plugins.methods.fresco_plus._repeated_lines import FEWEST_REPEATS
from fresco_plugins.methods.fresco_plus._steps import Repeats

AGREEING, TIED = 0.8, 0.93
"""The least correlation of a lattice's repeats with the HSI's, and the share of the best that counts as good."""
PEAKS, FINEST = 4, 1.5
"""Of the search: the best waves, and lattices, that are tried; and the most pixels to a cell."""


class _Axis(NamedTuple):
    wave: np.ndarray
    phase: float


def find(
    repeats: Repeats, likelihood: Callable[[Lattice], float], mapped: Iterable[np.ndarray]
) -> Lattice | None:
    """Where cells repeat along one axis only, several lattices do so alike. Their `likelihood` then decides."""
    shape = repeats.equal.shape[:2]
    if repeats.equal.sum() < min(shape):
        return None
    axes = [_axis(repeats.gains, wave) for wave in (*np.eye(2), *mapped)] + _likely_axes(repeats)
    grid, plainest = divmod(_paired(repeats, axes)[:2].argmax(), len(axes))
    lone = _fitted(repeats, _lattice([axes[grid], axes[plainest]], shape))
    # A faint wave shows best among the steps that the plainest one does not cross.
    axes += _likely_axes(repeats.among(~lone.crossed[..., 1]))
    rough = _paired(repeats, axes)
    if rough.max() < AGREEING**2:
        return None
    starts = [_lattice([axes[a], axes[b]], shape) for a, b in np.argwhere(rough > TIED * rough.max())]
    fits = [_fitted(repeats, start) for start in sorted(starts, key=likelihood)[-PEAKS:]]
    # With an alias or a harmonic, a wave repeats as it does alone, and would pass for a lattice at some other angle.
    # So a second wave must explain half of what the first leaves.
    agreements = [_agreement(repeats, fit) for fit in fits]
    least = max(AGREEING, TIED * max(agreements), (1 + _agreement(repeats, lone)) / 2)
    # With less than a cycle it only repeats whole rows, or whole columns, as mending a few dead lines does.
    good = [fit for fit, each in zip(fits, agreements, strict=True) if each > least and min(fit.cycles) >= 1]
    if good:
        return max(good, key=likelihood)
    return lone if agrees(repeats, lone) and max(lone.cycles) >= FEWEST_REPEATS else None


def followed(repeats: Repeats, waves: np.ndarray) -> Lattice | None:
    """The lattice near wave vectors that hold elsewhere in the image."""
    if not repeats.equal.any():
        return None
    lattice = _fitted(
        repeats, _lattice([_axis(repeats.gains, wave) for wave in waves], repeats.equal.shape[:2])
    )
    return lattice if agrees(repeats, lattice) else None


def agrees(repeats: Repeats, lattice: Lattice) -> bool:
    return _agreement(repeats, lattice) > AGREEING


def _lattice(axes: list[_Axis], shape: tuple[int, ...]) -> Lattice:
    return Lattice(np.array([axis.wave for axis in axes]), np.array([axis.phase for axis in axes]), shape)


def _paired(repeats: Repeats, axes: list[_Axis]) -> np.ndarray:
    """The agreement of each two axes that are over 45 degrees apart, and else 0."""
    pool = _lattice(axes, repeats.equal.shape[:2])
    products = pool.waves @ pool.waves.T
    crosswise = 2 * products**2 < np.outer(products.diagonal(), products.diagonal())
    return np.triu(_agreements(repeats, ~pool.crossed) * crosswise)


def _likely_axes(repeats: Repeats) -> list[_Axis]:
    """The sawtooth's peaks and their aliases."""
    shape, gains = np.array(repeats.equal.shape[:2]), repeats.gains
    search = Sawtooth(gains, np.zeros(gains.shape))
    scores = search.scores(*np.indices((search.size,) * 2).reshape(2, -1))
    falling, rising = (peaks(each.reshape(search.size, -1), PEAKS) for each in scores)
    likely = np.vstack([falling, rising[:, ::-1] * [1, -1]])
    # Along a step that seldom repeats, whole pixels to a cell leave no trace.
    wholes = np.outer(np.arange(-2, 3), np.eye(2)[repeats.shares.argmin()])
    aliases = (
        _Axis(found.wave + whole, found.phase + whole @ (shape - 1) / 2)
        for found, whole in product((_axis(gains, wave) for wave in likely), wholes)
    )
    return [each for each in aliases if np.hypot(*each.wave) < FINEST]


def _fitted(repeats: Repeats, start: Lattice) -> Lattice:
    """Axis by axis: a crossing explains a change that the other axis does not, and contradicts a repeat."""

    def gains(lattice: Lattice, axis: int) -> np.ndarray:
        unexplained = repeats.counted & ~repeats.equal & ~lattice.crossed[..., 1 - axis]
        return (1.0 * unexplained - repeats.equal) * (np.abs(lattice.waves[axis]) < 1)

    return refitted(start, gains, np.zeros(repeats.equal.shape))


def _axis(gains: np.ndarray, wave: np.ndarray) -> _Axis:
    """Along one of the grid's own axes, the pixels stay where the cells are."""
    if (wave == wave.round()).all():
        return _Axis(wave, centring_phase(wave, gains.shape))
    return _Axis(*fitted_wave(gains * (np.abs(wave) < 1), np.zeros(gains.shape), wave, SPANS[0]))


def _agreement(repeats: Repeats, lattice: Lattice) -> float:
    return float(_agreements(repeats, ~lattice.crossed)[0, 1])


def _agreements(repeats: Repeats, uncrossed: np.ndarray) -> np.ndarray:
    """For each two axes: the correlation of their repeats with the HSI's, about the means along each step.

    `uncrossed` is `(rows, columns, steps, axes)`.
    """
    covariance, ours, theirs = np.zeros(1), np.ones(1), np.ones(1)
    for step, share in enumerate(repeats.shares):
        counted = repeats.counted[..., step]
        within, seen = uncrossed[..., step, :][counted].astype("f"), repeats.equal[..., step][counted] - share
        predicted = within.T @ within
        covariance = covariance + (within.T * seen) @ within
        ours, theirs = ours + predicted * (1 - predicted / (len(seen) + 1)), theirs + seen @ seen
    return covariance / np.sqrt(ours * theirs)
