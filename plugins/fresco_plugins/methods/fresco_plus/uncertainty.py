"""The error that is to be expected at each pixel, learned from the pair itself.

At its own resolution the HSI shows how much detail goes unexplained, and how fast that falls off with
frequency. Continuing the fall to the fine grid, as the MSI suggests, gives the size of the error. It is
spread over the pixels by where detail went unexplained, where the MSI has edges, and how bright it is.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fresco_bench.lazy import LazyImage, Tile, strips, tiled, widened
from fresco_bench.ops.blur import Reduction
from fresco_bench.ops.filters import high_pass, smooth
from fresco_bench.ops.masks import fill_invalid, fullest_window, mosaic, typical_pixels
from fresco_bench.ops.noise import BandNoise
from fresco_bench.ops.regression import SpectralRegression
from fresco_bench.ops.vca import principal_axes
from fresco_bench.ops.warp import Sampler
from fresco_bench.pair import Pair
from fresco_plugins.methods.fresco_plus._bends import astray
from fresco_plugins.methods.fresco_plus._power_law import (
    REACH,
    ROUGH_SIGMA,
    expected_slope,
    growth,
    roughness_of,
)
from fresco_plugins.methods.fresco_plus.guide import Guide
from fresco_plugins.methods.fresco_plus.inferred import InferredDetail
from fresco_plugins.methods.fresco_plus.results import Shared

__all__ = ["ROUGH_SIGMA", "ErrorModel", "growth"]

UNEXPLAINED_POWER, EDGE_POWER, BRIGHTNESS_POWER = 0.35, 0.5, 0.15
"""The variance goes with these powers of the three energies. They sum to 1, so that it scales as the image does."""
FAINT = 0.02
"""As a share of an energy's mean. Less says nothing more."""
TEMPERING, GUIDED_SHARE = 0.12, 0.8
"""A very close fit on the HSI's grid overstates that on the fine one, and a poor one understates it. So the variance
is this share of a geometric mean with that of interpolation, which has the first weight."""
LEFT_BY_ENLARGER = 0.6
"""The share of the missing detail's energy that the enlarger does not find."""
LEFT_BY_WITHHOLDING = 0.6
"""The same, for each share of the observed detail that is held back because it may be displaced."""
STRANGE_SHARE = 0.2
"""Outside the overlap, this much of the variance grows with a pixel's distance from those that the HSI has."""
NOISE_LEFT = 0.25
"""The share of the HSI's noise variance that stays in a result, or goes with the weak signal under it."""
CHECKED_SIDE, FEWEST_CHECKED = 200, 12
"""The detail that the MSI gives is measured on this many fine pixels a side, and at least so many of the HSI's."""
COMPONENTS = 8
SAMPLED_SIDE = 400
BAND_STEP = 8
"""Roughness is measured on every so many bands."""


@dataclass(frozen=True)
class _Unexplained:
    """The residual detail on the HSI's grid."""

    variance: float
    """Of the error that it stands for on the fine grid, as a mean over pixels and bands."""
    pattern: np.ndarray
    """Its local energy, over the mean."""

    @classmethod
    def of(
        cls, detail: np.ndarray, decoder: np.ndarray, usable: np.ndarray, grid: Reduction, slope: float
    ) -> Self:
        """`detail @ decoder` is high-passed with a sigma of the grid's `resolution`."""
        detail = detail @ np.linalg.qr(decoder.T).R.T.astype(np.float32)
        energy = (detail**2).sum(2) / decoder.shape[1] + 1e-20
        mean = float(energy[usable].mean())
        pattern = fill_invalid(smooth(energy, 1, usable), usable)[..., None] / mean + FAINT
        return cls(mean * growth(roughness_of(*mosaic(detail, usable), grid), grid, slope), pattern)


def _beyond(span: np.ndarray, detail: np.ndarray, usable: np.ndarray, grid: Reduction, slope: float) -> float:
    """The error variance that the detail outside the span of these spectra stands for. It is nearly white."""
    axes = np.linalg.qr(span.T)[0]
    rest = detail - detail @ axes @ axes.T
    return float((rest[usable] ** 2).mean()) * growth(
        roughness_of(rest[..., ::BAND_STEP], usable, grid), grid, slope
    )


