"""A lattice from where the MSI shows the cells' spectra to lie.

One that is turned only a little leaves almost no trace in the HSI: cell by cell the spectra lie further off, and then
jump back. The registration takes that sawtooth for a bend, so the two are compared by their marginal likelihoods.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np

from fresco_bench.lazy import Tile
from fresco_bench.ops._comparing import FEWEST_SHARED
from fresco_bench.ops._misplacement import BROAD_SIGMA
from fresco_bench.ops._pulls import Pulls
from fresco_bench.ops.filters import high_pass
from fresco_bench.ops.overlap import Overlap
from fresco_bench.ops.registration._model import Model
from fresco_bench.ops.registration._transforms import Transforms, frame_of
from fresco_plugins.methods.fresco_plus._lattice import (
    SPANS,
    Lattice,
    Sawtooth,
    centring_phase,
    completed_waves,
    likely_axes,
    refitted,
    square_waves,
)
from fresco_plugins.methods.fresco_plus._lattice_search import fitted, likelihood
from fresco_plugins.methods.fresco_plus._steps import Steps

PRICE, LONE_PRICE = 10, 100
"""The log likelihood that a lattice must bring: that of the number which are tried. Parallax can mimic a lone jump."""


@dataclass(frozen=True)
class Displacements:
    """Of the cells of a window, from an affine transform."""

    bend: np.ndarray
    """What the registration made of them."""
    pulls: Pulls
    """What the MSI says beyond that."""

    @classmethod
    def of(cls, overlap: Overlap) -> Self:
        assert overlap.pulls is not None
        warp = overlap.pose.warp
        return cls(np.zeros_like(overlap.pulls.pull) if warp is None else warp, overlap.pulls)

    def __getitem__(self, window: Tile) -> Self:
        return type(self)(self.bend[window], self.pulls[window])

    @cached_property
    def shown(self) -> np.ndarray:
        return np.asarray(self.pulls.pull.any(2))

    @cached_property
    def abrupt(self) -> np.ndarray:
        """The pull of all but their broad part, which a true bend would rule, and their affine part."""
        pulls = self.pulls.after(-high_pass(self.bend, BROAD_SIGMA, self.shown))
        if self.shown.sum() < FEWEST_SHARED:
            return pulls.pull
        transforms = Transforms.on(self.bend.shape, frame_of(self.shown))
        return pulls.after(transforms.displacement(transforms.fit(pulls, "affine")[1])).pull

    def promise(self, lattice: Lattice) -> float:
        """The log likelihood of the lattice's displacements by that part alone, which is quick to tell."""
        moves = lattice.displacements
        abrupt = high_pass(moves, BROAD_SIGMA, self.shown)
        return float(np.vdot(self.abrupt, moves)) - self.pulls.energy(abrupt) / 2

    def evidence(self, moves: np.ndarray) -> float:
        """The log marginal likelihood of these displacements, with any transform and bend beside them."""
        pulls, model = self.pulls.after(-self.bend), Model(moves.shape, frame_of(self.shown), "rigid")
        return pulls.likelihood(moves) + model.explain(pulls.after(moves), np.zeros_like(moves)).evidence


def find(steps: Steps, seen: Displacements, known: Lattice | None = None) -> Lattice | None:
    """The lattice that the MSI and the HSI's own steps make likeliest, unless a bend alone is likelier.

    Any other than the `known` one has square pixels, and pays the price of the search.
    """
    if seen.shown.sum() < FEWEST_SHARED:
        return known
    pulls = seen.abrupt + steps.pulls
    search = Sawtooth(np.zeros_like(pulls), pulls)
    starts = square_waves(search.likelihoods, search.size)
    # Less than a cycle leaves the angle open, and a bend may have a lone jump by chance.
    lattices = [fit for waves in starts for fit in _near(steps, seen, waves) if min(fit.cycles) >= 1]
    if known and known.open_axes:
        known = followed(steps, seen, completed_waves(pulls, known), known)
    return _likeliest(steps, seen, [known, *lattices] if known else lattices, known)


def as_mapped(steps: Steps, seen: Displacements, waves: np.ndarray, known: Lattice | None) -> Lattice | None:
    """The lattice that the maps imply, if it is likelier than the `known` one and than a bend alone."""
    lattice = followed(steps, seen, [waves], known)
    if lattice is None or lattice is known:
        return None
    if max(lattice.cycles) < 1 and seen.promise(lattice) < LONE_PRICE:
        return None
    # The cells at a jump may have passed for change, and so be lost to the MSI's evidence. The steps still show it.
    vouched = min(seen.promise(lattice), likelihood(steps, lattice)) > PRICE
    return lattice if vouched else _likeliest(steps, seen, [lattice], None)


def _likeliest(
    steps: Steps, seen: Displacements, lattices: list[Lattice], known: Lattice | None
) -> Lattice | None:
    if not lattices:
        return None
    best, most, bend_alone = None, 0.0, seen.evidence(np.zeros_like(seen.bend))
    for lattice in lattices:
        shown = seen.evidence(lattice.displacements) - bend_alone
        total = shown + likelihood(steps, lattice) - PRICE * (lattice is not known)
        # Roads and fields along the grid can sway the steps, so for a new lattice they do not overrule the MSI.
        if total > most and (shown > 0 or lattice is known):
            best, most = lattice, total
    return best


def found_again(steps: Steps, seen: Displacements, waves: np.ndarray) -> Lattice | None:
    """In a wider window than gave these wave vectors. They compete, as a sheared lattice escapes the search there."""
    return find(steps, seen, max(_near(steps, seen, waves), key=partial(_promise, steps, seen), default=None))


def followed(
    steps: Steps, seen: Displacements, starts: Iterable[np.ndarray], known: Lattice | None
) -> Lattice | None:
    """The best lattice close to wave vectors that are already vouched for, if it promises more than the `known` one."""
    best, most = known, _promise(steps, seen, known) + PRICE if known else 0
    for waves in starts:
        for fit in _phased(steps, seen, waves) + _near(steps, seen, waves, SPANS[2:]):
            if (promise := _promise(steps, seen, fit)) > most:
                best, most = fit, promise
    return best


def _phased(steps: Steps, seen: Displacements, waves: np.ndarray) -> list[Lattice]:
    """The promising fit of the phases alone, if any. Where jumps are few, that may do better than new waves."""
    options = [list(likely_axes(seen.abrupt + steps.pulls, wave)) for wave in waves]
    lattice = Lattice(waves, np.zeros(2), seen.shown.shape).with_axis(1, *options[1][0])
    for axis in (0, 1):
        lattice = max((lattice.with_axis(axis, *each) for each in options[axis]), key=seen.promise)
    return [lattice] if seen.promise(lattice) > PRICE else []


def _near(
    steps: Steps, seen: Displacements, waves: np.ndarray, spans: tuple[float, ...] = SPANS
) -> list[Lattice]:
    """The promising fits: by the displacements, and then by the sizes of the steps too, which show each jump."""

    def promising(lattice: Lattice) -> bool:
        return _promise(steps, seen, lattice) > PRICE

    pulls = seen.abrupt + steps.pulls
    start = Lattice(waves, np.array([centring_phase(wave, pulls.shape) for wave in waves]), pulls.shape[:2])
    first = refitted(start, lambda *_: np.zeros_like(pulls), pulls, spans)
    if not promising(first):
        return []
    second = fitted(steps, first, seen.abrupt, spans)
    return [first, second] if promising(second) else [first]


def _promise(steps: Steps, seen: Displacements, lattice: Lattice) -> float:
    return seen.promise(lattice) + likelihood(steps, lattice)
