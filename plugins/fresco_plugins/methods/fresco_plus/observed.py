"""The detail that the MSI shows: spectra predicted from its pixels, less what the HSI has of them already."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fresco_bench.lazy import Tile, widened
from fresco_bench.ops._footprints import reduce_tiles
from fresco_bench.ops.filters import high_pass, smooth
from fresco_bench.ops.masks import fill_invalid, fullest_window, mosaic, sample_pixels
from fresco_bench.ops.noise import BandNoise
from fresco_bench.ops.overlap import Overlap
from fresco_bench.ops.regression import SpectralRegression
from fresco_bench.ops.resample import enlarge_mask
from fresco_bench.ops.warp import Sampler
from fresco_bench.pair import Pair
from fresco_plugins.methods.fresco_plus._damping import DAMPED_COMPONENTS, damping
from fresco_plugins.methods.fresco_plus.alignment import Alignment
from fresco_plugins.methods.fresco_plus.features import Features
from fresco_plugins.methods.fresco_plus.process import Observations, Rim, infer

COMPONENTS = 16
"""Of what the regression leaves. Weaker ones are only interpolated."""
NEGLIGIBLE = 1e-7
"""As a share of the variance of the HSI's detail."""
OWN_UNITS = 1e-2
"""Bands are weighed by their noise plus this share of their detail's variance, so exact ones do not take over."""
EXPLAINING_SIGMA = 4
"""In the instrument's pixels. Local slopes truly explain what their mean over this distance does; the rest is fit."""
RIM_COVER, RIM_ERROR = 0.02, 0.1
"""From this cover, a pixel at the rim informs the fields. Its prediction errs by this share of the uncovered detail."""
SAMPLED_PIXELS = 4000
SAMPLED_SIDE = 160

