"""The steps of `fresco-plus`, in order."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fresco_bench.context import Context
from fresco_bench.fusion import Fusion
from fresco_bench.lazy import STREAMED_BYTES, Image, LazyImage, stored, strips
from fresco_bench.ops.blur import Reduction
from fresco_bench.ops.consistency import hsr_consistency, msr_consistency
from fresco_bench.ops.filters import high_pass
from fresco_bench.ops.masks import mosaic, typical_pixels
from fresco_bench.ops.noise import MEDIAN_SQUARE, BandNoise
from fresco_bench.ops.overlap import Overlap, sample_window
from fresco_bench.ops.registration import Registration
from fresco_bench.ops.regression import Sensor, SpectralRegression
from fresco_bench.pair import Pair
from fresco_bench.system.threads import serial_blas
from fresco_plugins.methods.fresco_plus import FrescoPlus
from fresco_plugins.methods.fresco_plus.alignment import Alignment, align
from fresco_plugins.methods.fresco_plus.guide import NOISE_LEFT, Guide, prepare
from fresco_plugins.methods.fresco_plus.inferred import guess_blurs, infer_detail
from fresco_plugins.methods.fresco_plus.light import Darkening
from fresco_plugins.methods.fresco_plus.observed import ObservedDetail
from fresco_plugins.methods.fresco_plus.results import WHOLE, Shared, hsr_result, msr_result
from fresco_plugins.methods.fresco_plus.uncertainty import ErrorModel

__all__ = ["NOISE_LEFT", "Findings", "fuse"]

ROUGH_RESPONSE = 0.003
"""An estimated response errs by about this share of the MSI's variance. Trusting it more would blow up the
bands' small differences."""
FITTING_ERROR = 1e-4
"""The share of the detail that a fitted pose and blur miss even in an exact pair."""
SURE_NOISE = 2.0
"""If half of the expected noise is unshared, all of it is noise: the least of several bands errs low."""
HIGH_PASSED = 0.76
"""The share of white noise that a high pass of sigma 1 keeps."""
SEEN = 0.8
"""An HSI pixel of which the MSI shows less needs the enlarger."""
UNSEEN_SHARE = 0.02
"""A thinner rim than this is left to interpolation."""
WORST_CONSISTENCY = 0.02
"""The median band's relative RMSE, beyond twice the HSI's noise, past which a result does not reproduce it."""


@dataclass(frozen=True)
class Findings:
    """What is known of the pair before anything is enlarged."""

    msi: np.ndarray
    """The guide: denoised, and without gamma."""
    sensor: Sensor
    registration: Registration | None
    overlap: Overlap | None
    alignment: Alignment | None = None


@serial_blas()
def fuse(pair: Pair, options: FrescoPlus.Options, context: Context) -> Fusion:
    """Recover the SRIs that `context.tasks` asks for."""
    with context.stage(context.tasks[0]):
        found, noise = _examine(pair, options, context), BandNoise.of(pair.hsi, pair.hsi_valid)
        guide, shared = Guide(found.msi, found.sensor), None
        spectra = mosaic(pair.hsi, pair.hsi_valid)
        regression = SpectralRegression.fit(
            *spectra, found.sensor, pair.scale, context.rng(), options.nonlinear
        )
        if found.alignment is None:
            grid, blurs = guess_blurs(pair, guide)
        else:
            overlap = found.alignment.overlap
            grid, blurs = overlap.reduction, [overlap.reduction.blur]
            noise = noise.scaled(_noise_share(pair, overlap, noise))
            detail = ObservedDetail.fit(
                pair, found.alignment, regression, noise, context.rng(), options.nonlinear
            )
            shared = Shared(found.alignment, detail)
        base, deviations = _without_noise(pair.hsi, noise, shared), np.sqrt(noise.variances)
        errors = ErrorModel.fit(pair, base, guide, regression, grid, noise, shared)
        darkening = Darkening.of(typical_pixels(pair.hsi, pair.hsi_valid), errors.by_band, deviations)

    inferred, shown = None, _shown(pair, shared)
    if "hsr" in context.tasks and (shown < SEEN).sum() > UNSEEN_SHARE * pair.hsi_valid.sum():
        with context.stage("hsr"):
            example, wanted = (found.msi, regression), shown < WHOLE
            realism = found.alignment.looseness if found.alignment else float(not pair.calibrated)
            inferred = infer_detail(
                pair, base, deviations, wanted, grid, blurs, example, realism, options, context
            )
    with context.stage(context.tasks[0]):
        grid.sharpen(base)

    details, pose = _describe(pair, found, regression, grid), found.overlap.pose if found.overlap else None
    fusion = Fusion(details=details, pose=pose)
    if "msr" in context.tasks:
        with context.stage("msr"):
            sri = _computed_if_small(msr_result(found.msi, regression, darkening, base, shared))
            details["consistency"]["msr"] = msr_consistency(sri, replace(pair, msi=found.msi), found.sensor)
            fusion = replace(fusion, msi_sri=sri, msi_uncertainty=errors.on_msi())
    if "hsr" in context.tasks:
        with context.stage("hsr"):
            sri, observed = (
                _computed_if_small(hsr_result(base, grid, darkening, shared, inferred)),
                _observed(pair, shared),
            )
            details["consistency"]["hsr"] = _checked(sri, pair, grid, noise, context)
            details["observed_share"] = observed.mean()
            fusion = replace(fusion, hsi_sri=sri, hsi_uncertainty=errors.on_hsr(inferred), observed=observed)
    return fusion


