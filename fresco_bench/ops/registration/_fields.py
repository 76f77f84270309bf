"""Displacement fields with a Gaussian prior, whose strength the marginal likelihood chooses.

For coefficients c with the likelihood b'c - c'Nc / 2 and the prior precision s P, the log marginal likelihood
over that of no displacement is (b'(N + sP)^-1 b - log det(N + sP) + log det(sP)) / 2. P is (I + l^2 L)^k for the
Laplacian L of the coefficients' grid: a Matern prior (Lindgren, Rue and Lindstrom, 2011). All matrices are
banded, so the cost is linear in the image's length.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from fresco_bench.ops._pulls import Pulls

KNOTS, KNOT_SPACINGS = 18, (4, 12)
"""Knots to a side, and the bounds of their spacing in pixels. Closer ones would follow geocoding's jitter."""
DRIFT_LENGTH, DRIFT_ORDER = 0.08, 5
"""The prior's l, as a share of the image's side, and its k."""
WOBBLE_LENGTH, WOBBLE_ORDER = 4.0, 2
"""The same for scan lines, in lines."""
DEVIATIONS = 0.01 * 2.0 ** np.arange(11)
"""The prior deviations that are tried, in pixels."""


@dataclass(frozen=True)
class Fitted:
    evidence: float
    """The log marginal likelihood, over that of no displacement."""
    displacement: np.ndarray


class Field(ABC):
    """A family of displacements on one grid. It remembers the prior that fitted last, to start from there."""

    name: str

    def __init__(self, prior: np.ndarray, eigenvalues: np.ndarray) -> None:
        """`prior` is P in LAPACK's lower band form."""
        variance = (1 / eigenvalues).mean()
        self.prior, self.log_determinant = (
            variance * prior,
            np.log(variance * eigenvalues).mean() * prior.shape[1],
        )
        self.rung = 3

    @abstractmethod
    def _normal_equations(self, pulls: Pulls) -> tuple[np.ndarray, np.ndarray]:
        """N in band form, and b."""

    @abstractmethod
    def _displacement(self, coefficients: np.ndarray) -> np.ndarray: ...

    def fit(self, pulls: Pulls) -> Fitted:
        """The posterior mean, at the prior deviation of the highest marginal likelihood."""
        normal, right = self._normal_equations(pulls)

        @cache
        def solved(rung: int) -> tuple[float, np.ndarray]:
            strength = DEVIATIONS[rung] ** -2
            factor, failed = lapack.dpbtrf(normal + strength * self.prior, lower=1, overwrite_ab=1)
            if failed:
                return -np.inf, np.zeros_like(right)
            coefficients = lapack.dpbtrs(factor, right, lower=1)[0]
            volume = len(right) * np.log(strength) + self.log_determinant - 2 * np.log(factor[0]).sum()
            return float(coefficients @ right + volume) / 2, coefficients

        for step in (1, -1):
            start = self.rung
            while (
                0 <= self.rung + step < len(DEVIATIONS) and solved(self.rung + step)[0] > solved(self.rung)[0]
            ):
                self.rung += step
            if self.rung != start:
                break
        evidence, coefficients = solved(self.rung)
        return Fitted(evidence, self._displacement(coefficients))


class ScanLines(Field):
    """A shift of each row (`axis` 0) or column, in one `component`."""

    name = "scan lines"

    def __init__(self, shape: tuple[int, ...], axis: int, component: int) -> None:
        self.shape, self.axis, self.component = shape, axis, component
        super().__init__(*_matern((shape[axis], 1), WOBBLE_LENGTH, WOBBLE_ORDER, 1))

    def _normal_equations(self, pulls: Pulls) -> tuple[np.ndarray, np.ndarray]:
        normal = np.zeros_like(self.prior)
        normal[0] = pulls.information[..., self.component, self.component].sum(1 - self.axis)
        return normal, pulls.pull[..., self.component].sum(1 - self.axis)

    def _displacement(self, coefficients: np.ndarray) -> np.ndarray:
        displacement = np.zeros((*self.shape[:2], 2))
        displacement[..., self.component] = np.expand_dims(coefficients, 1 - self.axis)
        return displacement


