"""Where the guide lies on the HSI, and how far it can be trusted there."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from fresco_bench.context import Context
from fresco_bench.ops._band_blur import BandBlur
from fresco_bench.ops._footprints import CELL_SIGMA
from fresco_bench.ops._misplacement import BROAD_SIGMA
from fresco_bench.ops.denoise import CLEAN_SNR_DB
from fresco_bench.ops.filters import high_pass, smooth
from fresco_bench.ops.masks import mosaic, typical_pixels
from fresco_bench.ops.noise import BandNoise
from fresco_bench.ops.overlap import Overlap, measure_overlap
from fresco_bench.ops.pose import Pose
from fresco_bench.ops.registration import REQUIRED_CONFIDENCE, Registration, register
from fresco_bench.ops.registration._fields import Drift
from fresco_bench.ops.registration.matches import SAME_POSE
from fresco_bench.pair import Pair
from fresco_plugins.methods.fresco_plus._aliasing import Aliasing
from fresco_plugins.methods.fresco_plus._alignment_report import tell
from fresco_plugins.methods.fresco_plus._belief import Belief, Placing
from fresco_plugins.methods.fresco_plus._binning import binned, carried
from fresco_plugins.methods.fresco_plus._radiometry import Toned, in_the_hsis_light
from fresco_plugins.methods.fresco_plus._regridding import Scan
from fresco_plugins.methods.fresco_plus._reprojection import regridded_by_the_msi
from fresco_plugins.methods.fresco_plus._sampling import Sampling, first_look
from fresco_plugins.methods.fresco_plus._spectrometers import Spectrometers
from fresco_plugins.methods.fresco_plus.guide import NOISE_LEFT, Guide

CHANCE_CONFIDENCE = 2.5
"""Unrelated images reach about this near the map. From here to `REQUIRED_CONFIDENCE`, trust grows from 0 to 1."""
LEAST_CORRELATION = 0.45
"""Of the two images' detail. With less, and most of it unexplained by misplaced cells, they share none."""
LOOSE_MISFITS = 0.015, 0.05
"""Between these shares of detail that noise, sampling and aliasing do not explain, a tight match turns loose."""
LATTICE_JITTER = CELL_SIGMA / 3
"""In cells. With less on either axis, the MSI is not asked for a lattice."""
HIGH_PASSED = 0.76
"""The share of white noise that a high pass of sigma 1 keeps."""


@dataclass(frozen=True)
class Alignment:
    guide: Guide
    """Without tone curve or uneven light, and with the sensor that fits the overlap."""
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
    band_blur: BandBlur | None = None
    """What was undone in the guide's blurrier bands."""
    undone: frozenset[type] = frozenset()
    """What else was, of `Highlights` and `ToneCurve`."""


def align(
    pair: Pair,
    guide: Guide,
    context: Context,
    noise: BandNoise | None = None,
    scan: Scan | None = None,
    given: Pair | None = None,
    delivered: Pair | None = None,
    spectrometers: Spectrometers | None = None,
) -> tuple[Registration, Alignment | None]:
    """Co-register the pair, fit how the HSI was sampled, and tell the user what came of it.

    `given` is the pair before the `scan` and the `spectrometers`' differences were undone, and `delivered` the one
    before its repeated lines were dropped. The registration is on that one's grid, with the pose that the results use.
    """
    delivered, spectrometers = delivered or pair, spectrometers or Spectrometers()
    registration = register(replace(pair, msi=guide.image))
    if not registration.found and (scan or _altered(pair, guide)):
        # Denoising and regridding help most matches, but must not lose one that the baselines would find.
        plain = register(given or pair)
        registration = plain if plain.found else registration
    if scan and given and (overlap := _for_review(given, guide, registration.pose, scan)):
        restored, seen = regridded_by_the_msi(given, BandNoise.of(given.hsi, given.hsi_valid), overlap, scan)
        if seen is None:
            return align(spectrometers.undone(given), guide, context, delivered=delivered)
        if seen is not scan:
            restored = spectrometers.undone(restored)
            if scan.lattice.open_axes:
                registration = _once_more(registration, restored, guide, overlap)
            pair, scan, noise = restored, seen, None
    noise = noise or BandNoise.of(pair.hsi, pair.hsi_valid)
    registration, alignment = _at(pair, guide, noise, registration, scan)
    if alignment is None:
        registration = Registration(None, registration.confidence)
    else:
        used = carried(alignment.overlap.pose, alignment.pair or pair, delivered)
        registration = _moved_to(registration, used)
    tell(delivered, registration, alignment, context)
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


