"""The detail that the MSI shows: spectra predicted from its pixels, less what the HSI has of them already."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from fresco_bench.lazy import Tile, strips, tiled, widened
from fresco_bench.ops.filters import high_pass, smooth
from fresco_bench.ops.masks import fill_invalid, fullest_window, sample_pixels
from fresco_bench.ops.noise import BandNoise
from fresco_bench.ops.overlap import Overlap
from fresco_bench.ops.regression import SpectralRegression
from fresco_bench.ops.resample import enlarge_mask
from fresco_bench.ops.warp import Sampler
from fresco_bench.pair import Pair
from fresco_plugins.methods.fresco_plus.alignment import Alignment
from fresco_plugins.methods.fresco_plus.features import Features
from fresco_plugins.methods.fresco_plus.process import Observations, infer

COMPONENTS = 16
"""Of what the regression leaves. Weaker ones are only interpolated."""
NEGLIGIBLE = 1e-7
"""As a share of the variance of the HSI's detail."""
OWN_UNITS = 1e-2
"""Bands are weighed by their noise plus this share of their detail's variance, so exact ones do not take over."""
SAMPLED_PIXELS = 4000
SAMPLED_SIDE = 160


@dataclass(frozen=True)
class ObservedDetail:
    """Spectra are `coefficients @ decoder`. Coarse arrays lie on the HSI's grid."""

    features: Features
    sigma: float
    """Parts the smooth from the fine in the MSI."""
    weights: tuple[np.ndarray, np.ndarray, np.ndarray]
    """Of the centred MSI, of its smooth part and of the bumps."""
    slopes: np.ndarray
    known: np.ndarray
    """Coarse: the part of the prediction that the enlarged HSI holds already."""
    decoder: np.ndarray
    noise: np.ndarray
    """Coarse: the HSI's noise, in the leading coefficients."""
    unexplained: np.ndarray
    """Coarse: the finest detail that one regression for the whole scene leaves, in those coefficients."""
    exactness: float
    """How far the MSI counts as the exact projection of the result: 1 for a tight match with a known response."""

    def predict(self, msi: np.ndarray, tile: Tile, sampler: Sampler) -> np.ndarray:
        """The coefficients on a tile of `msi`, for which `sampler` reads the HSI's grid."""
        pixels, (plain, soft, bumps) = msi[tile], self.weights
        shape, flat = pixels.shape[:2], pixels.reshape(-1, pixels.shape[2])
        result = ((flat - self.features.centre) @ plain + self.features.bumps(flat) @ bumps).reshape(
            *shape, -1
        )
        if soft.any():
            result += (_smooth_part(msi, tile, self.sigma) - self.features.centre) @ soft
        colours = self.features.colours(pixels)
        slopes = sampler(self.slopes).reshape(*colours.shape, -1)
        result[..., : slopes.shape[3]] += np.einsum("ijc,ijck->ijk", colours, slopes)
        return result

    def __call__(self, msi: np.ndarray, tile: Tile, sampler: Sampler) -> np.ndarray:
        return self.predict(msi, tile, sampler) - sampler(self.known)

    @classmethod
    def fit(
        cls,
        pair: Pair,
        alignment: Alignment,
        regression: SpectralRegression,
        noise: BandNoise,
        rng: np.random.Generator,
        nonlinear: bool,
    ) -> Self:
        """Start from `regression` as far as the pair is exact, and let the Gaussian process explain the rest."""
        overlap = alignment.overlap
        image, usable, reduction = overlap.image, overlap.trusted, overlap.reduction
        shown = enlarge_mask(usable, pair.scale, pair.hsr_shape)
        features = Features.fit(sample_pixels(image, shown, SAMPLED_PIXELS, rng), rng, nonlinear)
        bands, sigma = image.shape[2], regression.sigma
        start = 0.0 if overlap.refitted else 1 - alignment.looseness
        # What the noise of the HSI alone has put in the regression does not belong in the result.
        maps = (
            start * regression.basis[: 2 * bands] @ (np.eye(len(noise.quiet), dtype=np.float32) - noise.quiet)
        )
        prior = np.vstack([maps[bands:], maps[:bands] - maps[bands:]])

        def shared_features(tile: Tile) -> np.ndarray:
            soft = _smooth_part(image, tile, sigma) if start else image[tile]
            return np.dstack([image[tile], soft, features.bumps(image[tile])])

        reduced = _reduced(overlap, 2 * bands + len(features.anchors), shared_features)
        centred, bumps = reduced[..., : 2 * bands] - np.tile(features.centre, 2), reduced[..., 2 * bands :]
        encoder, decoder, count = _basis(pair, usable, noise, centred, prior)
        coefficients = np.concatenate([noise.removed(strip) @ encoder for _, strip in strips(pair.hsi)])
        left = (coefficients - centred @ (prior @ encoder))[..., :count]
        mean, spread = left[usable].mean(0), left[usable].std(0) + 1e-12
        kept = (np.eye(len(encoder)) - noise.quiet) @ encoder[:, :count] / spread
        size = np.sqrt((bumps[usable] ** 2).sum(1).mean()) + 1e-12
        shared = [np.ones_like(left[..., :1]), centred[..., :bands] @ features.whitening, bumps / size]
        seen = Observations(
            (left - mean) / spread,
            noise.variances @ kept**2,
            shared,
            features.colours(reduced[..., :bands]),
            usable,
            reduction,
        )
        found = infer(seen)
        weights = np.pad(found.weights * spread, ((0, 0), (0, len(decoder) - count)))
        plain, soft = np.split(prior @ encoder, 2)
        plain += features.whitening @ weights[1 : 1 + bands]
        slopes = found.slopes
        slopes *= spread
        unexplained = high_pass(
            (seen.components - np.dstack(shared) @ found.weights - found.noise) * spread, 1, usable
        )
        model = cls(
            features,
            sigma,
            (plain, soft, weights[1 + bands :] / size),
            slopes.reshape(*usable.shape, -1),
            coefficients,
            decoder,
            found.noise * spread,
            unexplained,
            start,
        )
        del reduced, centred, bumps, shared, seen, left
        coefficients[..., :count] -= model.noise
        rest = coefficients - _reduced(
            overlap, len(decoder), lambda t: model.predict(image, t, reduction.sampler(t))
        )
        coefficients -= fill_invalid(rest, usable)
        reduction.sharpen(coefficients)
        return model


