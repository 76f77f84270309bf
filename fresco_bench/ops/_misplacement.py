"""Where each HSI cell's spectrum really comes from, and whether the MSI shows that ground at all.

Geocoding gives a cell the spectrum of a place near its centre, through a footprint that differs from cell to cell.
With m the MSI reduced by the mean PSF, the residual of the projected HSI at a cell is

    r = sum_k a_k D_k m  +  e

D_k are the first and second differences between nearby places, and the a_k are random: the first two are the cell's
displacement. e is what no footprint explains: noise, and parts that grow with the local contrast. All variances
are fitted by maximum likelihood. The posterior mean of the a_k is then each cell's own footprint.

Arrays here have their pixels last, so that the small matrices of all pixels are solved at once.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fresco_bench.ops._pulls import Pulls
from fresco_bench.ops._subspace import leading_axes
from fresco_bench.ops.filters import _squared_norms, high_pass, smooth
from fresco_bench.system.threads import in_threads

COMPONENTS, LIKE_COMPONENTS = 5, 3
"""Of the MSI's detail: those that are modelled, and those whose correlation is measured."""
BROAD_SIGMA = 3.0
"""In HSI pixels. Broader differences are haze, light or season, and say nothing of geometry."""
CONTRAST_SIGMA = 1.5
CONTRAST_LEEWAY = 1.5
"""Where the MSI has more than this many times the energy of the HSI, footprints explain less."""
DEGREES_OF_FREEDOM = 4
"""Of the Student distribution of r. Fewer let outliers count for less, and use the other pixels less well."""
FAINTEST = 0.01
"""A component with less than this share of the strongest one's deviation is mostly rounding, and counts less.
Under the square of it, as when a band repeats others, it is left out."""
SLIGHT = 0.01
"""A residual with less than this share of the energy that unrelated ground would leave is no change."""
ROUNDS = 8
FITTED_PIXELS = 2500
PIXELS_AT_ONCE = 2**13


@dataclass(frozen=True)
class Comparison:
    """Both images at some HSI pixels, in the leading components of the MSI's detail."""

    residual: np.ndarray
    """`(components, pixels)`: r, less its broad part."""
    differences: np.ndarray
    """`(components, 5, pixels)`: D_k m."""
    contrast: np.ndarray
    """The local energy of the detail that both images have."""
    unrelated: np.ndarray
    """The variance that r would have if they showed different ground."""
    shown: np.ndarray
    """The share of the differences that counts: an edge that only the MSI has is no footprint's doing."""
    likeness: np.ndarray
    """The local squared correlation of the images' detail, under any mixing of the components."""

    @classmethod
    def of(cls, projected: np.ndarray, stencilled: np.ndarray, usable: np.ndarray) -> Self:
        """At every pixel. `stencilled` is `(rows, columns, 6, bands)`: m, and its five differences."""
        axes = _whitened_axes(high_pass(stencilled[:, :, 0], 1, usable)[usable])
        hsi, parts = projected @ axes, np.tensordot(stencilled, axes, 1)
        images = hsi, parts[:, :, 0]
        details = [image - smooth(image, 1) for image in images]
        ours, theirs = (smooth(detail**2, CONTRAST_SIGMA) for detail in details)
        broad = smooth(
            np.add(*((image - smooth(image, BROAD_SIGMA)) ** 2 for image in images)), CONTRAST_SIGMA
        )
        residual = np.subtract(*images)
        sizes = _squared_norms(residual)
        typical = np.median(sizes[usable]) + 1e-12
        residual -= smooth(residual, BROAD_SIGMA, usable * typical / (typical + sizes) + 1e-5)
        shown = np.sqrt(np.minimum(CONTRAST_LEEWAY * ours.sum(2) / (theirs.sum(2) + 1e-12), 1))
        differences = parts[:, :, 1:]
        differences *= shown[..., None, None]
        fields = residual, differences, np.minimum(ours, theirs), broad, shown, _likeness(*details)
        return cls(*(field.reshape(usable.size, *field.shape[2:]).T for field in fields))

    def __getitem__(self, pixels: slice | np.ndarray) -> Self:
        return type(self)(*(np.ascontiguousarray(field[..., pixels], float) for field in vars(self).values()))

    @property
    def terms(self) -> np.ndarray:
        return np.stack([np.ones_like(self.contrast), self.contrast, self.unrelated])

    def better_half(self, usable: np.ndarray) -> np.ndarray:
        """The pixels around which the images agree most: a start that changed ground has not spoilt."""
        shares = (self.residual**2 / (self.unrelated + 1e-12)).sum(0).reshape(usable.shape)
        shares = smooth(shares, CONTRAST_SIGMA, usable)
        return usable & (shares <= np.median(shares[usable]))


