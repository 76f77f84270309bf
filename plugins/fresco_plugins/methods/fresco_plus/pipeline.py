"""The steps of `fresco-plus`, in order."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fresco_bench.context import Context
from fresco_bench.fusion import Fusion
from fresco_bench.lazy import Image, strips
from fresco_bench.ops.blur import Reduction
from fresco_bench.ops.consistency import PIXELS, hsr_consistency, msr_consistency
from fresco_bench.ops.filters import high_pass
from fresco_bench.ops.masks import mosaic, typical_pixels
from fresco_bench.ops.noise import BandNoise
from fresco_bench.ops.overlap import Overlap
from fresco_bench.ops.registration import Registration
from fresco_bench.ops.regression import Sensor, SpectralRegression
from fresco_bench.pair import Pair
from fresco_bench.system.threads import serial_blas
from fresco_plugins.methods.fresco_plus import FrescoPlus
from fresco_plugins.methods.fresco_plus._denoising import filtered_noise, noise_share, without_noise
from fresco_plugins.methods.fresco_plus._fade import Fade, reaches_past
from fresco_plugins.methods.fresco_plus._noise_bands import without_noise_bands
from fresco_plugins.methods.fresco_plus._regridding import Scan, regridded
from fresco_plugins.methods.fresco_plus._repeated_lines import without_repeated_lines
from fresco_plugins.methods.fresco_plus._sampling import Sampling
from fresco_plugins.methods.fresco_plus._sampling_report import SamplingReport
from fresco_plugins.methods.fresco_plus._spectrometers import Spectrometers
from fresco_plugins.methods.fresco_plus.alignment import Alignment, align
from fresco_plugins.methods.fresco_plus.guide import NOISE_LEFT, Guide, prepare
from fresco_plugins.methods.fresco_plus.inferred import _unmatched_grids, infer_detail
from fresco_plugins.methods.fresco_plus.light import Darkening
from fresco_plugins.methods.fresco_plus.observed import ObservedDetail
from fresco_plugins.methods.fresco_plus.results import WHOLE, Shared, hsr_result, msr_result
from fresco_plugins.methods.fresco_plus.uncertainty import BAND_STEP, ErrorModel

__all__ = ["NOISE_LEFT", "Findings", "fuse"]

ROUGH_RESPONSE = 0.003
"""An estimated response errs by about this share of the MSI's variance. Trusting it more would blow up the
bands' small differences."""
OBSERVED = 0.8
"""An HSI pixel of which the MSI shows less needs the enlarger."""
INFERRED_SHARE = 0.02
"""A thinner rim than this is left to interpolation."""
WORST_CONSISTENCY = 0.02
"""The median band's relative RMSE, beyond twice what noise and geocoding explain, that is worth a warning."""


@dataclass(frozen=True)
class Findings:
    """What is known of the pair before anything is enlarged."""

    msi: np.ndarray
    """The guide: denoised, and without gamma."""
    sensor: Sensor
    registration: Registration | None
    overlap: Overlap | None
    alignment: Alignment | None = None
    rebuilt: dict[int, float] = field(default_factory=dict)
    """As the guide has it."""


@serial_blas()
def fuse(pair: Pair, options: FrescoPlus.Options, context: Context) -> Fusion:
    """Recover the SRIs that `context.tasks` asks for."""
    with context.stage(context.tasks[0]):
        delivered, (pair, enlargement) = pair, without_repeated_lines(pair)
        noise = BandNoise.of(pair.hsi, pair.hsi_valid)
        given, noise_bands = without_noise_bands(pair, noise, context)
        pair, scan = regridded(given, noise)
        if len(noise_bands) or scan:
            noise = BandNoise.of(pair.hsi, pair.hsi_valid)
        spectrometers = Spectrometers.of(pair, noise)
        pair = spectrometers.undone(pair)
        spectrometers.tell(pair, enlargement.step, context)
        found = _examine(pair, given, delivered, noise, scan, spectrometers, options, context)
        alignment, guide, shared = found.alignment, Guide(found.msi, found.sensor, found.rebuilt), None
        sampling = alignment.sampling if alignment else Sampling.of(pair, noise, scan=scan)
        report = SamplingReport(sampling, enlargement)
        report.tell(context)
        fusion = _describe(delivered, found, report, noise_bands)
        if alignment and alignment.pair and alignment.noise:
            pair, noise = alignment.pair, alignment.noise
        beyond = alignment is None or reaches_past(alignment)
        spectra, nonlinear = mosaic(pair.hsi, pair.hsi_valid), options.nonlinear and beyond
        regression = SpectralRegression.fit(*spectra, found.sensor, pair.scale, context.rng(), nonlinear)
        if alignment is None:
            grid, blurs, likeliest = _unmatched_grids(pair, guide, sampling)
            filtered = filtered_noise(pair, noise, None)
        else:
            grid = likeliest = alignment.overlap.reduction
            blurs = [grid.blur]
            noise = noise.scaled(noise_share(alignment.overlap, noise))
            noise = noise._with_rough_components(pair.hsi, pair.hsi_valid, grid._least_correlations)
            filtered = filtered_noise(pair, noise, alignment.overlap)
            detail = ObservedDetail.fit(
                pair, alignment, regression, noise, context.rng(), options.nonlinear, filtered
            )
            shared = Shared(alignment, detail)
        base, deviations = without_noise(pair, noise, shared, filtered), np.sqrt(noise.variances)
        if shared is not None and beyond and "msr" in context.tasks:
            shared = replace(shared, fade=Fade.fit(base, shared.alignment, shared.detail, regression))
        errors = ErrorModel.fit(pair, base, guide, regression, likeliest, noise, shared)
        darkening = Darkening.of(typical_pixels(pair.hsi, pair.hsi_valid), errors.by_band, deviations)

    inferred, shown = None, _shown(pair, shared)
    if "hsr" in context.tasks and (shown < OBSERVED).sum() > INFERRED_SHARE * pair.hsi_valid.sum():
        with context.stage("hsr"):
            example, wanted = (found.msi, regression), shown < WHOLE
            realism = alignment.looseness if alignment else float(not pair.calibrated)
            inferred = infer_detail(
                pair, base, deviations, wanted, grid, blurs, example, realism, options, context
            )
    with context.stage(context.tasks[0]):
        grid.sharpen(base)

    consistency: dict[str, Any] = {}
    details = {
        **fusion.details,
        **spectrometers.summary(enlargement.step),
        "regression": "linear" if regression.kernel is None else "kernel",
        "blur": {
            "from": "overlap" if alignment else "statistics",
            "sigma": grid.blur.sigma,
            **vars(grid.blur),
        },
        "consistency": consistency,
    }
    if "msr" in context.tasks:
        with context.stage("msr"):
            sri = _computed_if_small(msr_result(found.msi, regression, darkening, base, shared))
            consistency["msr"] = msr_consistency(sri, replace(pair, msi=found.msi), found.sensor)
            fusion = replace(fusion, msi_sri=sri, msi_uncertainty=errors.on_msi())
    if "hsr" in context.tasks:
        with context.stage("hsr"):
            sri = _computed_if_small(hsr_result(base, grid, darkening, shared, inferred, regression))
            observed = _observed(pair, shared)
            consistency["hsr"] = _checked(sri, pair, grid, noise, found.overlap, context)
            details["observed_share"] = observed.mean()
            fusion = replace(fusion, hsi_sri=sri, hsi_uncertainty=errors.on_hsr(inferred), observed=observed)
    return replace(fusion, details=details)


