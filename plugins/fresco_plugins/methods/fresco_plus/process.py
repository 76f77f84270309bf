"""A Gaussian process on the fine grid, observed through the HSI's blur.

Each spectral component is

    z(x) = g(x) . w  +  level(x)  +  c_1(x) a(x)  +  c(x) . b(x)

with g the shared features and c the colours of the MSI pixel at x. w is constant, and level, a and b are random
fields, each the sum of a short and a long Matern 3/2 part. The HSI is the reduced z plus noise. The variances of
the parts are fitted by maximum likelihood, so the data choose between one regression for the scene and many.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg

from fresco_bench.lazy import Tile, _mixed
from fresco_bench.ops import _cholesky
from fresco_bench.ops.blur import Reduction
from fresco_bench.system.threads import in_threads

LENGTHS = np.array([[0.7, 4], [0.7, 3], [1.4, 6]])
"""In HSI pixels, of the short and the long part of level, a and b."""
GROUP_ENDS, FEWER_GROUP_ENDS = (1, 2, 4), (1, 3)
"""Components share variances in groups that end here: the weak ones have too little signal for their own.
Each group costs a solve of every tile, so a large scene has fewer."""
WINDOW = 16
WINDOWS, MORE_WINDOWS = 5, 48
"""The variances are fitted on the first number of windows, and w on the second."""
ROUNDS, OVERRELAXATION = 4, 1.5
"""The plain update creeps towards the maximum, and so is raised to this power."""
START = 0.1, 0.3
"""The first guess at the variances of the fields and of w, for a component of variance 1."""
LARGEST_STEP = 10.0
JITTER = 1e-4
"""Noise that is always assumed, as a share of the variance, so that float32 can factor the covariance."""
NEGLIGIBLE = 1e-6
"""Smaller correlations are dropped: their products are denormal numbers, which are many times slower."""
WIDE_TILES, NARROW_TILES = (22, 6), (10, 1)
"""The side of the tiles in which the fields are solved, and their overlap. The cost goes with the side^4, and wide
ones gain only on an oversampled HSI, or across ground that is left out."""
MOST_FOR_WIDE_TILES = 20_000
TILES_AT_ONCE, JOBS_AT_ONCE = 256, 16
WHOLE_WINDOW = 22
"""A side up to this is one window, not two that mostly overlap."""
PRIOR_LIMITS = 1e-6, 1e4


class Rim(NamedTuple):
    """Pixels that the MSI shows in part. They inform the fields, with the rest of their ground as further noise."""

    where: np.ndarray
    variances: np.ndarray
    """`(pixels, components)`: of that noise."""


@dataclass(frozen=True)
class Observations:
    """All on the HSI's grid."""

    components: np.ndarray
    noise: np.ndarray
    """The variance of each component's noise."""
    shared: list[np.ndarray]
    """The reduced features g, in families whose weights have one prior variance."""
    colours: np.ndarray
    usable: np.ndarray
    reduction: Reduction
    rim: Rim | None = None
    ceilings: np.ndarray | None = None
    """For each component, the largest prior variance of w. The likelihood sees only means over cells, so it would let
    large weights cancel there, which they do not on fine pixels."""

    def left_by(self, weights: np.ndarray) -> np.ndarray:
        """The components less g . w."""
        left, ends = self.components.copy(), np.cumsum([family.shape[2] for family in self.shared])
        for family, own in zip(self.shared, np.split(weights, ends[:-1]), strict=True):
            left -= _mixed(family, own)
        return left


@dataclass(frozen=True)
class Posterior:
    weights: np.ndarray
    """w: `(shared features, components)`."""
    slopes: np.ndarray
    """`(rows, columns, colours, components)`: b, with a added to its first."""
    noise: np.ndarray
    """What is taken for noise in each component."""


