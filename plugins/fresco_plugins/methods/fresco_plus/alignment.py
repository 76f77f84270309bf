"""Where the guide lies on the HSI, and how far it can be trusted there."""

from dataclasses import dataclass, field, replace

import numpy as np

from fresco_bench.context import Context
from fresco_bench.ops._footprints import CELL_SIGMA
from fresco_bench.ops.denoise import CLEAN_SNR_DB
from fresco_bench.ops.filters import high_pass
from fresco_bench.ops.masks import mosaic, typical_pixels
from fresco_bench.ops.noise import BandNoise
from fresco_bench.ops.overlap import Overlap, measure_overlap
from fresco_bench.ops.pose import Pose
from fresco_bench.ops.registration import REQUIRED_CONFIDENCE, Registration, register
from fresco_bench.ops.registration._fields import Drift
from fresco_bench.pair import Pair
from fresco_plugins.methods.fresco_plus._aliasing import Aliasing
from fresco_plugins.methods.fresco_plus._belief import Belief, Placing
from fresco_plugins.methods.fresco_plus._binning import binned, carried
from fresco_plugins.methods.fresco_plus._radiometry import Toned, changed_share, in_the_hsis_light
from fresco_plugins.methods.fresco_plus._regridding import SIDE, Scan, regridded
from fresco_plugins.methods.fresco_plus._sampling import Sampling, first_look
from fresco_plugins.methods.fresco_plus.guide import NOISE_LEFT, Guide

CHANCE_CONFIDENCE = 2.5
"""Unrelated images reach about this near the map. From here to `REQUIRED_CONFIDENCE`, trust grows from 0 to 1."""
LEAST_CORRELATION = 0.45
"""Of the two images' detail. With less, and most of it unexplained by misplaced cells, they share none."""
LOOSE_MISFITS = 0.015, 0.05
"""Between these shares of detail that noise, sampling and aliasing do not explain, a tight match turns loose."""
LATTICE_JITTER = CELL_SIGMA / 3
"""In cells. With less on either axis, the MSI is not asked for a lattice. With less on both, it rules one out."""
HIGH_PASSED = 0.76
"""The share of white noise that a high pass of sigma 1 keeps."""


@dataclass(frozen=True)
class Alignment:
    guide: Guide
    """Without gamma or uneven light, and with the sensor that fits the overlap."""
    overlap: Overlap
    placed: np.ndarray
    """The image whose detail MSR takes. `overlap.image` is the same on the HSR grid."""
    trust: float
    """The share of the MSI's detail that is used."""
    looseness: float
    """0 for images that agree as a simulated pair does, and 1 for most real ones."""
    exponents: np.ndarray
    gain: float
    """Of the predicted detail."""
    sampling: Sampling = field(default_factory=Sampling)
    pair: Pair | None = None
    """What `overlap` belongs to: the given pair, with its HSI binned if that is much oversampled."""
    noise: BandNoise | None = None
    """Of that HSI."""
    hsr: Placing = field(default_factory=Placing)
    aliasing: Aliasing = field(default_factory=Aliasing)
    uneven_light: float = 0
    """The deviation of the light that was evened out in the guide, as a share."""


