"""The steps of `fresco-plus`, in order. Each part lives in `fresco_bench.ops`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fresco_bench.context import Context
from fresco_bench.fusion import Fusion
from fresco_bench.lazy import STRIP_BYTES, Image
from fresco_bench.ops.blur import Blur, Reduction, guess_sigma
from fresco_bench.ops.compose import Correction, blend, hsi_noise
from fresco_bench.ops.consistency import hsr_consistency, msr_consistency
from fresco_bench.ops.denoise import denoise, noise_variance
from fresco_bench.ops.overlap import Overlap, measure_overlap
from fresco_bench.ops.registration import REQUIRED_CONFIDENCE, Registration, register
from fresco_bench.ops.regression import Sensor, SpectralRegression
from fresco_bench.pair import Pair
from fresco_plugins.methods.fresco_plus import FrescoPlus

NOISE_LEFT = 0.2
"""The share of the MSI's noise variance that denoising leaves."""


@dataclass(frozen=True)
class Findings:
    """What is known of the pair before anything is enlarged."""

    msi: np.ndarray
    """Denoised."""
    sensor: Sensor
    registration: Registration | None
    overlap: Overlap | None


def fuse(pair: Pair, options: FrescoPlus.Options, context: Context) -> Fusion:
    """Recover the SRIs that `context.tasks` asks for."""
    with context.stage("msr"):
        found = _examine(pair, options, context)
        regression = SpectralRegression.fit(
            pair.hsi, pair.hsi_valid, found.sensor, pair.scale, context.rng(), options.nonlinear
        )
    overlap, sris = found.overlap, {}
    details: dict[str, Any] = {"regression": "linear" if regression.kernel is None else "kernel"}
    if found.registration is not None:
        details["registration"] = found.registration.summary(pair)

    if "hsr" in context.tasks or overlap is not None:
        with context.stage(context.tasks[-1]):
            projected = found.sensor.project(pair.hsi)
            reduction, blurs = _blur(pair, found, projected)
            guide = _infer(pair, found, projected, reduction, blurs, options, context)
            guide = guide if overlap is None else blend(overlap, guide)
            correction = Correction.fit(
                pair, guide, regression, reduction, hsi_noise(overlap) if overlap else 0
            )
        details["blur"] = {
            "from": "statistics" if overlap is None else "overlap",
            "sigma": reduction.blur.sigma,
            **vars(reduction.blur),
        }

    details["consistency"] = {}
    if "msr" in context.tasks:
        with context.stage("msr"):
            sri = regression(found.msi)
            if overlap is not None:
                sri = correction.on_msi_grid(sri, overlap, regression)
            sris["msi_sri"] = _computed_if_small(sri)
            details["consistency"]["msr"] = msr_consistency(sris["msi_sri"], pair, found.sensor)
    observed = None
    if "hsr" in context.tasks:
        with context.stage("hsr"):
            sris["hsi_sri"] = _computed_if_small(correction.on_hsr_grid(regression(guide)))
            details["consistency"]["hsr"] = hsr_consistency(sris["hsi_sri"], pair, reduction)
        observed = np.zeros(pair.hsr_shape, bool) if overlap is None else overlap.weight > 0.5
        details["observed_share"] = observed.mean()
    return Fusion(sris.get("msi_sri"), sris.get("hsi_sri"), observed, details=details)


def _examine(pair: Pair, options: FrescoPlus.Options, context: Context) -> Findings:
    variance = noise_variance(pair.msi, pair.msi_valid)
    if variance:
        context.note(f"Denoised the MSI, whose noise has a deviation of about {np.sqrt(variance):.2g}.")
    msi = denoise(pair.msi, pair.msi_valid, variance)
    sensor = Sensor.exact(pair.response, NOISE_LEFT * variance)
    known = pair.calibrated and pair.response_support is None
    registration = overlap = None
    if options.registration == "always" or (
        options.registration == "auto" and ("hsr" in context.tasks or not known)
    ):
        with context.stage("registration"):
            registration, overlap = _align(pair, msi, sensor)
        _tell(registration, overlap, pair, context)
    if overlap is not None:
        sensor = overlap.sensor
    elif not known:
        # A regression that trusted a rough response would blow up the bands' small differences.
        sensor = Sensor.exact(
            pair.response, NOISE_LEFT * variance + 0.003 * float(msi[::4, ::4].var((0, 1)).mean())
        )
    return Findings(msi, sensor, registration, overlap)


