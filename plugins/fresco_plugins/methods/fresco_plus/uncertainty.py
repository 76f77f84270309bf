"""The error that is to be expected at each pixel, learned from the pair itself.

At its own resolution the HSI shows how much of its finest detail goes unexplained. The MSI, reduced as the HSI is,
shows how much that stands for on the fine grid. The error is spread over the pixels by where detail went
unexplained, where the MSI has edges, and how bright it is.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage

from fresco_bench.lazy import LazyImage, Tile, _mixed, tiled, widened
from fresco_bench.ops._subspace import leading_axes
from fresco_bench.ops.blur import Reduction
from fresco_bench.ops.filters import _squared_norms, high_pass, smooth
from fresco_bench.ops.masks import fill_invalid, fullest_window, mosaic, typical_pixels
from fresco_bench.ops.noise import BandNoise
from fresco_bench.ops.regression import Sensor, SpectralRegression
from fresco_bench.ops.resample import enlarge_mask
from fresco_bench.ops.warp import Sampler
from fresco_bench.pair import Pair
from fresco_bench.system import moved
from fresco_plugins.methods.fresco_plus.guide import Guide
from fresco_plugins.methods.fresco_plus.inferred import InferredDetail
from fresco_plugins.methods.fresco_plus.results import Shared

__getattr__ = moved.kept(__name__, "growth")

UNEXPLAINED_POWER, EDGE_POWER, BRIGHTNESS_POWER = 0.35, 0.5, 0.15
"""The variance goes with these powers of the three energies. They sum to 1, so that it scales as the image does."""
FAINT = 0.02
"""As a share of an energy's mean. Less says nothing more."""
ROUGH_SIGMA = 0.6
"""In the instrument's pixels: parts the finest half octave from the rest of the detail."""
HIDDEN_POWER, MOST_HIDDEN = 0.38, 5
"""What the MSI leaves unexplained lies in smaller things than the image as a whole, which the HSI hides."""
LEFT_BY_FIELD, LEFT_AT_RIM = 0.04, 0.15
"""Of the gain from the MSI's detail: what is lost under a displacement field, and in the last pixel at a seam."""
STRANGE_SHARE = 0.2
"""Outside the overlap, this much of the variance grows with a pixel's distance from those that the HSI has."""
NOISE_LEFT = 0.7
"""The share of the HSI's noise variance that stays in a result, or goes with the weak signal under it."""
COMPONENTS = 8
SAMPLED_SIDE, SAMPLED_CELLS = 400, 16
"""The MSI is sampled on this many pixels a side, and on at least so many of the HSI's."""
REACH = 6
"""Of two filters of sigma 1, in pixels."""
BAND_STEP = 8
"""Detail is measured on every so many bands."""


@dataclass(frozen=True)
class _Growth:
    """From detail on the HSI's grid to the variance on the fine one that interpolation would miss of it."""

    ratio: float
    """Of that variance to the energy of the detail's finest half octave."""
    resolution: float

    @classmethod
    def of(cls, msi: np.ndarray, valid: np.ndarray, grid: Reduction) -> Self:
        """As it is for the MSI, when that is reduced by the HSI's PSF and shaken by its jitter."""
        shape = tuple(max(int(side / grid.scale), 1) for side in valid.shape)
        grid = replace(grid, coarse_shape=shape, fine_shape=(len(valid), valid.shape[1]))
        coarse, usable = grid(msi), enlarge_mask(valid, 1 / grid.scale, (shape[0], shape[1]))
        if min(shape) < 2 or not usable.any():
            return cls(1, grid.resolution)
        shifts = np.random.default_rng(0).normal(size=(*shape, 2)) * grid.jitter
        coarse += np.einsum("kijb,ijk->ijb", np.gradient(coarse, axis=(0, 1)), shifts)
        missed = float(((msi - np.asarray(grid.restore(coarse)))[valid] ** 2).mean())
        finest = cls(1, grid.resolution)(high_pass(coarse, grid.resolution, usable), usable)
        return cls(missed / finest if finest > 1e-14 else 1, grid.resolution)

    def __call__(self, detail: np.ndarray, usable: np.ndarray) -> float:
        """A mean over the bands."""
        return self.ratio * float(
            (high_pass(detail, ROUGH_SIGMA * self.resolution, usable)[usable] ** 2).mean()
        )


