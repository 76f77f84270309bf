"""The steps of `fresco-plus`, in order."""

from dataclasses import replace
from typing import Any

import numpy as np

from fresco_bench.context import Context
from fresco_bench.fusion import Fusion
from fresco_bench.lazy import Image, strips
from fresco_bench.ops.blur import Reduction
from fresco_bench.ops.consistency import hsr_consistency, msr_consistency
from fresco_bench.ops.filters import high_pass
from fresco_bench.ops.masks import mosaic, typical_pixels
from fresco_bench.ops.noise import MEDIAN_SQUARE, BandNoise
from fresco_bench.ops.overlap import Overlap, sample_window
from fresco_bench.ops.regression import Sensor, SpectralRegression
from fresco_bench.pair import Pair
from fresco_plugins.methods.fresco_plus import FrescoPlus
from fresco_plugins.methods.fresco_plus.alignment import align
from fresco_plugins.methods.fresco_plus.guide import NOISE_LEFT, Guide, prepare
from fresco_plugins.methods.fresco_plus.inferred import guess_blurs, infer_detail
from fresco_plugins.methods.fresco_plus.light import Darkening
from fresco_plugins.methods.fresco_plus.observed import ObservedDetail
from fresco_plugins.methods.fresco_plus.results import Shared, hsr_result, msr_result
from fresco_plugins.methods.fresco_plus.uncertainty import ErrorModel

__all__ = ["NOISE_LEFT", "fuse"]

ROUGH_RESPONSE = 0.003
"""An estimated response errs by about this share of the MSI's variance. Trusting it more would blow up the
bands' small differences."""
FITTING_ERROR = 1e-4
"""The share of the detail that a fitted pose and blur miss even in an exact pair."""
SURE_NOISE = 2.0
"""If half of the expected noise is unshared, all of it is noise: the least of several bands errs low."""
HIGH_PASSED = 0.76
"""The share of white noise that a high pass of sigma 1 keeps."""
UNSEEN_SHARE = 0.02
"""A thinner rim than this is left to interpolation."""
WORST_CONSISTENCY = 0.02
"""The median band's relative RMSE, beyond twice the HSI's noise, past which a result does not reproduce it."""
LARGEST_ARRAY_BYTES = 2**28


def fuse(pair: Pair, options: FrescoPlus.Options, context: Context) -> Fusion:
    """Recover the SRIs that `context.tasks` asks for."""
    details: dict[str, Any] = {"consistency": {}}
    with context.stage(context.tasks[0]):
        guide, alignment = prepare(pair, context), None
        if options.registration != "never":
            with context.stage("registration"):
                registration, alignment = align(pair, guide, context)
            details["registration"] = registration.summary(pair) | {
                "trust": alignment.trust if alignment else 0
            }
        noise = BandNoise.of(pair.hsi, pair.hsi_valid)
        if alignment is None:
            guide = _doubting_an_estimate(pair, guide)
            reduction, blurs = guess_blurs(pair, guide)
        else:
            guide, reduction = alignment.guide, alignment.overlap.reduction
            blurs, noise = [reduction.blur], noise.scaled(_noise_share(pair, alignment.overlap, noise))
        regression = SpectralRegression.fit(
            *mosaic(pair.hsi, pair.hsi_valid), guide.sensor, pair.scale, context.rng(), options.nonlinear
        )
        shared = None
        if alignment is not None:
            detail = ObservedDetail.fit(pair, alignment, regression, noise, context.rng(), options.nonlinear)
            shared = Shared(alignment, detail)
        base = _without_noise(pair.hsi, noise, shared) if shared or "hsr" in context.tasks else pair.hsi
        errors = ErrorModel.fit(pair, base, guide, regression, reduction, noise, shared)
        spectra = typical_pixels(pair.hsi, pair.hsi_valid)
        darkening = Darkening.of(spectra, errors.by_band, np.sqrt(noise.variances))
    details["regression"] = "linear" if regression.kernel is None else "kernel"
    details["blur"] = {
        "from": "overlap" if shared else "statistics",
        "sigma": reduction.blur.sigma,
        **vars(reduction.blur),
    }

    inferred = None
    results: dict[str, Any] = {}
    if "hsr" in context.tasks:
        with context.stage("hsr"):
            unseen = _unseen(pair, shared)
            if unseen.sum() > UNSEEN_SHARE * pair.hsi_valid.sum():
                example, deviations = (guide.image, regression), np.sqrt(noise.variances)
                inferred = infer_detail(
                    pair, base, deviations, unseen, reduction, blurs, example, options, context
                )
    if base is not pair.hsi:
        with context.stage(context.tasks[0]):
            reduction.sharpen(base)
    if "msr" in context.tasks:
        with context.stage("msr"):
            results["msi_sri"] = sri = _computed_if_small(
                msr_result(guide.image, regression, darkening, base, shared)
            )
            results["msi_uncertainty"] = errors.on_msi()
            details["consistency"]["msr"] = msr_consistency(sri, replace(pair, msi=guide.image), guide.sensor)
    observed = None
    if "hsr" in context.tasks:
        with context.stage("hsr"):
            results["hsi_sri"] = sri = _computed_if_small(
                hsr_result(base, reduction, darkening, shared, inferred)
            )
            results["hsi_uncertainty"] = errors.on_hsr(inferred)
            details["consistency"]["hsr"] = _checked(sri, pair, reduction, noise, context)
        observed = _observed(pair, shared)
        details["observed_share"] = observed.mean()
    pose = None if alignment is None else alignment.overlap.pose
    return Fusion(observed=observed, details=details, pose=pose, **results)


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
    clean = np.empty(hsi.shape, np.float32)
    for rows, strip in strips(hsi):
        clean[rows] = noise.removed(strip)
        if shared is not None and noise.variances.any():
            clean[rows] -= shared.detail.noise[rows] @ shared.detail.decoder[: shared.detail.noise.shape[2]]
    return clean


def _unseen(pair: Pair, shared: Shared | None) -> np.ndarray:
    if shared is None or shared.alignment.trust < 1:
        return pair.hsi_valid
    return pair.hsi_valid & ~shared.overlap.trusted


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
    return np.asarray(image) if 4 * np.prod(image.shape) <= LARGEST_ARRAY_BYTES else image