def align(
    pair: Pair,
    guide: Guide,
    context: Context,
    noise: BandNoise | None = None,
    scan: Scan | None = None,
    given: Pair | None = None,
    delivered: Pair | None = None,
) -> tuple[Registration, Alignment | None]:
    """Co-register the pair, fit how the HSI was sampled, and tell the user what came of it.

    `given` is the pair before the `scan` was regridded, and `delivered` the one before its repeated lines were
    dropped. The registration is on that one's grid, with the pose that the results use.
    """
    delivered = delivered or pair
    registration = register(replace(pair, msi=guide.image))
    if not registration.found and (scan or _altered(pair, guide)):
        # Denoising and regridding help most matches, but must not lose one that the baselines would find.
        plain = register(given or pair)
        registration = plain if plain.found else registration
    if scan and given and registration.pose and _cells_lie_in_place(given, guide, registration.pose):
        return align(given, guide, context, delivered=delivered)
    pose, alignment = registration.pose or registration.assumed, None
    if pose is not None:
        trust = np.interp(registration.confidence, [CHANCE_CONFIDENCE, REQUIRED_CONFIDENCE], [0, 1])
        noise = noise or BandNoise.of(pair.hsi, pair.hsi_valid)
        alignment = _at(pair, guide, noise, pose, 1.0 if pair.pose_trusted else float(trust), scan)
    if alignment is None:
        registration = Registration(None, registration.confidence)
    else:
        used = carried(alignment.overlap.pose, alignment.pair or pair, delivered)
        registration = _moved_to(registration, used)
    _tell(delivered, registration, alignment, context)
    return registration, alignment


def _moved_to(registration: Registration, pose: Pose) -> Registration:
    if registration.pose is None:
        return replace(registration, assumed=pose)
    newly_bent = pose.warp is not None and registration.pose.warp is None
    return replace(registration, pose=pose, model=registration.model + (Drift.name,) * newly_bent)


def _altered(pair: Pair, guide: Guide) -> bool:
    """Whether the guide has lost more than the noise of a clean image."""
    given, prepared = (typical_pixels(image, pair.msi_valid) for image in (pair.msi, guide.image))
    return bool(np.mean((given - prepared) ** 2) * 10 ** (CLEAN_SNR_DB / 10) > np.mean(given**2))


def _cells_lie_in_place(given: Pair, guide: Guide, pose: Pose) -> bool:
    """Whether the MSI refutes a lattice. Only in an HSI of few cells does the ground pass for one by chance."""
    if given.hsi_valid.sum() > SIDE**2:
        return False
    overlap = measure_overlap(given, guide.image, pose, guide.sensor)
    return overlap is not None and max(overlap.reduction.jitter) < LATTICE_JITTER


def _at(
    delivered: Pair, guide: Guide, own_noise: BandNoise, pose: Pose, trust: float, scan: Scan | None
) -> Alignment | None:
    factor, start = first_look(delivered, guide.image, pose) if trust else (1, None)
    pair = binned(delivered, factor)
    overlap = measure_overlap(pair, guide.image, carried(pose, delivered, pair), guide.sensor, start)
    if overlap is None:
        return None
    if trust == factor == 1 and scan is None and min(overlap.reduction.jitter) > LATTICE_JITTER:
        restored, scan = regridded(pair, own_noise, overlap.pulls)
        if scan:
            return _at(restored, guide, BandNoise.of(restored.hsi, restored.hsi_valid), pose, trust, scan)
    toned = Toned(guide.image, np.ones(guide.image.shape[2]), overlap)
    if trust == 1:
        # A bend can hide all the detail that the images share. If none comes to light, it was fitted to chance.
        fitted = in_the_hsis_light(pair, guide, overlap)
        toned = toned if _shares_no_detail(pair, fitted.overlap) else fitted
    image, exponents, overlap, uneven_light = toned
    if _shares_no_detail(pair, overlap):
        trust = 0

    grid = overlap.reduction
    noise = own_noise if factor == grid.reach == 1 else BandNoise.of(pair.hsi, pair.hsi_valid, grid.reach)
    misfit = _beyond_noise(pair, overlap, guide, noise)
    aliasing = Aliasing.of(overlap)
    looseness = float(np.interp(misfit * (1 - aliasing.of_residual), LOOSE_MISFITS, [0, 1]))
    sampling = Sampling.of(delivered, own_noise, grid if trust else None, factor, misfit, scan)
    belief = Belief.of(pair, overlap, noise, sampling, misfit, looseness, trust)
    guide = Guide(image, overlap.sensor)
    return Alignment(
        guide,
        belief.overlap,
        image,
        trust,
        looseness,
        exponents,
        belief.gain,
        sampling,
        pair,
        noise,
        belief.hsr,
        aliasing,
        uneven_light,
    )