def _likeness(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """|E[x y']|^2 / (E|x|^2 E|y|^2) around each pixel."""
    first, second = first[..., :LIKE_COMPONENTS], second[..., :LIKE_COMPONENTS]
    cross = sum(
        _squared_norms(smooth(first * second[..., [k]], CONTRAST_SIGMA)) for k in range(first.shape[2])
    )
    ours, theirs = (smooth(_squared_norms(each), CONTRAST_SIGMA) for each in (first, second))
    return cross / (ours * theirs + 1e-20)


def _whitened_axes(detail: np.ndarray) -> np.ndarray:
    axes = leading_axes(detail, COMPONENTS)
    spread = np.sqrt(((detail @ axes) ** 2).mean(0))
    whitened = axes / (spread + FAINTEST * spread.max() + 1e-12)
    return whitened[:, spread >= FAINTEST**2 * spread.max()].astype(np.float32)


@dataclass(frozen=True)
class Cells:
    """What the model makes of each pixel."""

    footprints: np.ndarray
    """`(rows, columns, 6)`: 1, and the posterior means of the a_k."""
    precision: np.ndarray
    """Of r: the pixel's weight in a fit."""
    log_odds: np.ndarray
    """That the ground has changed, by this pixel alone."""
    pulls: Pulls
    """What it says of a displacement that the cell shares with others, in the units of a_1 and a_2."""


@dataclass(frozen=True)
class Misplacement:
    """The model's variances."""

    footprint: np.ndarray
    """Of the five a_k."""
    error: np.ndarray
    """`(3, components)`: of e, as multiples of 1, of the local contrast and of the variance of unrelated ground."""

    @classmethod
    def fit(cls, images: Comparison, usable: np.ndarray) -> Self:
        """With K the covariance of r and alpha = K^-1 r, each round multiplies the variance of a term T by
        alpha' T alpha / trace(K^-1 T), which is 1 at the maximum."""
        images = images[np.flatnonzero(usable)[:: 1 + usable.sum() // FITTED_PIXELS]]
        level = np.median(images.residual**2, 1) / 3 + 1e-10
        # A faint component has a small residual whatever the jitter is, and a start near 0 would stay there.
        start = (level / (images.contrast.mean(1) + 1e-20)).min()
        model = cls(np.full(5, start), np.tile(level, (3, 1)) / [[1], [1], [3]])
        for _ in range(ROUNDS):
            precision = _inverse(model._covariance(images))[0]
            alpha = np.einsum("ijn,jn->in", precision, images.residual)
            weights = (DEGREES_OF_FREEDOM + len(level)) / (
                DEGREES_OF_FREEDOM + (alpha * images.residual).sum(0)
            )
            found = np.einsum("in,ikn->kn", alpha, images.differences) ** 2 @ weights
            expected = (images.differences * np.einsum("ijn,jkn->ikn", precision, images.differences)).sum(
                (0, 2)
            )
            # The second differences share one variance.
            found[2:], expected[2:] = found[2:].sum(), expected[2:].sum()
            seen, due = (
                (images.terms * each).sum(2) for each in (alpha**2 * weights, np.einsum("iin->in", precision))
            )
            model = cls(
                model.footprint * found / (expected + 1e-30), model.error * seen / (due + 1e-30) + 1e-10
            )
        return model

    def posterior(self, images: Comparison, shape: tuple[int, ...]) -> Cells:
        def solve(start: int) -> np.ndarray:
            part = images[start : start + PIXELS_AT_ONCE]
            covariance = self._covariance(part)
            variance, (precision, log_determinant) = np.trace(covariance), _inverse(covariance)
            alpha = np.einsum("ijn,jn->in", precision, part.residual)
            means = np.einsum("in,ikn->kn", alpha, part.differences) * self.footprint[:, None] * part.shown
            distance, apart = (alpha * part.residual).sum(0), part.unrelated + self.error[0, :, None]
            same = _log_student(distance, log_determinant, len(alpha))
            other = _log_student((part.residual**2 / apart).sum(0), np.log(apart).sum(0), len(alpha))
            weight = 1 / variance / (DEGREES_OF_FREEDOM + distance)
            # Detail that correlates is the same ground, even if the sensor's model fails on a rare material.
            odds = other - same + LIKE_COMPONENTS * np.log(1 - 0.98 * np.minimum(part.likeness, 1))
            # In an exact pair, a residual can be an outlier and still far too small to matter.
            size = (part.residual**2).sum(0) / apart.sum(0)
            odds = np.minimum(odds, 2 * np.log(size / SLIGHT + 1e-2))
            slopes, trust = part.differences[:, :2], (DEGREES_OF_FREEDOM + len(alpha)) * weight * variance
            information = np.einsum("ikn,iln->kln", slopes, np.einsum("ijn,jln->iln", precision, slopes))
            pulls = np.vstack([np.einsum("in,ikn->kn", alpha, slopes), information.reshape(4, -1)]) * trust
            return np.vstack([np.ones_like(same), means, weight, odds, pulls]).T.astype(np.float32)

        found = np.concatenate(in_threads(solve, range(0, shape[0] * shape[1], PIXELS_AT_ONCE)))
        found = found.reshape(*shape, -1)
        pulls = Pulls(found[..., 10:].reshape(*shape, 2, 2), found[..., 8:10])
        return Cells(found[..., :6], found[..., 6], found[..., 7], pulls)

    def _covariance(self, images: Comparison) -> np.ndarray:
        covariance = np.einsum(
            "ikn,jkn->ijn", images.differences * self.footprint[:, None], images.differences
        )
        np.einsum("iin->in", covariance)[:] += np.einsum("ti,tin->in", self.error, images.terms)
        return covariance


def _inverse(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Jordan elimination in place of positive definite `(size, size, n)`, with their log determinants."""
    log_determinant = np.zeros(matrices.shape[2])
    for index in range(len(matrices)):
        column = matrices[:, index].copy()
        pivot = np.maximum(column[index], 1e-12)
        log_determinant += np.log(pivot)
        matrices[:, index], matrices[index, index], column[index] = 0, 1, 0
        matrices[index] /= pivot
        matrices -= column[:, None] * matrices[index]
    return matrices, log_determinant


def _log_student(distance: np.ndarray, log_determinant: np.ndarray, dimensions: int) -> np.ndarray:
    tail = np.log1p(np.maximum(distance, 0) / DEGREES_OF_FREEDOM)
    return -(log_determinant + (DEGREES_OF_FREEDOM + dimensions) * tail) / 2
