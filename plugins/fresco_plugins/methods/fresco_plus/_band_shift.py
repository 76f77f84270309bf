"""Two spectrometers that do not look at quite the same place, as the VNIR and SWIR ones of EnMAP or Hyperion.

Ground is smooth in wavelength, so the detail u of the first one's bands predicts that of the second's, v:

    v(x + d) = W u(x) + e(x)

With e normal, of any covariance, the bands at which the two meet weigh most. Shade that only looks like a shift between
distant bands then leaves d at 0.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import ndimage

from fresco_bench.context import Context
from fresco_bench.ops._robust import spread
from fresco_bench.ops._subspace import leading_axes
from fresco_bench.ops.blur import DETAIL_SIGMA
from fresco_bench.ops.filters import high_pass
from fresco_bench.ops.noise import FEWEST_PIXELS, NEIGHBOURS, BandNoise
from fresco_bench.ops.resample import resample
from fresco_bench.pair import Pair
from fresco_plugins.methods.fresco_plus._aliasing import ground_like
from fresco_plugins.methods.fresco_plus._noise_bands import named
from fresco_plugins.methods.fresco_plus._regridding import REACH
from fresco_plugins.methods.fresco_plus._steps import AXES

ENDS = 0.2, 0.65
"""As shares of the bands: the two spectrometers are taken to meet in between."""
LEAST_CHANGE, PRICE, PRICE_PER_CELL = 0.015, 20, 0.3
"""A shift must change this share of the detail, and bring this log likelihood. Shade and noise can bring less."""
SETTLED, MOST_ROUNDS = 0.01, 12
"""The fit ends at a step of so many cells, or after so many."""


@dataclass(frozen=True)
class BandShift:
    bands: np.ndarray
    """The second spectrometer's."""
    cells: np.ndarray
    """d: how much further down and across they show the ground."""
    encoder: np.ndarray
    """From the moved spectra to e."""
    decoder: np.ndarray
    """From the finest detail of e to the error of the interpolation."""

    @classmethod
    def of(cls, spectra: np.ndarray, valid: np.ndarray, noise: BandNoise) -> Self | None:
        """The two ends of the spectrum give a first d. That tells the bands apart, and all of them give the last."""
        order, sample = np.arange(spectra.shape[2]), _Sample(spectra, valid, noise.deviations)
        if sample.inner.sum() < FEWEST_PIXELS:
            return None
        low, high = np.multiply(ENDS, len(order))
        ends = _Fit.of(sample, order < low, order > high, np.zeros(2))
        if not ends.matters:
            return None
        leads = ends.leads()
        first = leads.cumsum().argmin() + 1
        # Where their ranges overlap, bands that are sorted by wavelength come from both in turn.
        second = np.where(np.abs(order - first) < NEIGHBOURS, leads > 0, order > first)
        second[order < low], second[order > high] = False, True
        fit = _Fit.of(sample, ~second, second, ends.cells)
        if not fit.matters or fit.likelihood < PRICE + PRICE_PER_CELL * sample.inner.sum():
            return None
        encoder, decoder = fit.aliasing()
        return cls(order[second], fit.cells, encoder, (decoder * sample.units**2)[:, second])

    @property
    def reach(self) -> int:
        return 2 * REACH + int(np.ceil(np.abs(self.cells).max()))

    def moved(self, spectra: np.ndarray) -> np.ndarray:
        """With the second spectrometer's bands interpolated at the first one's places."""
        spectra = spectra.copy()
        spectra[..., self.bands] = _moved(spectra.take(self.bands, 2), self.cells)
        return spectra

    def undone(self, spectra: np.ndarray, valid: np.ndarray) -> np.ndarray:
        """The same, less the error of the interpolation."""
        spectra = self.moved(spectra)
        spectra[..., self.bands] -= _finest(spectra @ self.encoder, valid) @ self.decoder
        return spectra

    def summary(self, step: float) -> dict[str, Any]:
        """For a delivered HSI with so many cells to one of these."""
        return {"bands": self.bands.tolist(), "cells": (step * self.cells).tolist()}

    def tell(self, pair: Pair, step: float, context: Context) -> None:
        context.note(
            f"The HSI shows the ground {step * np.hypot(*self.cells):.2f} cells off "
            f"{named(self.bands, pair.wavelengths_nm)}, as a second spectrometer does. Those bands were moved onto "
            "the others, so the results do not reproduce them cell by cell."
        )


