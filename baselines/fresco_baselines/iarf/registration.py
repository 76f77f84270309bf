"""IARF's registration: the MSI moves rigidly and the HSI freely, until the HSI explains the reduced MSI."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np
from scipy import fft, ndimage
from skimage.registration import phase_cross_correlation
from skimage.transform import warp_polar

from fresco_bench.context import Context
from fresco_bench.ops.blur import Blur
from fresco_bench.ops.pose import Pose, inside, pixel_grid
from fresco_bench.ops.warp import sample
from fresco_bench.pair import Pair

ANGLE, SHIFT, SCALES = [0], [1, 2], [3, 4]
"""The blocks of a pose's parameters. The shift is the place of the HSI's centre in the MSI."""


@dataclass(frozen=True)
class Alignment:
    pose: Pose
    hsi: np.ndarray
    """Warped by the dense field."""
    blur: Blur
    mapping: np.ndarray
    """`(1 + HSI bands, MSI bands)`: the offset h0, then the response F."""


class Criterion:
    """How badly a smooth linear function of the HSI's bands explains the MSI, reduced at some pose."""

    def __init__(self, pair: Pair) -> None:
        self.pair, self.grid = pair, pixel_grid(pair.hsi.shape)
        self.blurred = lru_cache(4)(self._blurred)
        self.use(pair.hsi)

    def use(self, hsi: np.ndarray) -> None:
        """Take this warped HSI from now on."""
        self.hsi = hsi
        self.design = np.insert(hsi[self.pair.hsi_valid].astype(float), 0, 1, axis=1)
        gram, differences = self.design.T @ self.design, np.diff(np.eye(hsi.shape[2] + 1)[1:], axis=0)
        self.solver = np.linalg.pinv(gram + 1e-3 * gram.max() * differences.T @ differences) @ self.design.T

    def pose(self, parameters: np.ndarray) -> Pose:
        linear = Pose.similarity(1, parameters[0]).linear * parameters[SCALES]
        return Pose(np.column_stack([linear, parameters[SHIFT] - linear @ self.grid[-1, -1] / 2]))

    def blur(self, sigma: float) -> Blur:
        """A Gaussian cut at three quarters of an HSI pixel."""
        reach = max(round(0.75 * self.pair.scale), 1)
        distances = np.arange(-reach, reach + 1)
        taps = np.exp(-(distances**2) / (2 * sigma**2))
        return Blur(distances, np.tile(taps / taps.sum(), (2, 1)))

    def reduced(self, parameters: np.ndarray, sigma: float) -> np.ndarray:
        """The MSI on the HSI's grid; 0 where it does not reach."""
        points = self.pose(parameters)(self.grid)
        return sample(self.blurred(sigma), points, "linear") * inside(points, self.pair.msi.shape)[..., None]

    def mapping(self, reduced: np.ndarray) -> np.ndarray:
        return self.solver @ reduced[self.pair.hsi_valid]

    def cost(self, parameters: np.ndarray, sigma: float) -> float:
        reduced = self.reduced(parameters, sigma)
        return float(((reduced[self.pair.hsi_valid] - self.design @ self.mapping(reduced)) ** 2).sum())

    def _blurred(self, sigma: float) -> np.ndarray:
        taps = self.blur(sigma).weights[0]
        return ndimage.correlate1d(ndimage.correlate1d(self.pair.msi, taps, 0), taps, 1)


def register(pair: Pair, rounds: int, context: Context) -> Alignment:
    criterion, scale = Criterion(pair), pair.scale
    sigma, field = 2.0 * scale, np.zeros(criterion.grid.shape, np.float32)

    def cost(parameters: np.ndarray) -> float:
        return criterion.cost(parameters, sigma)

    def share_unexplained(parameters: np.ndarray) -> float:
        return (cost(parameters) + 1e-9) / (criterion.reduced(parameters, sigma).var((0, 1)).sum() + 1e-12)

    blocks = (ANGLE, SHIFT, SCALES)
    parameters = min(_starts(criterion, sigma), key=share_unexplained)
    parameters = grid_search(cost, parameters, blocks, (1, scale, 0.02 * scale), points=5)
    parameters = grid_search(cost, parameters, blocks, (0.1, 0.1 * scale, 0.01 * scale), points=3)
    for _ in context.steps("Registering", rounds):
        earlier_field, earlier_sigma = field, sigma
        field = _fit_field(criterion, criterion.reduced(parameters, sigma), field)
        found = grid_search(
            lambda trial: criterion.cost(parameters, trial[0]) if 0 < trial[0] <= 4 * scale else np.inf,
            np.array([sigma]),
            ([0],),
            (scale,),
            points=3,
        )
        sigma = float(found[0])
        if sigma == earlier_sigma and np.abs(field - earlier_field).max() < 0.1:
            break
    mapping = criterion.mapping(criterion.reduced(parameters, sigma))
    return Alignment(criterion.pose(parameters), criterion.hsi, criterion.blur(sigma), mapping)