@dataclass(frozen=True)
class _Unexplained:
    """The residual detail on the HSI's grid."""

    variance: float
    """Of the error that it stands for on the fine grid, as a mean over pixels and bands."""
    pattern: np.ndarray
    """Its local energy, over the mean."""

    @classmethod
    def of(cls, detail: np.ndarray, decoder: np.ndarray, usable: np.ndarray, growth: _Growth) -> Self:
        """`detail @ decoder` is high-passed with a sigma of the grid's `resolution`."""
        detail = detail @ (np.linalg.qr(decoder.T).R.T / np.sqrt(decoder.shape[1])).astype(np.float32)
        energy = _squared_norms(detail) + 1e-20
        pattern = fill_invalid(smooth(energy, 1, usable), usable)[..., None] / energy[usable].mean() + FAINT
        return cls(detail.shape[2] * growth(*mosaic(detail, usable)) + 1e-20, pattern)


def _beyond(span: np.ndarray, detail: np.ndarray, usable: np.ndarray, growth: _Growth) -> float:
    """The error variance that the detail outside the span of these spectra stands for."""
    axes = np.linalg.qr(span.T)[0].astype(np.float32)
    return growth(detail[..., ::BAND_STEP] - detail @ axes @ axes[::BAND_STEP].T, usable)


def _unseen_by_rebuilt_bands(
    guide: Guide, detail: np.ndarray, usable: np.ndarray, growth: _Growth, scale: float
) -> float:
    """The error variance of the detail that only they explain, in the octaves below their own pixels.

    Ground has about as much detail in each octave, so for pixels of side k that is a share log k / log scale.
    """
    if not guide.rebuilt:
        return 0
    seen, wanted = guide.sensor.response @ detail[usable].T, detail[usable][:, ::BAND_STEP]
    by_all, by_sharp = (
        bands.T @ np.linalg.lstsq(bands.T, wanted)[0]
        for bands in (seen, np.delete(seen, list(guide.rebuilt), 0))
    )
    only_theirs = np.zeros((*usable.shape, wanted.shape[1]), "f")
    only_theirs[usable] = by_all - by_sharp
    side = float(np.median(list(guide.rebuilt.values())))
    return growth(only_theirs, usable) * float(np.log(side) / np.log(max(scale, side)))


def _on_other_ground(spectra: np.ndarray, usable: np.ndarray, sensor: Sensor) -> float:
    """How much more variance a regression leaves on ground that it has not learned from.

    Each half of the HSI is predicted from the opposite one. The median of the four counts, since one may be all water.
    """
    seen, wanted = sensor.project(spectra)[usable].astype(float), spectra[..., ::BAND_STEP][usable]

    def missed(learned: np.ndarray, tried: np.ndarray) -> float:
        inputs, outputs = (each - each[learned].mean(0) for each in (seen, wanted))
        gram = inputs[learned].T @ inputs[learned] + learned.sum() * sensor.error
        mixing = np.linalg.lstsq(gram, inputs[learned].T @ outputs[learned], float(np.finfo("f").eps))[0]
        return float(np.mean((outputs[tried] - inputs[tried] @ mixing) ** 2))

    halves = [half for places in np.nonzero(usable) if (half := places > np.median(places)).any()]
    apart = [missed(side, ~side) for half in halves for side in (half, ~half)]
    return max(float(np.median(apart)) - missed(*np.ones((2, len(seen)), bool)), 0) if apart else 0


def _with_hidden(left: float, whole: float, parallax: float) -> float:
    """left min((whole / left)^HIDDEN_POWER, MOST_HIDDEN)^(1 - parallax), for variances with left <= whole.

    The smaller the share that is left, the more of it the HSI hides. Between two instruments it is mostly parallax,
    which hides nothing finer.

    >>> [round(_with_hidden(left, 32, 0), 3) for left in (0.001, 1, 32, 50)]
    [0.005, 3.732, 32.0, 32.0]
    """
    left = min(left, whole)
    return float(left * min((whole / left) ** HIDDEN_POWER, MOST_HIDDEN) ** (1 - parallax))