def _examine(
    pair: Pair,
    given: Pair,
    delivered: Pair,
    noise: BandNoise,
    scan: Scan | None,
    spectrometers: Spectrometers,
    options: FrescoPlus.Options,
    context: Context,
) -> Findings:
    guide, registration, alignment = prepare(pair, context), None, None
    if options.registration != "never":
        with context.stage("registration"):
            registration, alignment = align(
                pair, guide, context, noise, scan, given, delivered, spectrometers
            )
    guide = _doubting_an_estimate(pair, guide) if alignment is None else alignment.guide
    overlap = alignment.overlap if alignment else None
    return Findings(guide.image, guide.sensor, registration, overlap, alignment, guide.rebuilt)


def _describe(pair: Pair, found: Findings, sampling: SamplingReport, noise_bands: np.ndarray) -> Fusion:
    """What was found of the pair as it was given, still without results."""
    alignment, registration = found.alignment, found.registration
    trust = alignment.trust if alignment else 0
    details = {
        "sampling": sampling.summary(),
        "noise_bands": noise_bands.tolist(),
        "response_refitted": bool(trust and alignment and alignment.overlap.refitted),
    }
    if registration is None:
        return Fusion(details=details)
    details["registration"] = registration.summary(pair) | {"trust": trust}
    return Fusion(details=details, pose=registration.pose or registration.assumed)


def _doubting_an_estimate(pair: Pair, guide: Guide) -> Guide:
    if pair.response_exact:
        return guide
    spread = typical_pixels(guide.image, pair.msi_valid).var(0).mean()
    return replace(
        guide, sensor=Sensor.exact(pair.response, guide.sensor.error.diagonal() + ROUGH_RESPONSE * spread)
    )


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
    sri: Image, pair: Pair, grid: Reduction, noise: BandNoise, overlap: Overlap | None, context: Context
) -> dict[str, Any]:
    """The HSR result's consistency, with a warning if noise and misplaced cells do not account for it."""
    found, (spectra, usable) = hsr_consistency(sri, pair, grid), mosaic(pair.hsi, pair.hsi_valid)
    misplaced = 1 - overlap.correlation**2 if overlap else float(any(grid.jitter))
    spectra, variances = spectra[..., ::BAND_STEP], noise.variances[::BAND_STEP]
    detail, level = (
        np.mean(each[usable] ** 2, 0) for each in (high_pass(spectra, grid.resolution, usable), spectra)
    )
    allowed = np.median(np.sqrt((variances + misplaced * detail) / (level + 1e-24)))
    reproduces = found["median_band_rmse"] <= WORST_CONSISTENCY + 2 * allowed
    if not reproduces:
        context.warn(
            f"The HSR result misses the HSI by {found['median_band_rmse']:.1%} in the median band, which its noise "
            "does not explain. Check the scale, the nodata values and the bad bands."
        )
    return found | {"reproduces": bool(reproduces)}


def _computed_if_small(image: Image) -> Image:
    """Judging its consistency computes most of a small result. A larger one waits for the bands that are wanted."""
    return np.asarray(image) if image.shape[0] * image.shape[1] <= 2 * PIXELS else image