def _align(pair: Pair, msi: np.ndarray, sensor: Sensor) -> tuple[Registration, Overlap | None]:
    registration = register(pair)
    overlap = measure_overlap(pair, msi, registration.pose, sensor) if registration.pose else None
    if overlap is None:
        return Registration(None, registration.confidence), None
    if overlap.changed.sum() > 0.05 * overlap.trusted.sum():
        # What changed has pulled at the pose, so it is found again without.
        again = register(
            replace(pair, hsi_mask=pair.hsi_valid & ~overlap.changed, pose_hint=overlap.pose.matrix)
        )
        if again.pose and (better := measure_overlap(pair, msi, again.pose, sensor)):
            return again, better
    return registration, overlap


def _tell(registration: Registration, overlap: Overlap | None, pair: Pair, context: Context) -> None:
    if overlap is None:
        context.warn(
            f"Found no trustworthy overlap (confidence {registration.confidence:.1f}, of {REQUIRED_CONFIDENCE:g} "
            "needed), so the MSI serves only as an example of fine detail."
        )
        return
    pose = overlap.pose
    context.note(
        f"The MSI is {'mirrored and ' if pose.mirrored else ''}turned by {pose.rotation_degrees:.2f} degrees at "
        f"scale {pose.scale:.3f}, and covers {pose.overlap(pair.hsi.shape, pair.msi.shape):.0%} of the HSI "
        f"(confidence {registration.confidence:.0f}; blur {overlap.reduction.blur.sigma:.2f} pixels)."
    )
    if overlap.refitted:
        context.note("Fitted the response, with a bias per band, to the overlap.")
    if overlap.changed.any():
        share = overlap.changed.sum() / (overlap.changed | overlap.trusted).sum()
        context.note(
            f"The images disagree on {share:.1%} of the overlap; there the HSR result follows the HSI."
        )


def _blur(pair: Pair, found: Findings, projected: np.ndarray) -> tuple[Reduction, list[Blur]]:
    """The best estimate, and all blurs that the enlarger should be ready for."""
    if found.overlap is not None:
        return found.overlap.reduction, [found.overlap.reduction.blur]
    sigma = guess_sigma(found.msi, pair.msi_valid, projected, pair.hsi_valid, pair.scale)
    # The guess also reflects how the two areas differ, and undoing too much blur is the worse mistake.
    low, high = 0.75 * min(sigma, 0.3 * pair.scale), min(1.3 * sigma + 0.1 * pair.scale, 0.42 * pair.scale)
    blurs = [Blur.gaussian(width, pair.scale, pair.grid_offset) for width in np.linspace(low, high, 7)]
    misfit = 0.0 if pair.calibrated else 0.05
    return Reduction(blurs[3], pair.scale, pair.grid_offset, pair.hsi.shape, pair.hsr_shape, misfit), blurs


def _infer(
    pair: Pair,
    found: Findings,
    projected: np.ndarray,
    reduction: Reduction,
    blurs: list[Blur],
    options: FrescoPlus.Options,
    context: Context,
) -> np.ndarray:
    """What the MSI's sensor would probably have seen over the HSI's area."""
    overlap = found.overlap
    unseen = pair.hsi_valid.copy()
    if overlap is not None:
        unseen &= reduction(overlap.weight[..., None])[..., 0] < 0.5
    if "hsr" not in context.tasks or options.steps == 0 or not unseen.any():
        return np.asarray(reduction.restore(projected))
    from fresco_bench.ops.enlarger import Components, Enlarger

    noise = (
        None
        if overlap is None
        else np.sqrt(hsi_noise(overlap)) * np.linalg.norm(found.sensor.response, axis=1)
    )
    enlarger = Enlarger.fit(
        found.msi,
        pair.msi_valid,
        Components.of(projected, pair.hsi_valid),
        pair.scale,
        blurs,
        context,
        steps=options.steps,
        width=options.width,
        blocks=options.blocks,
        noise=noise,
    )
    context.log(options.steps, enlarger_share=enlarger.share)
    return enlarger(projected, reduction, unseen)


def _computed_if_small(image: Image) -> Image:
    """A small result is computed here, so that its time is counted and it is computed once."""
    return np.asarray(image) if 4 * np.prod(image.shape) <= 4 * STRIP_BYTES else image