@dataclass(frozen=True)
class _Sample:
    """From all over the HSI, since W must hold for every material."""

    spectra: np.ndarray
    valid: np.ndarray
    units: np.ndarray

    @cached_property
    def inner(self) -> np.ndarray:
        """The cells that count."""
        return ndimage.binary_erosion(self.valid, iterations=2)

    @cached_property
    def steps(self) -> np.ndarray:
        rows, columns = spread(self.inner)
        return (self.spectra[rows + 1, columns + 1] - self.spectra[rows, columns]) / self.units

    def axes(self, bands: np.ndarray) -> np.ndarray:
        """From all bands to the principal components of these, in their units."""
        axes = np.zeros((len(bands), AXES), np.float32)
        axes[bands] = leading_axes(self.steps[:, bands], AXES)
        return axes / self.units[:, None]

    def span(self, *components: np.ndarray) -> np.ndarray:
        return np.linalg.qr(np.dstack(components)[self.inner].astype(float))[0]


@dataclass(frozen=True)
class _Fit:
    """Of d, to the components of two sets of bands."""

    sample: _Sample
    axes: list[np.ndarray]
    u: np.ndarray
    v: np.ndarray
    cells: np.ndarray

    @classmethod
    def of(cls, sample: _Sample, first: np.ndarray, second: np.ndarray, start: np.ndarray) -> Self:
        """By Gauss-Newton steps on e, whitened by its own covariance."""
        axes = [sample.axes(bands) for bands in (first, second)]
        u, v = (high_pass(sample.spectra @ each, DETAIL_SIGMA, sample.valid) for each in axes)
        cells, span = start, sample.span(u)
        for _ in range(MOST_ROUNDS):
            moved = _moved(v, cells)
            terms = np.array(
                [each[sample.inner] for each in (moved, *np.gradient(moved, axis=(0, 1)))], float
            )
            terms -= span @ (span.T @ terms)
            whitened = terms @ np.linalg.pinv(terms[0].T @ terms[0], hermitian=True)
            products = np.tensordot(whitened, terms, ((1, 2), (1, 2)))
            cells = cells - (step := np.linalg.lstsq(products[1:, 1:], products[1:, 0])[0])
            if np.abs(step).max() < SETTLED:
                break
        return cls(sample, axes, u, v, cells)

    @cached_property
    def moved(self) -> np.ndarray:
        return _moved(self.v, self.cells)

    @property
    def matters(self) -> bool:
        change, whole = (np.sum(each[self.sample.inner] ** 2) for each in (self.moved - self.v, self.v))
        return bool(change > LEAST_CHANGE * whole)

    @property
    def likelihood(self) -> float:
        """The logarithm of its ratio to that of d = 0: -n/2 sum log(1 - r^2) over the canonical correlations r."""
        span = self.sample.span(self.u)
        before, after = (
            np.log1p(1e-9 - np.linalg.svdvals(span.T @ self.sample.span(each)) ** 2).sum()
            for each in (self.v, self.moved)
        )
        return float(len(span) * (before - after) / 2)

    def leads(self) -> np.ndarray:
        """By band: the log ratio of what is left unexplained at the first set's places, and at the second's."""
        detail = high_pass(self.sample.spectra, DETAIL_SIGMA, self.sample.valid)[self.sample.inner]

        def left(*components: np.ndarray) -> np.ndarray:
            span = self.sample.span(*components).astype("f")
            return np.log(((detail - span @ (span.T @ detail)) ** 2).sum(0) + 1e-20)

        return left(self.u, self.moved) - left(_moved(self.u, -self.cells), self.v)

    def aliasing(self) -> tuple[np.ndarray, np.ndarray]:
        """Interpolation errs by what the scan aliased, which is the part of e that has the ground's colours."""
        u, v = (_finest(each, self.sample.inner)[self.sample.inner] for each in (self.u, self.moved))
        mixing = np.linalg.lstsq(u, v)[0]
        share, ratios = ground_like(v - u @ mixing, v)
        return self.axes[1] - self.axes[0] @ mixing, (share * ratios @ self.axes[1].T).astype("f")


def _finest(image: np.ndarray, valid: np.ndarray) -> np.ndarray:
    return high_pass(image, DETAIL_SIGMA / 2, valid)


def _moved(image: np.ndarray, cells: np.ndarray) -> np.ndarray:
    rows, columns = np.arange(image.shape[0]) + cells[0], np.arange(image.shape[1]) + cells[1]
    return resample(image, rows, columns, "lanczos")