@dataclass(frozen=True)
class _Kernels:
    """The covariances of the six fields among the pixels of a tile, which factor by axis."""

    observed: np.ndarray
    """`(3, 2, pixels, pixels)`: of the reduced fields."""
    cross: np.ndarray
    """`(3, 2, side, side)`, along one axis: of a field at the pixels' centres with the reduced field."""

    @classmethod
    def of(cls, reduction: Reduction, shape: tuple[int, ...]) -> Self:
        taps, places = reduction.blur.weights.mean(0), reduction.blur.distances / reduction.scale
        lags = np.arange(max(shape))[:, None]

        def toeplitz(shifts: np.ndarray, weights: np.ndarray) -> np.ndarray:
            distances = np.sqrt(3) * np.abs(lags + shifts) / LENGTHS[..., None, None]
            by_lag = (1 + distances) * np.exp(-distances) @ weights
            return np.where(by_lag > NEGLIGIBLE, by_lag, 0)[..., np.abs(lags - lags.T)].astype("f")

        along = toeplitz((places[:, None] - places).ravel(), np.outer(taps, taps).ravel())
        rows, columns = shape
        both = along[..., :rows, None, :rows, None] * along[..., None, :columns, None, :columns]
        both = both.reshape(3, 2, rows * columns, rows * columns)
        # A cell that lies j off its centre gains j times the field's gradient, as white noise.
        # It is taken twice, since the footprints that correct it are uncertain too.
        variance, neighbour = along[..., 0, 0], along[..., 0, min(max(shape) - 1, 1)]
        nugget = 4 * np.square(reduction.jitter).sum() * variance * (variance - neighbour)
        np.einsum("kpii->kpi", both)[:] += nugget[..., None]
        return cls(both, toeplitz(places, taps))

    def mixed(self, variances: np.ndarray) -> np.ndarray:
        """`(3, pixels, pixels)`: of level, a and b, each with its two parts added."""
        return (variances[:, None] @ self.observed.reshape(3, 2, -1)).reshape(3, *self.observed.shape[2:])