def grid_search(
    cost: Callable[[np.ndarray], float],
    start: np.ndarray,
    blocks: Sequence[list[int]],
    steps: Sequence[float],
    points: int,
) -> np.ndarray:
    """Move each block in turn to the best point of a stencil that halves five times, until nothing moves."""
    best, lowest = start.astype(float), cost(start)
    for _ in range(50):
        before = lowest
        for (block, step), halving in product(zip(blocks, steps, strict=True), range(5)):
            centre = best
            for offsets in product(np.arange(points) - points // 2, repeat=len(block)):
                trial = centre.copy()
                trial[block] += np.array(offsets) * step / 2**halving
                if any(offsets) and (value := cost(trial)) < lowest:
                    best, lowest = trial, value
        if lowest >= before * (1 - 1e-3):
            break
    return best


def _starts(criterion: Criterion, sigma: float) -> Iterator[np.ndarray]:
    """The identity, and the angle of log-polar phase correlation and its opposite, each with its best shift."""
    pair, scale = criterion.pair, criterion.pair.scale
    centre = (np.array(pair.msi.shape[:2]) - 1) / 2
    identity = np.array([0, *(centre + pair.grid_offset - (scale - 1) / 2), scale, scale])
    yield identity
    if min(pair.hsi.shape[:2]) < 8:
        return
    window, side = np.outer(*map(np.hanning, pair.hsi.shape[:2])), 2 * max(pair.hsi.shape[:2])

    def windowed(image: np.ndarray) -> np.ndarray:
        return (image.mean(2) - image.mean()) * window

    fixed = windowed(pair.hsi @ pair.response.T)
    polar = [
        warp_polar(
            np.abs(fft.fftshift(fft.fft2(image, (side, side)))),
            (side // 2,) * 2,
            radius=side // 2,
            scaling="log",
        )
        for image in (windowed(criterion.reduced(identity, sigma)), fixed)
    ]
    angle = -phase_cross_correlation(*(np.diff(np.log(image[:180] + 1e-6), axis=1) for image in polar))[0][0]
    for turn in (angle, angle + 180):
        start = np.array([turn, *identity[1:]])
        shift = phase_cross_correlation(windowed(criterion.reduced(start, sigma)), fixed)[0]
        start[SHIFT] += criterion.pose(start).linear @ shift
        yield start


def _fit_field(criterion: Criterion, reduced: np.ndarray, field: np.ndarray) -> np.ndarray:
    """Gradient descent on the displacement at which the HSI is read, refitting the response every 100 steps."""
    pair = criterion.pair
    stiffness = 0.05 * reduced.shape[2] / 3
    for _ in range(5):
        mapping = criterion.mapping(reduced).astype(np.float32)
        seen = mapping[0] + pair.hsi @ mapping[1:]
        layers = np.dstack([seen, *np.gradient(seen, axis=(0, 1))])
        for _ in range(100):
            warped = sample(layers, criterion.grid + field, "linear").reshape(*pair.hsi_valid.shape, 3, -1)
            pull = (
                np.einsum("ijk,ijak->ija", warped[:, :, 0] - reduced, warped[:, :, 1:])
                * pair.hsi_valid[..., None]
            )
            bend = sum(ndimage.correlate1d(field, [1, -2, 1], axis) for axis in (0, 1))
            # With many MSI bands a whole step would overshoot.
            change = np.clip((2 * pull - stiffness / 2 * bend) / max(1, 4 * stiffness), -0.5, 0.5)
            field = field - change
        criterion.use(sample(pair.hsi, criterion.grid + field, "linear"))
        if np.abs(change).max() < 1e-4:
            break
    return field