class Drift(Field):
    """A smooth field of cubic B-splines."""

    name = "displacement field"

    def __init__(self, shape: tuple[int, ...]) -> None:
        side = np.sqrt(shape[0] * shape[1])
        spacing = float(np.clip(side / KNOTS, *KNOT_SPACINGS))
        # The shorter axis runs fastest, which keeps the band narrow.
        self.axes = (0, 1) if shape[0] >= shape[1] else (1, 0)
        self.bases = [_splines(shape[axis], spacing) for axis in self.axes]
        self.knots = long, short = self.bases[0].shape[1], self.bases[1].shape[1]
        self.products = _products(self.bases[0], range(4)), _products(self.bases[1], range(-3, 4))
        super().__init__(
            *_matern((long, short), DRIFT_LENGTH * side / spacing, DRIFT_ORDER, 2, 6 * short + 8)
        )

    def _normal_equations(self, pulls: Pulls) -> tuple[np.ndarray, np.ndarray]:
        long, short = self.knots
        normal = np.zeros((len(self.prior), long, short, 2))
        for first, second in ((0, 0), (0, 1), (1, 1)):
            information = pulls.information[..., first, second].transpose(self.axes)
            sums = (self.products[1] @ (self.products[0] @ information).T).T.reshape(4, long, 7, short)
            for (ours, theirs), down, across in product(
                {(first, second), (second, first)}, range(4), range(7)
            ):
                offset = 2 * (down * short + across - 3) + theirs - ours
                if offset >= 0:
                    normal[offset, ..., ours] += sums[down, :, across]
        right = self.bases[0].T @ pulls.pull.transpose(2, *self.axes) @ self.bases[1]
        return normal.reshape(self.prior.shape), np.moveaxis(right, 0, -1).ravel()

    def _displacement(self, coefficients: np.ndarray) -> np.ndarray:
        grid = np.moveaxis(coefficients.reshape(*self.knots, 2), -1, 0)
        return np.moveaxis(self.bases[0] @ grid @ self.bases[1].T, 0, -1).transpose(*self.axes, 2)


def _splines(size: int, spacing: float) -> np.ndarray:
    """The `(pixels, knots)` values of cubic B-splines that span an axis."""
    spans = max(round(size / spacing), 1)
    distance = np.abs((np.arange(size)[:, None] + 0.5) * spans / size + 1 - np.arange(spans + 3))
    return (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6


def _products(basis: np.ndarray, offsets: range) -> sparse.csr_array:
    """`(offsets * knots, pixels)`: each spline times the one that lies so many knots further on."""
    padded, knots = np.pad(basis.T, ((3, 3), (0, 0))), basis.shape[1]
    return sparse.csr_array(np.vstack([basis.T * padded[3 + offset :][:knots] for offset in offsets]))


def _matern(
    shape: tuple[int, int], length: float, order: int, components: int, bands: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """(I + length^2 L)^order for each of the interleaved components, in band form; and its eigenvalues."""
    reach = order * components * shape[1]
    bands, size = max(bands, reach + 1), shape[0] * shape[1]
    # Applying it to unit impulses that lie too far apart to meet gives all of its columns at once.
    period = 2 * order + 1
    rows, columns = np.indices(shape)
    colours = rows % period * min(period, shape[1]) + columns % period
    responses = (colours[..., None] == np.arange(colours.max() + 1)).astype(float)
    for _ in range(order):
        padded = np.pad(responses, ((1, 1), (1, 1), (0, 0)), "edge")
        around = padded[2:, 1:-1] + padded[:-2, 1:-1] + padded[1:-1, 2:] + padded[1:-1, :-2]
        responses = responses + length**2 * (4 * responses - around)
    banded = np.zeros((bands, *shape, components))
    for down, across in product(range(order + 1), range(-order, order + 1)):
        if (down, across) >= (0, 0) and down + abs(across) <= order and abs(across) < shape[1]:
            row, column = np.nonzero(
                (rows + down < shape[0]) & (columns + across >= 0) & (columns + across < shape[1])
            )
            values = responses[row + down, column + across, colours[row, column]]
            banded[components * (down * shape[1] + across), row, column] = values[:, None]
    waves = (2 - 2 * np.cos(np.pi * np.arange(side) / side) for side in shape)
    return banded.reshape(bands, size * components), (1 + length**2 * np.add.outer(*waves)) ** order
