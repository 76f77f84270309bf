"""A lattice of any shape and turn, from the cells that repeat a neighbour exactly.

A step is a repeat if it crosses along neither of the lattice's axes. That leaves no room for chance, so the two waves
can be sought apart: pixels may be oblong, or sheared as on a grid in degrees, or turned very little.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from fresco_plugins.methods.fresco_plus._lattice import SPANS, Lattice, Sawtooth, fitted_wave, peaks
from fresco_plugins.methods.fresco_plus._steps import Repeats

AGREEING, TIED = 0.8, 0.93
"""The least correlation of a lattice's repeats with the HSI's, and the share of the best that counts as good."""
PEAKS, FINEST = 4, 1.5
"""Of the search: the best waves, and lattices, that are tried; and the most pixels to a cell."""


class _Axis(NamedTuple):
    wave: np.ndarray
    phase: float


def find(repeats: Repeats, likelihood: Callable[[Lattice], float]) -> Lattice | None:
    """Where cells repeat along one axis only, several lattices do so alike. Their `likelihood` then decides."""
    shape = repeats.equal.shape[:2]
    if repeats.equal.sum() < min(shape):
        return None
    axes = [_axis(repeats.gains, wave) for wave in np.eye(2)] + _likely_axes(repeats)
    # A faint wave shows best among the steps that the plainest one does not cross.
    crossed = _lattice(axes, shape).crossed
    plainest = _agreements(repeats, ~crossed)[:2].max(0).argmax()
    axes += _likely_axes(repeats.among(~crossed[..., plainest]))
    pool = _lattice(axes, shape)
    products = pool.waves @ pool.waves.T
    crosswise = 2 * products**2 < np.outer(products.diagonal(), products.diagonal())
    # Two aliases of one wave repeat as it does alone, and would pass for a lattice at some other angle.
    gaps = (pool.waves[:, None] + sign * pool.waves for sign in (1, -1))
    distinct = np.all([(np.abs(gap - gap.round()) * shape).max(2) > 1 for gap in gaps], 0)
    rough = np.triu(_agreements(repeats, ~pool.crossed) * (crosswise & distinct))
    if rough.max() < AGREEING**2:
        return None
    starts = [_lattice([axes[a], axes[b]], shape) for a, b in np.argwhere(rough > TIED * rough.max())]
    fits = [_fitted(repeats, start) for start in sorted(starts, key=likelihood)[-PEAKS:]]
    agreements = [_agreement(repeats, fit) for fit in fits]
    least = max(AGREEING, TIED * max(agreements))
    # With less than a cycle it only repeats whole rows, or whole columns, as mending dead lines does.
    good = [fit for fit, each in zip(fits, agreements, strict=True) if each > least and fit.cycles >= 1]
    return max(good, key=likelihood, default=None)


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
    lattice = Lattice(start.waves.copy(), start.phases.copy(), start.shape)
    for span, axis in product(SPANS, (0, 1)):
        unexplained = repeats.counted & ~repeats.equal & ~lattice.crossed[..., 1 - axis]
        gains = 1.0 * unexplained - repeats.equal
        lattice.waves[axis], lattice.phases[axis] = _axis(gains, lattice.waves[axis], span)
    return lattice


def _axis(gains: np.ndarray, wave: np.ndarray, span: float = SPANS[0]) -> _Axis:
    """Along one of the grid's own axes, the pixels stay where the cells are."""
    if (wave == wave.round()).all():
        return _Axis(wave, float(0.5 + wave @ (np.array(gains.shape[:2]) - 1) / 2))
    return _Axis(*fitted_wave(gains * (np.abs(wave) < 1), np.zeros(gains.shape), wave, span))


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
