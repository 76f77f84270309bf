"""The lattice of the instrument's pixels, as geocoding by nearest neighbour leaves it in the HSI.

Cell x holds the pixel floor(K x + phase). Along each of the lattice's two axes, with the wave vector k, a step e
between cells crosses into the next pixel floor(psi + k e) - floor(psi) times, where psi = k x + phase. A step that
crosses twice is large, and one that never does is a repeat. Summed over the steps with any gains g, that count is

    sum_e (k e) sum_x g_e(x)  +  sum_x frac(psi(x)) div g(x)

so the search for k is one for a sawtooth in div g.
"""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np
from scipy import fft, ndimage

from fresco_bench.ops.pose import pixel_grid
from fresco_plugins.methods.fresco_plus._steps import DAMPING, Steps, differences, divergence

SIZE_GAIN = 5
"""The log likelihood that a crossing gains by the size of a step, until that is fitted."""
OVERSAMPLING, HARMONICS, PHASES, PEAKS = 6, 4, 12, 2
"""Of the search: frequencies to each that the window resolves, the sawtooth's terms, and the best that are fitted."""
UPRIGHT = 0.07
"""In radians. A lattice that is turned less cannot be told from fields and roads that run along the grid."""
NEARLY_ALONG, FINEST = 0.95, 1.1
"""In pixels per cell. A finer lattice than the second leaves no repeats."""
SPANS, BINS = (0.25, 0.12, 0.06, 0.03), 128
"""Of the fit: how far k may move in each round, in cycles per window, and the phases that are tried."""
SURE, FOLLOWED, IMPURE, TELLING = 6, 0.62, 0.15, 1.5
"""The limits of `_Support`, beyond which ground that repeats passes for a lattice."""
SEEN = 10
"""The log likelihood by the MSI that makes up for them: that of the number of lattices which are tried."""
FEW_REPEATS, CLEAR_STEP = 20, 5
"""So many perfect repeats are added to those that are judged. A crossing has this many times a repeat's energy."""


@dataclass(frozen=True)
class Lattice:
    """On a window of cells, whose centre is x = 0."""

    waves: np.ndarray
    """K: the two wave vectors as rows, in the instrument's pixels per cell."""
    phases: np.ndarray
    shape: tuple[int, ...]

    @property
    def pixel(self) -> float:
        """Its side, in cells."""
        return float(abs(np.linalg.det(self.waves)) + 1e-12) ** -0.5

    @property
    def angle(self) -> float:
        """Anticlockwise from the grid's nearest axis, in radians."""
        return float((np.arctan2(*self.waves[0, ::-1]) + np.pi / 4) % (np.pi / 2) - np.pi / 4)

    @property
    def places(self) -> np.ndarray:
        """`(rows, columns, 2)`: psi."""
        return _cells(self.shape) @ self.waves.T + self.phases

    @property
    def displacements(self) -> np.ndarray:
        """From each cell's centre to that of the pixel which it holds, in cells."""
        return (0.5 - self.places % 1) @ np.linalg.pinv(self.waves).T

    @property
    def crossed(self) -> np.ndarray:
        """`(rows, columns, steps, axes)`: whether a step enters another pixel along each of the lattice's axes."""
        return np.floor(self.places[:, :, None] + self.waves.T) != np.floor(self.places[:, :, None])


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
    lattice = _fitted(steps, _rough(steps, waves))
    support = _Support.of(steps, lattice)
    return lattice if support.worth > SURE * FOLLOWED**2 and support.impurity < 2 * IMPURE else None


def _rough(steps: Steps, waves: np.ndarray) -> Lattice:
    axes = [_axis(SIZE_GAIN * steps.centred, steps.pulls, wave, SPANS[0]) for wave in waves]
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
        lattice.waves[axis], lattice.phases[axis] = _axis(gains, steps.pulls, lattice.waves[axis], span)
    return lattice


def _likely_waves(steps: Steps) -> Iterator[np.ndarray]:
    """The highest peaks of the sawtooth's score, in standard errors, among lattices of square pixels."""
    gains = steps.centred
    size = fft.next_fast_len(OVERSAMPLING * max(gains.shape[:2]))
    bins, harmonics = np.arange(size), np.arange(1, HARMONICS + 1)
    angles = 2 * np.pi * np.outer(np.arange(PHASES) / PHASES, harmonics)
    sawtooth = (-np.hstack([np.sin(angles), np.cos(angles)]) / np.tile(np.pi * harmonics, 2)).astype("f")
    spread = 2 * np.sin(np.pi * np.outer(bins / size, harmonics)) ** 2 @ (np.pi * harmonics) ** -2.0 + 0.01

    down, across = np.meshgrid(bins, bins, indexing="ij")
    offered = (np.minimum(down, across) > UPRIGHT * np.maximum(down, across) + 1) & (
        np.hypot(down, across) < FINEST * size
    )
    down, across = down[offered], across[offered]
    fields = np.dstack(
        [*(divergence(SIZE_GAIN * gains, np.array([1, sign])) for sign in (1, -1)), steps.pulls]
    )
    spectra = fft.fft2(np.moveaxis(fields, 2, 0).astype("f"), (size, size))

    def scores(first: np.ndarray, second: np.ndarray, own: np.ndarray) -> np.ndarray:
        at = -np.outer(harmonics, first) % size * size + -np.outer(harmonics, second) % size
        pulled = (first * spectra[2].take(at) + second * spectra[3].take(at)) / size
        terms = own.take(at) - pulled
        return (sawtooth @ np.vstack([terms.real, terms.imag]).astype("f")).max(0)

    both = np.zeros((size, size))
    both[offered] = (scores(down, across, spectra[0]) + scores(across, -down, spectra[1])) / np.sqrt(
        spread[down] + spread[across]
    )
    peaks = np.argwhere((both == ndimage.maximum_filter(both, 5)) & (both > 0))
    for wave in peaks[np.argsort(-both[*peaks.T])[:PEAKS]] / size:
        # The peak may be a harmonic's. Nearly along the grid, one whole pixel to a cell has then been aliased away.
        whole = np.eye(2)[wave.argmax()] * (wave.max() > NEARLY_ALONG)
        for harmonic in (1, 2, 3):
            first, second = whole + (wave - whole) / harmonic
            yield np.array([[first, second], [second, -first]])


def _axis(gains: np.ndarray, pulls: np.ndarray, wave: np.ndarray, span: float) -> tuple[np.ndarray, float]:
    """The posterior mean of one wave vector and its phase, if a crossing adds `gains` to the log likelihood."""
    offsets, bins = np.linspace(-1, 1, 7) * span / max(gains.shape[:2]), np.arange(BINS)
    waves = wave + np.array(list(product(offsets, offsets)))
    binned = np.floor(BINS * waves @ _cells(gains.shape).reshape(-1, 2).T).astype(int) % BINS
    weights = (divergence(gains, wave) - pulls @ wave).ravel()
    sums = np.array([np.bincount(each, weights, BINS) for each in binned])
    scores = sums @ (((bins[:, None] + bins) % BINS + 0.5) / BINS - 0.5)
    scores += (waves @ (np.sign(wave) * gains.sum((0, 1))))[:, None]
    posterior = np.exp(scores - scores.max())
    phase = np.angle(posterior.sum(0) @ np.exp(2j * np.pi * bins / BINS)) / (2 * np.pi)
    return np.average(waves, 0, posterior.sum(1)), float(phase)


def _cells(shape: tuple[int, ...]) -> np.ndarray:
    return pixel_grid(shape) - (np.array(shape[:2]) - 1) / 2