def _displaced(shared: Shared) -> np.ndarray:
    """On the HSI's grid: the share of what the MSI's detail could gain that HSR loses."""
    overlap = shared.overlap
    core = ndimage.binary_erosion(
        overlap.trusted, iterations=round(overlap.reduction.resolution), border_value=1
    )
    everywhere = LEFT_BY_FIELD * (overlap.pose.warp is not None)
    return (everywhere + LEFT_AT_RIM * ~core).astype(np.float32)[..., None]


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
        energies = cls(weights, np.ones(2))._energies(image, window)
        return cls(weights, energies.mean((1, 2), keepdims=True) + 1e-20)

    def __call__(self, image: np.ndarray, tile: Tile) -> np.ndarray:
        edges, brightness = self._energies(image, tile) / self.means + FAINT
        return edges**EDGE_POWER * brightness**BRIGHTNESS_POWER

    def _energies(self, image: np.ndarray, tile: Tile) -> np.ndarray:
        wide, core = widened(tile, REACH, image.shape)
        colours = image[wide] @ self.weights
        edges = smooth(_squared_norms(colours - smooth(colours, 1)), 1)[core]
        return np.stack([edges, _squared_norms(image[tile])])[..., None]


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
        window = fullest_window(pair.msi_valid, max(SAMPLED_SIDE, int(SAMPLED_CELLS * grid.scale)))
        growth = _Growth.of(guide.image[window], pair.msi_valid[window], grid)
        spectra, usable = mosaic(hsi, pair.hsi_valid)
        detail = high_pass(spectra, grid.resolution, usable)
        axes = leading_axes(detail[usable], COMPONENTS).astype(np.float32)
        leading = high_pass(_mixed(hsi, axes), grid.resolution, pair.hsi_valid)
        interpolated = guided = _Unexplained.of(leading, axes.T, pair.hsi_valid, growth)
        interpolated = replace(
            interpolated, variance=interpolated.variance + _beyond(axes.T, detail, usable, growth)
        )

        sensor, smooth_map = guide.sensor, regression.basis[: len(regression.centre)]
        residual = spectra - regression.basis[-1] - (sensor.project(spectra) - regression.centre) @ smooth_map
        fine_residual = detail - detail @ sensor.response.T @ smooth_map
        guessed = _unseen_by_rebuilt_bands(guide, detail, usable, growth, grid.scale)
        finer = growth(fine_residual[..., ::BAND_STEP], usable)
        passed = float(np.trace(smooth_map.T @ sensor.error @ smooth_map)) / hsi.shape[2]
        regressed = float((residual[usable] ** 2).mean()) + finer + guessed + passed
        regressed += _on_other_ground(spectra, usable, sensor)
        floor = NOISE_LEFT * noise.variances.mean()
        shape, variance = (fine_residual[usable] ** 2).mean(0), finer
        if shared is not None:
            left, trusted = shared.detail.unexplained, shared.overlap.trusted
            decoder = shared.detail.decoder[: left.shape[2]]
            guided = _Unexplained.of(left, decoder, trusted, growth)
            variance = guided.variance + _beyond(shared.detail.decoder, detail, usable, growth)
            parallax = shared.alignment.looseness * (1 - shared.alignment.hsr.share)
            variance = _with_hidden(variance, interpolated.variance, parallax)
            guided = replace(guided, variance=min(variance + guessed, interpolated.variance))
            shape = ((typical_pixels(left, trusted) @ decoder) ** 2).mean(0)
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
            weight, variance = np.zeros(1), np.zeros(1, np.float32)
            if shared:
                samplers = shared.samplers(tile)
                weight = shared.weight_on_msi(samplers)
            if weight.min() < 1:
                strange = _squared_norms((image[tile] - regression.centre) @ regression.strangeness)[
                    ..., None
                ]
                variance = self.regressed * (
                    (1 - STRANGE_SHARE) * texture(image, tile) / usual + STRANGE_SHARE * strange
                )
            if shared and inside and weight.any():
                sampler, trust = samplers(self.seen.pattern.shape, "linear", 0), shared.alignment.trust
                within = trust * inside(shared.alignment.placed, tile, sampler)
                within += (1 - trust) * self.unseen.variance * sampler(self.unseen.pattern)
                variance = variance + weight * (within - variance)
            return np.sqrt(np.maximum(variance, 0) + self.floor)

        return tiled((image.shape[0], image.shape[1], 1), read_tile, [image])

    def on_hsr(self, inferred: InferredDetail | None) -> LazyImage:
        shared, scale = self.shared, self.grid.scale
        inside = shared and self._observed(shared)
        gain = (self.unseen.variance - self.seen.variance) * self.unseen.pattern
        displaced = gain * (_displaced(shared) if shared else 0)

        def read_tile(tile: Tile) -> np.ndarray:
            sampler = self.grid.sampler(tile, "linear")
            variance = self.unseen.variance * sampler(self.unseen.pattern)
            weight = np.zeros(1) if shared is None else shared.on_hsr(tile)
            if inferred is not None and weight.min() < 1:
                # Half of the error lies where the enlarger saw edges.
                wide, core = widened(tile, int(3 * scale) + 1, inferred.coefficients.shape)
                energy = _squared_norms(inferred.coefficients[wide])[..., None] + 1e-6
                variance *= (1 + smooth(energy, 1)[core] / smooth(energy, scale)[core]) / 2
            if shared and inside and weight.any():
                variance += weight * (
                    inside(shared.overlap.image, tile, sampler) + sampler(displaced) - variance
                )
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