def _borne_out(shared: Shared, interpolated: _Unexplained, guided: _Unexplained) -> float:
    """At most 1: the energy of the detail that the MSI gives, over what the two extrapolated errors leave for it.

    The misfit of a loose match adds to the HSI's detail, and extrapolating that can come out several times too high.
    """
    overlap, decoder = shared.overlap, shared.detail.decoder
    grid = overlap.reduction
    coarse = fullest_window(overlap.trusted, max(int(CHECKED_SIDE / grid.scale), FEWEST_CHECKED))
    fine, usable = grid.within(coarse)[1], overlap.trusted[coarse]
    spectra = np.linalg.qr(decoder.T).R.T.astype(np.float32)
    energy = (np.tensordot(shared.detail(overlap.image, fine, grid.sampler(fine)), spectra, 1) ** 2).sum(2)
    given = np.average(energy, weights=overlap.weight[fine] + 1e-9) / decoder.shape[1]
    whole, left = (each.variance * each.pattern[coarse][usable].mean() for each in (interpolated, guided))
    # Where the MSI explains little, what it gives says little of the rest.
    return float(min(given / (whole - left), 1)) if whole > 2 * left else 1


@dataclass(frozen=True)
class _Texture:
    """edges^EDGE_POWER brightness^BRIGHTNESS_POWER of an image, each over its mean."""

    weights: np.ndarray
    """They give the leading colours of the detail a like say."""
    means: np.ndarray

    @classmethod
    def of(cls, image: np.ndarray, window: Tile) -> Self:
        steps = (image[window] - smooth(image[window], 2)).reshape(-1, image.shape[2]).astype(float)
        variances, axes = np.linalg.eigh(steps.T @ steps / len(steps))
        weights = (axes / np.sqrt(np.abs(variances) + FAINT**2 * variances[-1] + 1e-20))[:, -3:].astype("f")
        return cls(weights, cls(weights, np.ones(2))._energies(image, window).mean((0, 1)) + 1e-20)

    def __call__(self, image: np.ndarray, tile: Tile) -> np.ndarray:
        energies = self._energies(image, tile) / self.means + FAINT
        return energies[..., :1] ** EDGE_POWER * energies[..., 1:] ** BRIGHTNESS_POWER

    def _energies(self, image: np.ndarray, tile: Tile) -> np.ndarray:
        wide, core = widened(tile, 2 * REACH, image.shape)
        colours = image[wide] @ self.weights
        edges = smooth(((colours - smooth(colours, 1)) ** 2).sum(2), 1)[core]
        return np.dstack([edges, (image[tile] ** 2).sum(2)])