def _smooth_part(msi: np.ndarray, tile: Tile, sigma: float) -> np.ndarray:
    wide, core = widened(tile, int(3 * sigma) + 1, msi.shape)
    return smooth(msi[wide], sigma)[core]


def _reduced(overlap: Overlap, count: int, compute: Callable[[Tile], np.ndarray]) -> np.ndarray:
    """Reduce what `compute` gives for each tile of the HSR grid that the overlap touches."""
    reduction = overlap.reduction

    def read_tile(tile: Tile) -> np.ndarray:
        near = widened(tile, int(reduction.blur.distances[-1]) + 1, reduction.fine_shape)[0]
        return compute(tile) if overlap.weight[near].any() else np.zeros(1, np.float32)

    return reduction(tiled((*reduction.fine_shape, count), read_tile, [overlap.image, overlap.weight]))


def _basis(
    pair: Pair, usable: np.ndarray, noise: BandNoise, centred: np.ndarray, prior: np.ndarray
) -> tuple[np.ndarray, np.ndarray, int]:
    """An encoder and a decoder of spectra, and how many of their components lead.

    Those are the principal ones of the detail that `centred @ prior` leaves. The others complete `prior`'s span.
    """
    window = fullest_window(usable, SAMPLED_SIDE)
    detail = high_pass(noise.removed(pair.hsi[window]), 2, usable[window])[usable[window]]
    left = detail - high_pass(centred[window], 2, usable[window])[usable[window]] @ prior
    power = (detail**2).mean(0, dtype=float)
    units = np.sqrt(noise.variances + OWN_UNITS * power + 1e-6 * power.mean() + 1e-20)
    variances, axes = np.linalg.eigh((left / units).T @ (left / units) / len(left))
    count = int(np.clip((variances > NEGLIGIBLE * (power / units**2).sum()).sum(), 1, COMPONENTS))
    axes = axes[:, ::-1][:, :count]
    others = prior / units
    directions, sizes, _ = np.linalg.svd((others - others @ axes @ axes.T).T, full_matrices=False)
    axes = np.column_stack([axes, directions[:, sizes > 1e-6 * np.abs(others).max()]])
    return (axes / units[:, None]).astype(np.float32), (axes.T * units).astype(np.float32), count
