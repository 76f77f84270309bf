"""The lattice of the instrument's pixels, as geocoding by nearest neighbour leaves it in the HSI.

Cell x holds the pixel floor(K x + phase). Along each of the lattice's two axes, with the wave vector k, a step e
between cells crosses into the next pixel floor(psi + k e) - floor(psi) times, where psi = k x + phase. A step that
crosses twice is large, and one that never does is a repeat. Summed over the steps with any gains g, that count is

    sum_e (k e) sum_x g_e(x)  +  sum_x frac(psi(x)) div g(x)

so the search for k is one for a sawtooth in div g.
"""

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage

from fresco_bench.lazy import Tile
from fresco_bench.ops.filters import _fast_length
from fresco_bench.ops.pose import pixel_grid
from fresco_plugins.methods.fresco_plus._steps import divergence

OVERSAMPLING, HARMONICS, PHASES = 6, 4, 12
"""Of the search: frequencies to each that the window resolves, the sawtooth's terms, and the phases that are tried."""
SPANS, BINS = (0.25, 0.12, 0.06, 0.03), 512
"""Of the fit: how far k may move in each round, in cycles per window, and the phases that are tried."""
PEAKS = 2
"""Of the search: the best that are fitted."""
NEARLY_ALONG, FINEST = 0.95, 1.1
"""In pixels per cell. No finer lattice than the second is sought, since footprints follow its close jumps as well."""


@dataclass(frozen=True)
class Lattice:
    """On a window of cells, whose centre is x = 0."""

    waves: np.ndarray
    """K: the two wave vectors as rows, in the instrument's pixels per cell."""
    phases: np.ndarray
    shape: tuple[int, ...]

    @property
    def sides(self) -> np.ndarray:
        """Of a pixel, in cells: first the one that runs more nearly down the grid."""
        waves = self.waves[np.argsort(np.arctan2(*np.abs(self.waves.T[::-1])))]
        return 1 / (np.linalg.norm(waves, axis=1) + 1e-12)

    @property
    def angle(self) -> float:
        """Anticlockwise from the grid's nearest axis, in radians."""
        return float((np.arctan2(*self.waves[0, ::-1]) + np.pi / 4) % (np.pi / 2) - np.pi / 4)

    @property
    def cycles(self) -> np.ndarray:
        """How often the displacements start anew down the window, and across it."""
        return (np.abs(self.waves - self.waves.round()) * self.shape).max(0)

    @property
    def open_axes(self) -> list[int]:
        """Those that stand in for an unknown one with the grid's own, since no cell repeats along them."""
        return [axis for axis, wave in enumerate(self.waves) if (wave == wave.round()).all()]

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

    def with_axis(self, axis: int, wave: np.ndarray, phase: float) -> "Lattice":
        lattice = deepcopy(self)
        lattice.waves[axis], lattice.phases[axis] = wave, phase
        return lattice

    def within(self, window: Tile) -> "Lattice":
        cells = _cells(self.shape)[window]
        return Lattice(self.waves, self.phases + self.waves @ cells.mean((0, 1)), cells.shape[:2])


class Sawtooth:
    """The search for k among the frequencies `(down, across) / size`."""

    def __init__(self, gains: np.ndarray, pulls: np.ndarray) -> None:
        """A step that crosses adds its `gains` to the log likelihood, and a cell's displacement times its `pulls`."""
        self.size = size = _fast_length(OVERSAMPLING * max(gains.shape[:2]))
        fields = np.dstack([*(divergence(gains, np.array([1, sign])) for sign in (1, -1)), pulls])
        self._spectra = np.fft.fft2(np.moveaxis(fields, 2, 0).astype("f"), (size, size))

    def likelihoods(self, down: np.ndarray, across: np.ndarray) -> np.ndarray:
        """Logarithms at the best phase: of these waves, and of `(across, -down)` at right angles to them."""
        size, spectra, harmonics = self.size, self._spectra, np.arange(1, HARMONICS + 1)
        angles = 2 * np.pi * np.outer(np.arange(PHASES) / PHASES, harmonics)
        sawtooth = (-np.hstack([np.sin(angles), np.cos(angles)]) / np.tile(np.pi * harmonics, 2)).astype("f")

        def best(first: np.ndarray, second: np.ndarray, own: np.ndarray) -> np.ndarray:
            at = -np.outer(harmonics, first) % size * size + -np.outer(harmonics, second) % size
            terms = own.take(at) - (first * spectra[2].take(at) + second * spectra[3].take(at)) / size
            return (sawtooth @ np.vstack([terms.real, terms.imag]).astype("f")).max(0)

        return np.array([best(down, across, spectra[0]), best(across, -down, spectra[1])])

    def scores(self, down: np.ndarray, across: np.ndarray) -> np.ndarray:
        """The same in standard errors, for gains that are no true log likelihoods."""
        turns = np.pi * np.arange(1, HARMONICS + 1)
        spread = 2 * np.sin(np.outer(np.arange(self.size) / self.size, turns)) ** 2 @ turns**-2.0 + 0.01
        return self.likelihoods(down, across) / np.sqrt(spread[down % self.size] + spread[across % self.size])


def peaks(scores: np.ndarray, count: int) -> np.ndarray:
    """`(count, 2)`: the waves at the highest local maxima of `(size, size)` scores."""
    found = np.argwhere((scores == ndimage.maximum_filter(scores, 5)) & (scores > 0))
    return found[np.argsort(-scores[*found.T])[:count]] / len(scores)