class _Window(NamedTuple):
    """The pixels of one window on which the variances are fitted. Those that are not usable hold zeros."""

    terms: np.ndarray
    """`(6, pixels^2)`: the covariance that each field adds for a variance of 1."""
    features: np.ndarray
    values: np.ndarray
    usable: np.ndarray

    def whitened(self, fields: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
        """The factor of the covariance K, and K^-1 g."""
        factor = _factor(
            lambda: (fields.ravel() @ self.terms).reshape(len(self.usable), -1), noise, self.usable
        )
        return factor, _cholesky.solved(factor, self.features)


def _products(colours: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """`(3, ..., pixels, pixels)`: the products of the features that multiply level, a and b."""
    features = np.zeros((3, *colours.shape), np.float32)
    features[0, ..., 0], features[1, ..., 0], features[2] = 1, colours[..., 0], colours
    features *= usable[..., None]
    return features @ features.swapaxes(-1, -2).copy()


def infer(seen: Observations) -> Posterior:
    """Fit the variances on a few windows, then take the posterior mean everywhere, tile by tile."""
    data = seen  # The argument keeps its released name.
    count = data.components.shape[2]
    ends = GROUP_ENDS if data.usable.sum() <= MOST_FOR_WIDE_TILES else FEWER_GROUP_ENDS
    groups = [group for group in np.split(np.arange(count), ends) if len(group)]
    families = np.repeat(np.arange(len(data.shared)), [part.shape[2] for part in data.shared])
    windows = _windows(data.usable)
    kernels = _Kernels.of(data.reduction, data.usable[windows[0]].shape)
    levels = [float(data.noise[group].mean()) for group in groups]

    def sample(window: Tile) -> _Window:
        usable = data.usable[window].ravel()
        colours, values = (_pixels(image, window) for image in (data.colours, data.components))
        features = np.hstack([_pixels(family, window) for family in data.shared])
        terms = (kernels.observed * _products(colours, usable)[:, None]).reshape(6, -1)
        return _Window(terms, features * usable[:, None], values * usable[:, None], usable)

    def fit_group(index: int) -> tuple[np.ndarray, np.ndarray]:
        group = groups[index]
        own = [each._replace(values=each.values[:, group]) for each in first]
        ceiling = np.inf if data.ceilings is None else float(data.ceilings[group].mean())
        return _fit(own, families, levels[index], ceiling)

    def moments(index: int) -> list[np.ndarray]:
        """g' K^-1 [g, y] of each group."""
        window = first[index] if index < WINDOWS else sample(windows[index])
        return [
            window.whitened(fields, level)[1].T.astype(float)
            @ np.hstack([window.features, window.values[:, group]])
            for group, fields, level in zip(groups, variances, levels, strict=True)
        ]

    first = in_threads(sample, windows[:WINDOWS])
    variances, priors = zip(*in_threads(fit_group, range(len(groups))), strict=True)
    by_group = zip(*in_threads(moments, range(len(windows))), strict=True)
    weights = np.hstack(
        [
            _weights(np.sum(parts, 0), prior[families])[0]
            for parts, prior in zip(by_group, priors, strict=True)
        ]
    )
    return Posterior(weights, *_solve(data, data.left_by(weights), groups, variances, levels))


def _weights(moments: np.ndarray, priors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The posterior mean and covariance of w, from g' K^-1 [g, y] and its prior variances."""
    gram, pulls = np.hsplit(moments, [len(priors)])
    covariance = np.linalg.pinv(gram + np.diag(1 / priors), hermitian=True)
    return (covariance @ pulls).astype(np.float32), covariance


def _fit(
    windows: Sequence[_Window], families: np.ndarray, noise: float, ceiling: float
) -> tuple[np.ndarray, np.ndarray]:
    """The variances v of one group's fields and the prior ones of its w, by maximum marginal likelihood.

    With K the covariance and alpha = K^-1 (y - g w), each round multiplies the v of a term T by
    alpha' T alpha / trace(K^-1 T), which is 1 at the maximum. w's prior variances follow MacKay's update.
    """
    fields, priors = np.full((3, 2), START[0], np.float32), np.full(families[-1] + 1, START[1])
    known = np.vstack([np.hstack([window.features, window.values]) for window in windows])
    for _ in range(ROUNDS):
        factors, solved = zip(*(window.whitened(fields, noise) for window in windows), strict=True)
        weights, covariance = _weights(np.vstack(solved).T.astype(float) @ known, priors[families])
        fitted, expected = np.zeros((2, 3, 2))
        for precision, part, window in zip(map(_cholesky.inverse, factors), solved, windows, strict=True):
            alpha = precision @ (window.values - window.features @ weights)
            precision -= part @ covariance.astype("f") @ part.T
            fitted += ((window.terms.reshape(6, len(alpha), -1) @ alpha) * alpha).sum((1, 2)).reshape(
                3, 2
            ) / alpha.shape[1]
            expected += (window.terms @ precision.ravel()).reshape(3, 2)
        fields *= np.clip(
            (np.maximum(fitted, 0) / np.maximum(expected, 1e-9)) ** OVERRELAXATION,
            1 / LARGEST_STEP,
            LARGEST_STEP,
        )
        determined = np.bincount(families, np.clip(1 - np.diag(covariance) / priors[families], 1e-6, 1))
        priors = np.bincount(families, (weights**2).mean(1)) / (determined + 1e-9)
        priors = np.clip(np.minimum(priors, ceiling), *PRIOR_LIMITS)
    return fields, priors


def _solve(
    data: Observations,
    residual: np.ndarray,
    groups: list[np.ndarray],
    variances: Sequence[np.ndarray],
    levels: list[float],
) -> tuple[np.ndarray, np.ndarray]:
    """The slopes and the noise: v M (c alpha) for each field, blended between tiles."""
    plain = data.reduction.resolution == 1 and data.usable.all()
    side, overlap = NARROW_TILES if plain or data.usable.sum() > MOST_FOR_WIDE_TILES else WIDE_TILES
    rows, columns = np.minimum(side, data.usable.shape)
    kernels, colours = _Kernels.of(data.reduction, (rows, columns)), data.colours.shape[2]
    depth = np.outer(*(np.minimum(np.arange(n), np.arange(n)[::-1]) + 0.5 for n in (rows, columns)))
    taper = (np.minimum(depth, overlap**2) ** 2).astype(np.float32)[..., None]
    by_component = np.repeat(variances, [len(group) for group in groups], 0).transpose(1, 2, 0)
    slopes = np.zeros((*data.usable.shape, colours, residual.shape[2]), np.float32)
    noise, total = np.zeros_like(residual), np.full((*data.usable.shape, 1), 1e-9, np.float32)
    mixed = [kernels.mixed(fields) for fields in variances]
    informing, noises = data.usable, np.full((*data.usable.shape, len(groups)), levels, np.float32)
    if data.rim is not None:
        informing = informing | data.rim.where
        noises[data.rim.where] += np.column_stack([data.rim.variances[:, group].mean(1) for group in groups])

    def solve_tiles(tiles: list[Tile]) -> tuple[np.ndarray, np.ndarray]:
        usable = np.stack([informing[tile].ravel() for tile in tiles])
        shown, alpha, doubts = (
            np.stack([_pixels(each, tile) for tile in tiles]) for each in (data.colours, residual, noises)
        )
        alpha *= usable[..., None]
        products = _products(shown, usable)
        for group, covariances, level in zip(groups, mixed, np.moveaxis(doubts, 2, 0), strict=True):
            factors = _factor(partial(np.einsum, "kij,ktij->tij", covariances, products), level, usable)
            alpha[..., group] = _cholesky.solved(factors, alpha[..., group])
        pulls = (shown[..., None] * alpha[:, :, None]).reshape(len(tiles), rows, columns, colours, -1)
        fields = np.zeros_like(pulls)
        for kind, width in ((1, 1), (2, colours)):
            lines = pulls[..., :width, :].reshape(len(tiles), rows, columns, -1)
            for cross, variance in zip(kernels.cross[kind], by_component[kind], strict=True):
                spread = cross[:rows, :rows] @ (cross[:columns, :columns] @ lines).reshape(
                    len(tiles), rows, -1
                )
                fields[..., :width, :] += spread.reshape(len(tiles), rows, columns, width, -1) * variance
        return alpha.reshape(len(tiles), rows, columns, -1) * taper, fields * taper[..., None]

    tiles = [
        tile for tile in _tiles(data.usable.shape, (rows, columns), side - overlap) if informing[tile].any()
    ]
    for batch in _batches(tiles, TILES_AT_ONCE):
        jobs = _batches(batch, 1 + len(batch) // JOBS_AT_ONCE)
        for job, solved in zip(jobs, in_threads(solve_tiles, jobs), strict=True):
            for tile, alpha, fields in zip(job, *solved, strict=True):
                total[tile] += taper
                noise[tile] += alpha
                slopes[tile] += fields
    slopes /= total[..., None]
    return slopes, noise * np.repeat(noises, [len(group) for group in groups], 2) / total


def _batches(tiles: list[Tile], size: int) -> list[list[Tile]]:
    return [tiles[start : start + size] for start in range(0, len(tiles), size)]


def _factor(of_fields: Callable[[], np.ndarray], noise: np.ndarray | float, usable: np.ndarray) -> np.ndarray:
    """The Cholesky factor of a covariance, or of a stack. A pixel that is not usable stands alone."""
    jitter = JITTER
    while True:
        covariance = of_fields()
        diagonal = np.einsum("...ii->...i", covariance)
        diagonal += np.where(usable, noise + jitter * (diagonal + JITTER), 1)
        if _cholesky.factored(covariance):
            return covariance
        if (jitter := 10 * jitter) > 1:
            raise linalg.LinAlgError("the covariance of a tile is not finite")


def _pixels(image: np.ndarray, tile: Tile) -> np.ndarray:
    return image[tile].reshape(-1, image.shape[2])


def _tiles(shape: tuple[int, ...], sides: tuple[int, ...], stride: int) -> Iterator[Tile]:
    """Tiles of one size, spread evenly from edge to edge and at most `stride` apart."""
    tops, lefts = (
        np.linspace(0, size - side, -((side - size) // stride) + 1).round().astype(int)
        for size, side in zip(shape, sides, strict=True)
    )
    return ((slice(top, top + sides[0]), slice(left, left + sides[1])) for top in tops for left in lefts)


def _windows(usable: np.ndarray) -> list[Tile]:
    """The fuller windows, from all over the overlap."""
    sides = tuple(size if size <= WHOLE_WINDOW else WINDOW for size in usable.shape)
    windows = list(_tiles(usable.shape, sides, WINDOW))
    counts = np.array([usable[window].sum() for window in windows])
    order = np.random.default_rng(0).permutation(np.flatnonzero(counts >= counts.max() / 2))
    return [windows[index] for index in order[:MORE_WINDOWS]]