def _for_review(given: Pair, guide: Guide, pose: Pose | None, scan: Scan) -> Overlap | None:
    """The overlap before the `scan` was undone, if that is in doubt."""
    if pose is None or not scan.in_doubt(given):
        return None
    if pose.warp is not None and scan.lattice.open_axes:
        # The bend has followed that axis. Where it jumps in the wrong place, cells are too far off to pull.
        pose = replace(pose, warp=smooth(pose.warp, BROAD_SIGMA))
    return measure_overlap(given, guide.image, pose, guide.sensor)


def _at(
    pair: Pair, guide: Guide, noise: BandNoise, registration: Registration, scan: Scan | None
) -> tuple[Registration, Alignment | None]:
    """The alignment at the registration's pose; or at a new one, if that has followed a lattice."""
    pose = registration.pose or registration.assumed
    trust = float(np.interp(registration.confidence, [CHANCE_CONFIDENCE, REQUIRED_CONFIDENCE], [0, 1]))
    trust = 1.0 if pair.pose_trusted else trust
    look = _first_overlap(pair, guide, pose, trust) if pose else None
    while look and trust == look.binning == 1 and _may_hide_a_lattice(look.overlap, scan):
        pair, seen = regridded_by_the_msi(pair, noise, look.overlap)
        if seen is None:
            break
        noise, scan = BandNoise.of(pair.hsi, pair.hsi_valid), replace(scan, again=seen) if scan else seen
        registration = _once_more(registration, pair, guide, look.overlap)
        look = _first_overlap(pair, guide, registration.pose or look.overlap.pose, trust)
    return registration, _from(look, pair, guide, noise, trust, scan) if look else None


class _Look(NamedTuple):
    binning: int
    pair: Pair
    """With its HSI binned by that."""
    overlap: Overlap


def _first_overlap(pair: Pair, guide: Guide, pose: Pose, trust: float) -> _Look | None:
    factor, start = first_look(pair, guide.image, pose) if trust else (1, None)
    coarse = binned(pair, factor)
    overlap = measure_overlap(coarse, guide.image, carried(pose, pair, coarse), guide.sensor, start)
    return _Look(factor, coarse, overlap) if overlap else None


def _may_hide_a_lattice(overlap: Overlap, undone: Scan | None) -> bool:
    """One passes for a bend or for jitter. An `undone` one leaves jitter too, and no third is sought."""
    bent = overlap.pose.warp is not None
    if undone:
        return bent and undone.again is None
    return bent or min(overlap.reduction.jitter) > LATTICE_JITTER


def _once_more(first: Registration, restored: Pair, guide: Guide, overlap: Overlap) -> Registration:
    """The transform of a regridded pair, since the `first` followed the lattice. The match itself stands."""
    again, cells = register(replace(restored, msi=guide.image)), np.argwhere(overlap.trusted)
    if again.pose is None:
        return first
    gaps = np.linalg.norm(again.pose(cells) - overlap.pose(cells), axis=1)
    return again if np.median(gaps) < SAME_POSE * overlap.pose.scale else first


def _from(
    look: _Look, delivered: Pair, guide: Guide, own_noise: BandNoise, trust: float, scan: Scan | None
) -> Alignment:
    factor, pair, overlap = look
    toned = Toned(guide.image, np.ones(guide.image.shape[2]), overlap)
    if trust == 1:
        # A bend can hide all the detail that the images share. If none comes to light, it was fitted to chance.
        fitted = in_the_hsis_light(pair, guide, overlap)
        toned = toned if _shares_no_detail(pair, fitted.overlap) else fitted
    image, exponents, overlap, uneven_light, band_blur, undone = toned
    if _shares_no_detail(pair, overlap):
        trust = 0

    grid = overlap.reduction
    noise = own_noise if factor == grid.reach == 1 else BandNoise.of(pair.hsi, pair.hsi_valid, grid.reach)
    misfit = _beyond_noise(pair, overlap, guide, noise)
    aliasing = Aliasing.of(overlap)
    looseness = float(np.interp(misfit * (1 - aliasing.of_residual), LOOSE_MISFITS, [0, 1]))
    sampling = Sampling.of(delivered, own_noise, grid if trust else None, factor, misfit, scan)
    belief = Belief.of(pair, overlap, noise, sampling, misfit, looseness, trust)
    guide = Guide(image, overlap.sensor, (band_blur.pixels if band_blur else {}) | guide.rebuilt)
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
        band_blur,
        undone,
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
