"""Finding the lattice: by the sizes of all steps, which noise does not hide, and by exact repeats."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Self

import numpy as np

from fresco_plugins.methods.fresco_plus import _by_repeats
from fresco_plugins.methods.fresco_plus._lattice import (
    SPANS,
    Lattice,
    Sawtooth,
    fitted_wave,
    refitted,
    square_waves,
)
from fresco_plugins.methods.fresco_plus._steps import DAMPING, PULL_GAIN, Steps, differences

SIZE_GAIN = 5
"""The log likelihood that a crossing gains by the size of a step, until that is fitted."""
UPRIGHT = 0.07
"""In radians. Without the MSI, a lattice that is turned less cannot be told from fields and roads along the grid."""
SURE, FOLLOWED, IMPURE, TELLING = 6, 0.62, 0.15, 1.5
"""The limits of `_Support`, beyond which ground that repeats passes for a lattice."""
FEW_REPEATS, CLEAR_STEP = 20, 5
"""So many perfect repeats are added to those that are judged. A crossing has this many times a repeat's energy."""


@dataclass(frozen=True)
class _Support:
    """How far the steps follow what a lattice's displacements d add to them, which is (d' - d) . gradient."""

    gain: float
    """In log likelihood, up to a factor."""
    sureness: float
    """In standard errors."""
    followed: float
    """As a share of its size."""
    impurity: float
    """By what share of the steps around them the lattice's repeats differ."""
    telling: float
    """How many of those are plain to see: not flat ground, but far smaller than the crossings beside them."""

    @classmethod
    def of(cls, steps: Steps, lattice: Lattice) -> Self:
        moves, weights = differences(lattice.displacements), steps.weights / steps.usual
        added = (weights * (np.einsum("ijek,ijekc->ijec", moves, steps.gradients) ** 2).sum(3)).sum()
        followed, repeats = (moves * steps.stretches).sum(3), ~lattice.crossed.any(3)
        crossings = np.where(repeats, np.inf, steps.energy)
        beside = np.dstack(
            [np.minimum(*(np.roll(crossings[..., e], by, e) for by in (1, -1))) for e in (0, 1)]
        )
        plain = np.isfinite(beside) & (
            beside > CLEAR_STEP * np.maximum(steps.energy, steps.noise) + DAMPING * steps.usual
        )
        excess = (weights * np.maximum(steps.energy - steps.noise, 0))[repeats].sum()
        return cls(
            followed.sum() - added / 2,
            followed.sum() / np.sqrt((followed**2).sum() + 1e-20),
            followed.sum() / (added + 1e-20),
            excess / (steps.weights[repeats].sum() + FEW_REPEATS),
            steps.weights[repeats & plain].sum(),
        )

    @property
    def worth(self) -> float:
        return self.sureness * max(self.followed, 0)

    @property
    def holds(self) -> bool:
        return (
            self.sureness > SURE
            and self.followed > FOLLOWED
            and self.impurity < IMPURE
            and self.telling > TELLING
        )


def find(steps: Steps, mapped: Iterable[np.ndarray] = ()) -> Lattice | None:
    """Square pixels come first, since a few repeats fit lattices of other shapes too. `mapped` are guesses of K."""
    square = _of_square_pixels(steps)
    if square and _by_repeats.agrees(steps.repeats, square):
        return square
    return _by_repeats.find(steps.repeats, partial(likelihood, steps), chain(*mapped)) or square


def likelihood(steps: Steps, lattice: Lattice) -> float:
    """The logarithm of that of its displacements, by the steps."""
    return PULL_GAIN * _Support.of(steps, lattice).gain


def _of_square_pixels(steps: Steps) -> Lattice | None:
    """The lattice that the steps bear out best, if any holds."""
    search = Sawtooth(SIZE_GAIN * steps.centred, steps.pulls)

    def unless_upright(down: np.ndarray, across: np.ndarray) -> np.ndarray:
        slow, fast = np.sort([down, across], 0)
        return search.scores(down, across) * ((slow > UPRIGHT * fast + 1) & (fast < search.size))

    starts = [_rough(steps, waves) for waves in square_waves(unless_upright, search.size)]
    promising = [start for start in starts if _Support.of(steps, start).worth > SURE * FOLLOWED**2]
    fits = [(_Support.of(steps, fit), fit) for fit in (fitted(steps, start) for start in promising)]
    holding = [(support.gain, fit) for support, fit in fits if support.holds and abs(fit.angle) > UPRIGHT]
    return max(holding, key=lambda entry: entry[0])[1] if holding else None


def followed(steps: Steps, waves: np.ndarray) -> Lattice | None:
    """The lattice near wave vectors that hold elsewhere in the image. That takes less evidence than finding them."""
    if exact := _by_repeats.followed(steps.repeats, waves):
        return exact
    lattice = fitted(steps, _rough(steps, waves))
    support = _Support.of(steps, lattice)
    return lattice if support.worth > SURE * FOLLOWED**2 and support.impurity < 2 * IMPURE else None


def _rough(steps: Steps, waves: np.ndarray) -> Lattice:
    axes = [fitted_wave(SIZE_GAIN * steps.centred, steps.pulls, wave, SPANS[0]) for wave in waves]
    return Lattice(
        np.array([wave for wave, _ in axes]), np.array([phase for _, phase in axes]), steps.energy.shape[:2]
    )


def fitted(
    steps: Steps, start: Lattice, seen: np.ndarray | float = 0, spans: tuple[float, ...] = SPANS
) -> Lattice:
    """The posterior mean, axis by axis, where a step's size is normal about a mean for its number of crossings.

    `seen` is the MSI's pull on each cell.
    """
    sizes, weights = steps.sizes, steps.weights + 1e-12

    def gains(lattice: Lattice, axis: int) -> np.ndarray:
        crossed = lattice.crossed
        counts, other = crossed.sum(3), crossed[..., 1 - axis].astype(int)
        # One more step of each kind stands in where the window has none.
        totals = (
            np.bincount(counts.ravel(), (weights * sizes).ravel(), 3) + np.array([0, 1, 1.3]) * sizes.mean()
        )
        means = totals / (np.bincount(counts.ravel(), weights.ravel(), 3) + 1)
        variance = np.average((sizes - means[counts]) ** 2, weights=weights) + 1e-12
        return weights * ((sizes - means[other]) ** 2 - (sizes - means[other + 1]) ** 2) / (2 * variance)

    return refitted(start, gains, steps.pulls + seen, spans)