_Factors = tuple[np.ndarray, np.ndarray]
"""Maps and spectra, whose product is an image."""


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
    known_in_hsr: np.ndarray | None = None
    """`known` for the HSR result, which may keep the HSI's own geometry."""
    damping: np.ndarray | None = None
    """Coarse: the share of the detail that each of the leading coefficients keeps."""

    def predict(self, msi: np.ndarray, tile: Tile, sampler: Sampler) -> np.ndarray:
        """The coefficients on a tile of `msi`, for which `sampler` reads the HSI's grid."""
        return np.moveaxis(self._planes(msi, tile, sampler), 0, 2)

    def __call__(self, msi: np.ndarray, tile: Tile, sampler: Sampler) -> np.ndarray:
        detail = self._planes(msi, tile, sampler)
        detail -= sampler.planes(self.known)
        if self.damping is not None:
            detail[: self.damping.shape[2]] *= np.clip(sampler.planes(self.damping), 0, 1)
        return np.moveaxis(detail, 0, 2)

    def _planes(self, msi: np.ndarray, tile: Tile, sampler: Sampler) -> np.ndarray:
        """The prediction with its coefficients first, since NumPy is slow along a short last axis."""
        pixels, (plain, soft, bumps) = msi[tile], self.weights
        planes, centre = np.moveaxis(pixels, 2, 0).copy(), self.features.centre[:, None, None]
        parts = [(planes - centre, plain), (np.moveaxis(self.features.bumps(pixels), 2, 0), bumps)]
        if soft.any():
            parts.append((np.moveaxis(_smooth_part(msi, tile, self.sigma), 2, 0).copy() - centre, soft))
        features, weights = zip(*parts, strict=True)
        result = np.tensordot(np.vstack(weights).T, np.vstack(features), 1)
        colours = np.tensordot(self.features.colour_axes.T, planes, 1)
        slopes = sampler.planes(self.slopes).reshape(len(colours), -1, *sampler.shape)
        result[: slopes.shape[1]] += np.einsum("cij,ckij->kij", colours, slopes)
        return result

    @classmethod
    def fit(
        cls,
        pair: Pair,
        alignment: Alignment,
        regression: SpectralRegression,
        noise: BandNoise,
        rng: np.random.Generator,
        nonlinear: bool,
        filtered: _Factors | None = None,
    ) -> Self:
        """Start from `regression` as far as the pair is exact, and let the Gaussian process explain the rest.

        For the prediction F and the HSI y, `known` is R(F) + a wherever the two are compared, so that
        U(y) + F - U(known) reduces to y less its aliasing a. R reduces, and U is its right inverse.
        y lacks the noise that was `filtered` out beyond the overlap, or the detail would add its negative at the rim.
        """
        overlap = alignment.overlap
        image, usable, grid = overlap.image, overlap.trusted, overlap.reduction
        shown = enlarge_mask(usable, pair.scale, pair.hsr_shape)
        features = Features.fit(sample_pixels(image, shown, SAMPLED_PIXELS, rng), rng, nonlinear)
        model, aliased, rim = cls._explaining(pair, alignment, features, regression, noise, filtered)
        if not pair.response_exact:
            model = replace(model, exactness=0.0)
        shares = [1] if alignment.hsr.share == 1 else [1, alignment.hsr.share]
        predicted = _reduced(
            overlap, len(model.decoder), lambda tile: model.predict(image, tile, grid.sampler(tile)), shares
        )
        known, count = model.known, model.noise.shape[2]
        if rim is not None:  # What passes for noise there is ground that the MSI does not show.
            predicted[rim.where, :, :count] += model.noise[rim.where, None]
            model.noise[rim.where] = 0
        known[..., :count] -= model.noise
        versions = []
        for share, index in zip(shares, (0, -1), strict=False):
            versions.append(_continued(predicted[:, :, index] + share * aliased, known, usable, rim))
            grid.sharpen(versions[-1])
        return replace(model, known=versions[0], known_in_hsr=versions[-1])

    @classmethod
    def _explaining(
        cls,
        pair: Pair,
        alignment: Alignment,
        features: Features,
        regression: SpectralRegression,
        noise: BandNoise,
        filtered: _Factors | None,
    ) -> tuple[Self, np.ndarray, Rim | None]:
        """The model, whose `known` is still the HSI's coefficients; what aliasing added to those; and the rim."""
        overlap, exactness, placing = alignment.overlap, 1 - alignment.looseness, alignment.hsr.share
        image, usable, grid, bands = overlap.image, overlap.trusted, overlap.reduction, len(features.centre)
        # What the noise of the HSI alone has put in the regression does not belong in the result.
        cleaning = np.eye(len(noise.quiet), dtype=np.float32) - noise.quiet
        smooth_map, detail_map = np.split(exactness * regression.basis[: 2 * bands] @ cleaning, 2)
        prior = np.vstack([detail_map, smooth_map - detail_map])

        def fine_features(tile: Tile) -> np.ndarray:
            soft = _smooth_part(image, tile, regression.sigma) if exactness else image[tile]
            return np.dstack([image[tile], soft, features.bumps(image[tile])])

        reduced = _reduced(overlap, 2 * bands + len(features.anchors), fine_features, [placing])[:, :, 0]
        centred, bumps = reduced[..., : 2 * bands] - np.tile(features.centre, 2), reduced[..., 2 * bands :]
        encoder, decoder, count = _basis(pair, usable, noise, centred, prior)
        coefficients = noise.mixed(pair.hsi, encoder)
        if filtered is not None:
            coefficients -= np.tensordot(filtered[0], filtered[1] @ encoder, 1)

        aliased = np.zeros(1, np.float32)
        if alignment.aliasing.of_ground_like:
            projected = noise.mixed(pair.hsi, overlap.sensor.response.T) + overlap.sensor.bias
            error = alignment.aliasing.error(projected, reduced[..., :bands], overlap)
            aliased = error @ (regression.detail_map @ cleaning @ encoder)

        # The process works on components of variance 1, and on families of features of size 1.
        left = (coefficients - aliased - centred @ (prior @ encoder))[..., :count]
        spread, size = left[usable].std(0) + 1e-12, np.sqrt((bumps[usable] ** 2).sum(1).mean()) + 1e-12
        left = (left - left[usable].mean(0)) / spread
        variances = noise.area * noise.variances @ (cleaning @ encoder[:, :count] / spread) ** 2
        shared = [np.ones_like(left[..., :1]), centred[..., :bands] @ features.whitening, bumps / size]
        colours = features.colours(reduced[..., :bands])
        rim = _rim(pair, overlap, coefficients[..., :count] / spread)
        ceilings = coefficients[usable].var(0).sum() / spread**2
        seen = Observations(left, variances, shared, colours, usable, grid, rim, ceilings)
        found = infer(seen)

        residual = seen.left_by(found.weights)
        leading = np.s_[..., : min(count, DAMPED_COMPONENTS)]
        observed = coefficients[leading] - aliased[leading]
        gains = damping(observed - residual[leading] * spread[leading], observed, usable, grid.resolution)
        gains[overlap.changed] = 1  # The detail there also takes out what only the HSI shows.
        residual -= found.noise
        for colour, slopes in zip(np.moveaxis(colours, 2, 0), np.moveaxis(found.slopes, 2, 0), strict=True):
            residual -= colour[..., None] * smooth(slopes, EXPLAINING_SIGMA * grid.resolution, usable)
        weights = np.pad(found.weights * spread, ((0, 0), (0, len(decoder) - count)))
        _, linear, curved = np.split(weights, [1, 1 + bands])
        plain, soft = np.split(prior @ encoder, 2)
        model = cls(
            features,
            regression.sigma,
            weights=(plain + features.whitening @ linear, soft, curved / size),
            slopes=np.multiply(found.slopes, spread, out=found.slopes).reshape(*usable.shape, -1),
            known=coefficients,
            decoder=decoder,
            noise=found.noise * spread,
            unexplained=high_pass(residual * spread, grid.resolution, usable),
            exactness=exactness,
            damping=gains,
        )
        return model, aliased, rim


