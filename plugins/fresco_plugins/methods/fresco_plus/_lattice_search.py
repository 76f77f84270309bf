"""Finding the lattice: by the sizes of all steps, which noise does not hide, and by exact repeats."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np

from fresco_plugins.methods.fresco_plus import _by_repeats
from fresco_plugins.methods.fresco_plus._lattice import SPANS, Lattice, Sawtooth, fitted_wave, peaks
from fresco_plugins.methods.fresco_plus._steps import DAMPING, Steps, differences

SIZE_GAIN = 5
"""The log likelihood that a crossing gains by the size of a step, until that is fitted."""
PEAKS = 2
"""Of the search: the best that are fitted."""
UPRIGHT = 0.07
"""In radians. A lattice that is turned less cannot be told from fields and roads that run along the grid."""
NEARLY_ALONG, FINEST = 0.95, 1.1
"""In pixels per cell. A finer lattice than the second leaves no repeats."""
SURE, FOLLOWED, IMPURE, TELLING = 6, 0.62, 0.15, 1.5
"""The limits of `_Support`, beyond which ground that repeats passes for a lattice."""
SEEN = 10
"""The log likelihood by the MSI that makes up for them: that of the number of lattices which are tried."""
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
    seen: float
    """The log likelihood of d by the MSI, where that is at hand."""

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
            steps.seen.likelihood(lattice.displacements) if steps.seen else 0,
        )

    @property
    def worth(self) -> float:
        return max(self.sureness * max(self.followed, 0), self.seen)

    @property
    def holds(self) -> bool:
        """A bend looks like a slightly turned lattice to the MSI, so the steps must not speak against it."""
        return (self.seen > SEEN and self.gain > 0) or (
            self.sureness > SURE
            and self.followed > FOLLOWED
            and self.impurity < IMPURE
            and self.telling > TELLING
        )


def find(steps: Steps) -> Lattice | None:
    """Square pixels come first, since a few repeats fit lattices of other shapes too."""
    square = _of_square_pixels(steps)
    if square and _by_repeats.agrees(steps.repeats, square):
        return square
    return _by_repeats.find(steps.repeats, lambda lattice: _Support.of(steps, lattice).gain) or square


def _of_square_pixels(steps: Steps) -> Lattice | None:
    """The lattice that the steps bear out best, if any holds."""
    starts = [_rough(steps, waves) for waves in _likely_waves(steps)]
    promising = [start for start in starts if _Support.of(steps, start).worth > SURE * FOLLOWED**2]
    fits = [(_Support.of(steps, fit), fit) for fit in (_fitted(steps, start) for start in promising)]
    holding = [
        (support.gain + support.seen, fit)
        for support, fit in fits
        if support.holds and abs(fit.angle) > UPRIGHT
    ]
    return max(holding, key=lambda entry: entry[0])[1] if holding else None


def followed(steps: Steps, waves: np.ndarray) -> Lattice | None:
    """The lattice near wave vectors that hold elsewhere in the image. That takes less evidence than finding them."""
    if exact := _by_repeats.followed(steps.repeats, waves):
        return exact
    lattice = _fitted(steps, _rough(steps, waves))
    support = _Support.of(steps, lattice)
    return lattice if support.worth > SURE * FOLLOWED**2 and support.impurity < 2 * IMPURE else None


def _rough(steps: Steps, waves: np.ndarray) -> Lattice:
    axes = [fitted_wave(SIZE_GAIN * steps.centred, steps.pulls, wave, SPANS[0]) for wave in waves]
    return Lattice(
        np.array([wave for wave, _ in axes]), np.array([phase for _, phase in axes]), steps.energy.shape[:2]
    )


def _fitted(steps: Steps, start: Lattice) -> Lattice:
    """The posterior mean, axis by axis, where a step's size is normal about a mean for its number of crossings."""
    lattice, sizes, weights = deepcopy(start), steps.sizes, steps.weights + 1e-12
    for span, axis in product(SPANS, (0, 1)):
        crossed = lattice.crossed
        counts, other = crossed.sum(3), crossed[..., 1 - axis].astype(int)
        # One more step of each kind stands in where the window has none.
        totals = (
            np.bincount(counts.ravel(), (weights * sizes).ravel(), 3) + np.array([0, 1, 1.3]) * sizes.mean()
        )
        means = totals / (np.bincount(counts.ravel(), weights.ravel(), 3) + 1)
        variance = np.average((sizes - means[counts]) ** 2, weights=weights) + 1e-12
        gains = weights * ((sizes - means[other]) ** 2 - (sizes - means[other + 1]) ** 2) / (2 * variance)
        lattice.waves[axis], lattice.phases[axis] = fitted_wave(gains, steps.pulls, lattice.waves[axis], span)
    return lattice


def _likely_waves(steps: Steps) -> Iterator[np.ndarray]:
    """The highest peaks of the sawtooth's score among lattices of square pixels."""
    search = Sawtooth(SIZE_GAIN * steps.centred, steps.pulls)
    down, across = np.indices((search.size,) * 2)
    offered = np.minimum(down, across) > UPRIGHT * np.maximum(down, across) + 1
    offered &= np.hypot(down, across) < FINEST * search.size
    both = np.zeros(offered.shape)
    both[offered] = np.add(*search.scores(down[offered], across[offered]))
    for wave in peaks(both, PEAKS):
        # The peak may be a harmonic's. Nearly along the grid, one whole pixel to a cell has then been aliased away.
        whole = np.eye(2)[wave.argmax()] * (wave.max() > NEARLY_ALONG)
        for harmonic in (1, 2, 3):
            first, second = whole + (wave - whole) / harmonic
            yield np.array([[first, second], [second, -first]])