def square_waves(score: Callable[[np.ndarray, np.ndarray], np.ndarray], size: int) -> Iterator[np.ndarray]:
    """Of the lattices of square pixels at the highest peaks of a `Sawtooth`'s score."""
    down, across = np.indices((int(FINEST * size),) * 2)
    offered, both = np.hypot(down, across) < len(down), np.zeros(down.shape)
    both[offered] = score(down[offered], across[offered]).sum(0)
    for wave in peaks(both, PEAKS) * len(down) / size:
        # The peak may be a harmonic's. Nearly along the grid, one whole pixel to a cell has then been aliased away.
        whole = np.eye(2)[wave.argmax()] * (wave.max() > NEARLY_ALONG)
        for harmonic in (1, 2, 3):
            first, second = whole + (wave - whole) / harmonic
            yield np.array([[first, second], [second, -first]])


def completed_waves(pulls: np.ndarray, lattice: Lattice) -> Iterator[np.ndarray]:
    """Its waves, with a likely one for an open axis.

    Either the instrument's pixels are square on the ground or the cells are, so K has orthogonal columns or rows.
    Each leaves one number to be found.
    """
    lengths = np.arange(NEARLY_ALONG, FINEST, SPANS[2] / max(lattice.shape))[:, None]
    for axis in lattice.open_axes:
        along, aside = lattice.waves[axis], lattice.waves[axis, ::-1]
        slant, pitch = lattice.waves[1 - axis] @ along, lattice.waves[1 - axis] @ aside
        for aspect in (pitch / lengths, lengths / pitch):
            tried, waves = lengths * along - slant * aspect * aside, lattice.waves.copy()
            # In parts, to bound the memory.
            scores = [
                _by_phase(np.zeros_like(pulls), pulls @ along, part).max(1)
                for part in np.array_split(tried, 8)
            ]
            waves[axis] = tried[np.concatenate(scores).argmax()]
            yield waves


def centring_phase(wave: np.ndarray, shape: tuple[int, ...]) -> float:
    """With it, a whole wave leaves the pixels where the cells are."""
    return float(0.5 + wave @ (np.array(shape[:2]) - 1) / 2)


def likely_axes(pulls: np.ndarray, wave: np.ndarray) -> Iterator[tuple[np.ndarray, float]]:
    """The wave at its likeliest phases; and the grid's own in its place, if it need not jump in the window."""
    if (cycles := np.abs(wave - wave.round()) @ pulls.shape[:2]) < 1:
        yield wave.round(), centring_phase(wave.round(), pulls.shape)
    if cycles:
        scores = _by_phase(np.zeros_like(pulls), pulls @ wave, wave[None])[0]
        tops = np.flatnonzero(scores == ndimage.maximum_filter(scores, BINS // PHASES, mode="wrap"))
        yield from ((wave, top / BINS) for top in tops[np.argsort(-scores[tops])[:PEAKS]])


def refitted(
    start: Lattice,
    gains: Callable[[Lattice, int], np.ndarray],
    pulls: np.ndarray,
    spans: tuple[float, ...] = SPANS,
) -> Lattice:
    """Axis by axis, in ever narrower spans. The `gains` of a crossing along one axis may depend on the other."""
    lattice = start
    for span, axis in product(spans, (0, 1)):
        if axis not in start.open_axes:
            lattice = lattice.with_axis(
                axis, *fitted_wave(gains(lattice, axis), pulls, lattice.waves[axis], span)
            )
    return lattice


def fitted_wave(
    gains: np.ndarray, pulls: np.ndarray, wave: np.ndarray, span: float
) -> tuple[np.ndarray, float]:
    """The posterior mean of one wave vector and its phase, if a crossing adds `gains` to the log likelihood."""
    offsets = np.linspace(-1, 1, 7) * span / max(gains.shape[:2])
    waves = wave + np.array(list(product(offsets, offsets)))
    scores = _by_phase(gains, pulls @ wave, waves)
    posterior = np.exp(scores - scores.max())
    phase = np.angle(posterior.sum(0) @ np.exp(2j * np.pi * np.arange(BINS) / BINS)) / (2 * np.pi)
    return np.average(waves, 0, posterior.sum(1)), float(phase)


def _by_phase(gains: np.ndarray, pulls: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """`(waves, BINS)`: the log likelihood of each at each phase, given the `pulls` along them."""
    binned = np.floor(BINS * waves @ _cells(gains.shape).reshape(-1, 2).T).astype(int) % BINS
    by_step = np.array([divergence(gains, step).ravel() for step in np.eye(2)])
    weights = np.sign(waves) @ by_step - pulls.ravel()
    binned += BINS * np.arange(len(waves))[:, None]
    sums = np.bincount(binned.ravel(), weights.ravel(), BINS * len(waves)).reshape(-1, BINS)
    # From one phase to the next, the sawtooth rises in all bins but the one in which it wraps around.
    rises = sums.mean(1, keepdims=True) - sums[:, :0:-1]
    scores = np.column_stack([sums @ ((np.arange(BINS) + 0.5) / BINS - 0.5), rises]).cumsum(1)
    return scores + (np.abs(waves) @ gains.sum((0, 1)))[:, None]


def _cells(shape: tuple[int, ...]) -> np.ndarray:
    return pixel_grid(shape) - (np.array(shape[:2]) - 1) / 2