def _rim(pair: Pair, overlap: Overlap, components: np.ndarray) -> Rim | None:
    """A pixel of cover c errs by RIM_ERROR (1 - c)^2 of the detail, plus the share by which it misses the MSI."""
    usable, grid = overlap.trusted, overlap.reduction
    if usable.all():
        return None
    cover, (spectra, valid) = grid(overlap.weight[..., None])[..., 0], mosaic(pair.hsi, usable)
    detail, projected = (
        (high_pass(part, grid.resolution, valid)[valid] ** 2).mean(0)
        for part in (mosaic(components, usable)[0], overlap.sensor.project(spectra))
    )
    where = ~usable & pair.hsi_valid & (cover > RIM_COVER)
    missed = (overlap.residual[where] ** 2).sum(1) / (projected.sum() + 1e-20)
    return Rim(where, np.outer(RIM_ERROR * (1 - cover[where]) ** 2 + missed, detail))


def _continued(
    predicted: np.ndarray, observed: np.ndarray, usable: np.ndarray, rim: Rim | None
) -> np.ndarray:
    """R(F) beyond the pixels that are compared: y less the nearest residual y - R(F).

    The rim has residuals of its own in the components that the process models.
    """
    if rim is None:
        return predicted
    leading, others = np.split(observed - predicted, [rim.variances.shape[1]], 2)
    return observed - np.dstack([fill_invalid(leading, usable | rim.where), fill_invalid(others, usable)])


def _smooth_part(msi: np.ndarray, tile: Tile, sigma: float) -> np.ndarray:
    wide, core = widened(tile, int(3 * sigma) + 1, msi.shape)
    return smooth(msi[wide], sigma)[core]


def _reduced(
    overlap: Overlap, count: int, compute: Callable[[Tile], np.ndarray], shares: Sequence[float] = (1,)
) -> np.ndarray:
    """`(rows, columns, shares, count)`: reduce what `compute` gives for each tile that the overlap touches.

    Each cell's footprint departs from the mean PSF by these shares of what was fitted.
    """
    grid, footprints = overlap.reduction, overlap.footprints

    def read_tile(tile: Tile) -> np.ndarray | None:
        near = widened(tile, int(grid.blur.distances[-1]) + 1, grid.fine_shape)[0]
        return compute(tile) if overlap.weight[near].any() else None

    if footprints is not None:
        footprints = footprints[:, :, None] * np.array([[1, *[share] * 5] for share in shares], np.float32)
    return reduce_tiles(grid, read_tile, count, footprints, [overlap.image, overlap.weight])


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