@dataclass(frozen=True)
class ErrorModel:
    """Gives the deviation of the error at each pixel, as a root mean square over bands."""

    guide: Guide
    regression: SpectralRegression
    grid: Reduction
    shared: Shared | None
    unseen: _Unexplained
    """The residual of interpolation, without the MSI's help."""
    seen: _Unexplained
    """The residual of the MSI's prediction."""
    regressed: float
    """The variance of the regression's error."""
    floor: float
    by_band: np.ndarray
    """The deviation of the typical error in each band."""
    window: Tile
    """A sample of the MSI."""

    @classmethod
    def fit(
        cls,
        pair: Pair,
        hsi: np.ndarray,
        guide: Guide,
        regression: SpectralRegression,
        grid: Reduction,
        noise: BandNoise,
        shared: Shared | None,
    ) -> Self:
        """`hsi` is the pair's, without its noise."""
        window = fullest_window(pair.msi_valid, SAMPLED_SIDE)
        slope = expected_slope(guide.image[window], pair.msi_valid[window], grid)
        spectra, usable = mosaic(hsi, pair.hsi_valid)
        detail = high_pass(spectra, grid.resolution, usable)
        axes = principal_axes(detail[usable], COMPONENTS).astype(np.float32)
        leading = np.concatenate([strip @ axes for _, strip in strips(hsi)])
        leading = high_pass(leading, grid.resolution, pair.hsi_valid)
        interpolated = guided = _Unexplained.of(leading, axes.T, pair.hsi_valid, grid, slope)
        interpolated = replace(
            interpolated, variance=interpolated.variance + _beyond(axes.T, detail, usable, grid, slope)
        )

        sensor, smooth_map = guide.sensor, regression.basis[: len(regression.centre)]
        residual = spectra - regression.basis[-1] - (sensor.project(spectra) - regression.centre) @ smooth_map
        fine_residual = detail - detail @ sensor.response.T @ smooth_map
        axes = principal_axes(fine_residual[usable], COMPONENTS).astype(np.float32)
        finer = _Unexplained.of(fine_residual @ axes, axes.T, usable, grid, slope).variance + _beyond(
            axes.T, fine_residual, usable, grid, slope
        )
        passed = float(np.trace(smooth_map.T @ sensor.error @ smooth_map)) / hsi.shape[2]
        regressed, floor = (
            float((residual[usable] ** 2).mean()) + finer + passed,
            NOISE_LEFT * noise.variances.mean(),
        )
        shape, variance = (fine_residual[usable] ** 2).mean(0), finer
        if shared is not None:
            left, trusted = shared.detail.unexplained, shared.overlap.trusted
            decoder = shared.detail.decoder[: left.shape[2]]
            guided = _Unexplained.of(left, decoder, trusted, grid, slope)
            # What a loose match leaves is rough, but cannot be more than all there is.
            variance = guided.variance + _beyond(shared.detail.decoder, detail, usable, grid, slope)
            variance = min(variance, interpolated.variance)
            tempered = GUIDED_SHARE * variance ** (1 - TEMPERING) * interpolated.variance**TEMPERING
            guided = replace(guided, variance=tempered)
            shape = ((typical_pixels(left, trusted) @ decoder) ** 2).mean(0)
            floor += shared.detail.exactness * passed
            looseness = shared.alignment.looseness
            share = 1 + looseness * (_borne_out(shared, interpolated, guided) - 1) if looseness else 1
            interpolated, guided = (
                replace(each, variance=share * each.variance) for each in (interpolated, guided)
            )
        by_band = np.sqrt(variance * shape / (shape.mean() + 1e-30))
        return cls(
            guide, regression, grid, shared, interpolated, guided, regressed, float(floor), by_band, window
        )

    def on_msi(self) -> LazyImage:
        image, shared, regression = self.guide.image, self.shared, self.regression
        texture = _Texture.of(image, self.window)
        usual = texture(image, self.window).mean()
        inside = shared and self._observed(shared)

        def read_tile(tile: Tile) -> np.ndarray:
            strange = (((image[tile] - regression.centre) @ regression.strangeness) ** 2).sum(
                2, keepdims=True
            )
            pattern = texture(image, tile)
            variance = self.regressed * ((1 - STRANGE_SHARE) * pattern / usual + STRANGE_SHARE * strange)
            if shared and inside:
                points, weight, trust = shared.on_msi(tile)
                sampler = Sampler(points, self.seen.pattern.shape, "linear")
                within = trust * inside(shared.alignment.placed, tile, sampler)
                within += (1 - trust) * self.unseen.variance * sampler(self.unseen.pattern)
                variance += weight * (within - variance)
            return np.sqrt(np.maximum(variance, 0) + self.floor)

        return tiled((image.shape[0], image.shape[1], 1), read_tile, [image])

    def on_hsr(self, inferred: InferredDetail | None) -> LazyImage:
        shared, scale = self.shared, self.grid.scale
        inside, lost = shared and self._observed(shared), 0.0
        if shared is not None:
            withheld = 1 - shared.alignment.gain * shared.alignment.hsr.gain
            lost = astray(shared.overlap) + LEFT_BY_WITHHOLDING * withheld

        def read_tile(tile: Tile) -> np.ndarray:
            sampler = self.grid.sampler(tile, "linear")
            variance = self.unseen.variance * sampler(self.unseen.pattern)
            displaced = lost * variance
            weight = np.zeros(1) if shared is None else shared.on_hsr(tile)
            if inferred is not None and weight.min() < 1:
                # Half of the error lies where the enlarger saw edges.
                wide, core = widened(tile, int(3 * scale) + 1, inferred.coefficients.shape)
                energy = (inferred.coefficients[wide] ** 2).sum(2, keepdims=True) + 1e-6
                variance *= LEFT_BY_ENLARGER * (1 + smooth(energy, 1)[core] / smooth(energy, scale)[core]) / 2
            if shared and inside and weight.any():
                variance += weight * (inside(shared.overlap.image, tile, sampler) + displaced - variance)
            return np.sqrt(np.maximum(variance, 0) + self.floor)

        overlap = shared and shared.overlap
        sources = [inferred and inferred.coefficients, overlap and overlap.image, overlap and overlap.weight]
        return tiled((*self.grid.fine_shape, 1), read_tile, sources)

    def _observed(self, shared: Shared) -> Callable[[np.ndarray, Tile, Sampler], np.ndarray]:
        """The variance in the overlap, for the guide on either grid."""
        coarse = fullest_window(shared.overlap.trusted, max(int(SAMPLED_SIDE / self.grid.scale), 2))
        image, window = shared.overlap.image, self.grid.within(coarse)[1]
        texture = _Texture.of(image, window)

        def pattern(guide: np.ndarray, tile: Tile, sampler: Sampler) -> np.ndarray:
            return sampler(self.seen.pattern) ** UNEXPLAINED_POWER * texture(guide, tile)

        covered = shared.overlap.weight[window][..., None] + 1e-9
        usual = np.average(pattern(image, window, self.grid.sampler(window, "linear")), weights=covered)
        level = self.seen.variance * self.seen.pattern[coarse].mean() / usual
        return lambda guide, tile, sampler: level * pattern(guide, tile, sampler)