def _examine(pair: Pair, options: FrescoPlus.Options, context: Context) -> Findings:
    guide, registration, alignment = prepare(pair, context), None, None
    if options.registration != "never":
        with context.stage("registration"):
            registration, alignment = align(pair, guide, context)
    guide = _doubting_an_estimate(pair, guide) if alignment is None else alignment.guide
    return Findings(
        guide.image, guide.sensor, registration, alignment.overlap if alignment else None, alignment
    )


def _describe(pair: Pair, found: Findings, regression: SpectralRegression, grid: Reduction) -> dict[str, Any]:
    details: dict[str, Any] = {
        "regression": "linear" if regression.kernel is None else "kernel",
        "blur": {
            "from": "overlap" if found.overlap else "statistics",
            "sigma": grid.blur.sigma,
            **vars(grid.blur),
        },
        "consistency": {},
    }
    if found.registration is not None:
        trust = found.alignment.trust if found.alignment else 0
        details["registration"] = found.registration.summary(pair) | {"trust": trust}
    return details


def _doubting_an_estimate(pair: Pair, guide: Guide) -> Guide:
    if pair.calibrated and pair.response_support is None:
        return guide
    spread = typical_pixels(guide.image, pair.msi_valid).var(0).mean()
    return replace(
        guide, sensor=Sensor.exact(pair.response, guide.sensor.error[0, 0] + ROUGH_RESPONSE * spread)
    )


def _noise_share(pair: Pair, overlap: Overlap, noise: BandNoise) -> float:
    """How much of what looks like the HSI's noise is to be removed. What the MSI shares with it is ground.

    So is the part of a point sample that says nothing of the pixels around it, but it must not be spread either.
    """
    window = sample_window(overlap.trusted, 1)
    usable, images = (
        overlap.trusted[window],
        (overlap.residual[window], overlap.sensor.project(pair.hsi[window])),
    )
    missed, present = (high_pass(image, 1, usable)[usable] ** 2 / HIGH_PASSED for image in images)
    unshared = np.median(missed, 0) / MEDIAN_SQUARE - FITTING_ERROR * present.mean(0)
    share = np.min(unshared / (overlap.sensor.response**2 @ noise.variances + 1e-20))
    return float(np.clip(SURE_NOISE * share, 1 - overlap.reduction.coverage, 1))


def _without_noise(hsi: np.ndarray, noise: BandNoise, shared: Shared | None) -> np.ndarray:
    def read_rows(start: int, stop: int) -> np.ndarray:
        clean = noise.removed(hsi[start:stop])
        if shared is None or not noise.variances.any():
            return clean
        return clean - shared.detail.noise[start:stop] @ shared.detail.decoder[: shared.detail.noise.shape[2]]

    return stored(LazyImage((hsi.shape[0], hsi.shape[1], hsi.shape[2]), read_rows))


def _shown(pair: Pair, shared: Shared | None) -> np.ndarray:
    """The share of each HSI pixel whose detail is observed. Nodata needs none."""
    if shared is None:
        return (~pair.hsi_valid).astype(np.float32)
    shown = shared.alignment.trust * shared.overlap.reduction(shared.overlap.weight[..., None])[..., 0]
    return np.where(pair.hsi_valid, shown, 1)


def _observed(pair: Pair, shared: Shared | None) -> np.ndarray:
    observed = np.zeros(pair.hsr_shape, bool)
    if shared is not None:
        for rows, strip in strips(shared.overlap.weight[..., None]):
            observed[rows] = shared.alignment.trust * strip[..., 0] > 0.5
    return observed


def _checked(
    sri: Image, pair: Pair, reduction: Reduction, noise: BandNoise, context: Context
) -> dict[str, Any]:
    """The HSR result's consistency, with a warning if it is poor."""
    found = hsr_consistency(sri, pair, reduction)
    levels = np.sqrt(np.mean(typical_pixels(pair.hsi, pair.hsi_valid) ** 2, 0))
    noisiness = np.median(np.sqrt(noise.variances) / (levels + 1e-12))
    reproduces = found["median_band_rmse"] <= WORST_CONSISTENCY + 2 * noisiness
    if not reproduces:
        context.warn(
            f"The HSR result misses the HSI by {found['median_band_rmse']:.1%} in the median band, which its noise "
            "does not explain. Check the scale, the nodata values and the bad bands."
        )
    return found | {"reproduces": bool(reproduces)}


def _computed_if_small(image: Image) -> Image:
    """A small result is computed here, so that its time is counted and it is computed once."""
    return np.asarray(image) if 4 * np.prod(image.shape) <= STREAMED_BYTES else image