def _shares_no_detail(pair: Pair, overlap: Overlap) -> bool:
    return (
        overlap.correlation < LEAST_CORRELATION and overlap.reduction.misfit > 0.5 and not pair.pose_trusted
    )


def _beyond_noise(pair: Pair, overlap: Overlap, guide: Guide, noise: BandNoise) -> float:
    """The share of the HSI's detail that neither its sampling nor the noise of either image explains."""
    grid, sensor = overlap.reduction, overlap.sensor
    spectra, usable = mosaic(pair.hsi, overlap.trusted)
    detail = high_pass(sensor.project(spectra), grid.resolution, usable)[usable]
    hsi_noise = (sensor.response**2 @ noise.variances).sum() / max(noise.area / grid.resolution**2, 1)
    msi_noise = np.trace(guide.sensor.error) / NOISE_LEFT * np.prod((grid.blur.weights**2).sum(1))
    return max(grid.misfit - HIGH_PASSED * (hsi_noise + msi_noise) / ((detail**2).sum(1).mean() + 1e-20), 0)


def _tell(pair: Pair, registration: Registration, alignment: Alignment | None, context: Context) -> None:
    confidence = f"confidence {registration.confidence:.1f}, of {REQUIRED_CONFIDENCE:g} needed"
    if alignment is None:
        context.warn(
            f"Found no trustworthy overlap ({confidence}), so the HSR result's detail is inferred, and the MSR "
            "result rests on the response alone. If the images are aligned, give --aligned."
        )
        return
    overlap, pose = alignment.overlap, registration.pose
    if pose is not None:
        moved = registration.summary(pair).get("moved_hsi_pixels")
        context.note(
            f"The MSI is {'mirrored and ' if pose.mirrored else ''}turned by {pose.rotation_degrees:z.2f} degrees at "
            f"scale {pose.scale:.3f}, and covers {pose.overlap(pair.hsi.shape, pair.msi.shape):.0%} of the HSI"
            + ("" if moved is None else f", {moved:.2f} HSI pixels from where it was expected")
            + f" (confidence {registration.confidence:.0f})."
        )
        if pose.warp is not None:
            largest = np.linalg.norm(pose.warp, axis=2).max()
            context.note(f"Fitted a displacement field of up to {largest:.1f} HSI pixels.")
        if not alignment.trust:
            context.warn(
                f"The images show the same place, but share almost none of their detail (it correlates "
                f"{overlap.correlation:.2f}). Both results follow the HSI, and nothing counts as observed. "
                "Use an MSI nearer in date, or give --trust-map to add its detail all the same."
            )
    elif pair.pose_trusted:
        context.note(f"Took the images as aligned on your word; they do not confirm it ({confidence}).")
    else:
        context.warn(
            f"The images do not confirm their georeferencing ({confidence}). Both results follow the map, with "
            f"{alignment.trust:.0%} of the MSI's detail. If the map is right, give --trust-map."
        )
    if (alignment.exponents != 1).any():
        context.note(f"Undid a gamma of about {alignment.exponents.mean():.1f} in the MSI.")
    if alignment.uneven_light:
        context.note(
            f"Evened out light that differs between the images by about {alignment.uneven_light:.0%}."
        )
    if overlap.refitted and alignment.trust:
        explained = max(1 - (alignment.sampling.misfit or 0), 0)
        context.note(
            f"Fitted the response to the overlap, where the images share {explained:.0%} of their detail."
        )
    if overlap.changed.any() and alignment.trust:
        share = changed_share(overlap)
        text = (
            f"The images disagree on {share:.1%} of the overlap; there HSR follows the HSI, and MSR the MSI."
        )
        if overlap.changed.sum() > overlap.trusted.sum():
            context.warn(f"{text} Unless that much has changed, the match is false: check it on the page.")
        else:
            context.note(text)
