"""Where the guide lies on the HSI, and how far it can be trusted there."""

from dataclasses import dataclass, replace

import numpy as np

from fresco_bench.context import Context
from fresco_bench.lazy import Tile, stored, tiled, widened
from fresco_bench.ops.blur import Blur, guess_sigma
from fresco_bench.ops.filters import smooth
from fresco_bench.ops.masks import typical_pixels
from fresco_bench.ops.overlap import Overlap, measure_overlap, sample_window
from fresco_bench.ops.registration import REQUIRED_CONFIDENCE, Registration, register
from fresco_bench.ops.tone import fit_exponents, linearised
from fresco_bench.pair import Pair
from fresco_plugins.methods.fresco_plus.guide import Guide

CHANCE_CONFIDENCE = 2.5
"""Unrelated images reach about this near the map. From here to `REQUIRED_CONFIDENCE`, trust grows from 0 to 1."""
MUCH_CHANGE = 0.05
"""With more of the overlap changed, the change has pulled at the pose, which is then found again without it."""
LOOSE_MISFITS = 0.025, 0.07
"""Between these shares of unexplained detail, a match turns from tight to loose."""
POOR_MISFITS, POOR_GAINS = (0.15, 1.0), (1.0, 0.5)
"""The poorer the match, the more of what the regression finds in it is chance, and the less of that is added."""
BLUR_LEFT, BLUR_LEFT_BY_MISFIT = 0.03, 0.07
"""The variance of the blur that a loose match leaves in the result, in squared HSI pixels: this much, and this much
times the misfit. Leaving less rings, and more is soft."""
TIGHT_BLUR_LEFT = 0.5
"""The same for a tight match, times the misfit, so that an exact pair has all of its blur undone."""
DISPLACEMENT = 0.24
"""In HSI pixels: how far parallax and wind have moved the detail of a loose match."""
DISPLACED_SCALES, DISPLACED_SHARES = (3, 8), (0.4, 0.9)
"""The share of the detail that has moved grows with the scale, as trees and houses come into view. A larger
share lowers the error pixel by pixel, and softens the picture."""
TEXTURE = 0.6
"""In fine pixels. Finer detail is texture, which tells what a surface is even where it is out of place."""


@dataclass(frozen=True)
class Alignment:
    guide: Guide
    """Without gamma, and with the sensor that fits the overlap."""
    overlap: Overlap
    placed: np.ndarray
    """The guide, with what may be displaced spread out. `overlap.image` is the same on the HSR grid."""
    trust: float
    """The share of the MSI's detail that is used."""
    looseness: float
    """0 for images that agree as a simulated pair does, and 1 for most real ones."""
    exponents: np.ndarray
    gain: float
    """Of the predicted detail."""


def align(pair: Pair, guide: Guide, context: Context) -> tuple[Registration, Alignment | None]:
    """Register the pair, and tell the user what came of it."""
    registration = register(replace(pair, msi=guide.image))
    alignment = _at(pair, guide, registration)
    if alignment is not None and registration.found:
        overlap = alignment.overlap
        if overlap.changed.sum() > MUCH_CHANGE * overlap.trusted.sum():
            rest = pair.hsi_valid & ~overlap.changed
            again = register(replace(pair, msi=guide.image, hsi_mask=rest, pose_hint=overlap.pose.matrix))
            if again.found and (better := _at(pair, guide, again)):
                registration, alignment = again, better
    if alignment is None:
        registration = Registration(None, registration.confidence)
    _tell(pair, registration, alignment, context)
    return registration, alignment and _loosened(pair, alignment)


def _at(pair: Pair, guide: Guide, registration: Registration) -> Alignment | None:
    pose, image = registration.pose or registration.assumed, guide.image
    if pose is None:
        return None
    trust = float(np.interp(registration.confidence, [CHANCE_CONFIDENCE, REQUIRED_CONFIDENCE], [0, 1]))
    trust = 1.0 if pair.pose_trusted else trust
    exponents = fit_exponents(pair, image, pose) if trust == 1 else np.ones(image.shape[2])
    if (exponents != 1).any():
        levels = typical_pixels(image, pair.msi_valid).mean(0)
        image = stored(linearised(image, exponents, levels))
    overlap = measure_overlap(pair, image, pose, guide.sensor)
    if overlap is None:
        return None
    looseness = float(np.interp(overlap.reduction.misfit, LOOSE_MISFITS, [0, 1]))
    gain = float(np.interp(overlap.reduction.misfit, POOR_MISFITS, POOR_GAINS))
    return Alignment(Guide(image, overlap.sensor), overlap, image, trust, looseness, exponents, gain)


def _loosened(pair: Pair, alignment: Alignment) -> Alignment:
    """Displaced detail widens the fitted blur, and undoing that would ring. It is put down to the guide instead."""
    overlap, share, scale = alignment.overlap, alignment.looseness, alignment.overlap.reduction.scale
    displaced = share * float(np.interp(scale, DISPLACED_SCALES, DISPLACED_SHARES))
    blur = _narrowed(overlap.reduction.blur, _blur_left(pair, overlap, share) * scale**2, scale)
    overlap = replace(overlap, reduction=replace(overlap.reduction, blur=blur, misfit=0.0))
    if share == 0:
        return replace(alignment, overlap=overlap)

    def spread(image: np.ndarray, sigma: float) -> np.ndarray:
        def read_tile(tile: Tile) -> np.ndarray:
            wide, core = widened(tile, int(3 * sigma) + 1, image.shape)
            moved, still = (smooth(image[wide], each)[core] for each in (sigma, min(TEXTURE, sigma)))
            return image[tile] + displaced * (moved - still)

        return stored(tiled((image.shape[0], image.shape[1], image.shape[2]), read_tile, [image]))

    return replace(
        alignment,
        overlap=replace(overlap, image=spread(overlap.image, DISPLACEMENT * scale)),
        placed=spread(alignment.placed, DISPLACEMENT * overlap.pose.scale),
    )


def _blur_left(pair: Pair, overlap: Overlap, looseness: float) -> float:
    """The part of the fitted blur's variance that is not to be undone, in squared HSI pixels.

    In a loose match that includes fitted^2 - rough^2, where `rough` is the width that makes the guide as rough
    as the HSI. Displacement widens the first and not the second.
    """
    grid, tight = overlap.reduction, TIGHT_BLUR_LEFT * overlap.reduction.misfit
    if looseness == 0:
        return tight
    coarse = sample_window(overlap.trusted, pair.scale)
    fine, projected = grid.within(coarse)[1], overlap.sensor.project(pair.hsi[coarse])
    rough = guess_sigma(
        overlap.image[fine], overlap.weight[fine] > 0.5, projected, overlap.trusted[coarse], pair.scale
    )
    widening = max(grid.blur.sigma**2 - rough**2, 0) / pair.scale**2
    return tight + looseness * (widening + BLUR_LEFT + BLUR_LEFT_BY_MISFIT * grid.misfit - tight)


def _narrowed(fitted: Blur, variance: float, scale: float) -> Blur:
    """The mixture of a blur and the detector's box that has this much less variance, or the box itself."""
    box = np.clip(scale / 2 + 0.5 - np.abs(fitted.distances), 0, 1)
    detector = Blur(fitted.distances, np.tile(box / box.sum(), (2, 1)))
    excess = fitted.sigma**2 - detector.sigma**2
    share = min(variance / max(excess, 1e-9), 1)
    return Blur(fitted.distances, (1 - share) * fitted.weights + share * detector.weights)


def _tell(pair: Pair, registration: Registration, alignment: Alignment | None, context: Context) -> None:
    confidence = f"confidence {registration.confidence:.1f}, of {REQUIRED_CONFIDENCE:g} needed"
    if alignment is None:
        context.warn(
            f"Found no trustworthy overlap ({confidence}), so the HSR result's detail is inferred, and the MSR "
            "result rests on the response alone. If the images are aligned, give --aligned."
        )
        return
    overlap, pose = alignment.overlap, alignment.overlap.pose
    if registration.found:
        moved = registration.summary(pair).get("moved_hsi_pixels")
        context.note(
            f"The MSI is {'mirrored and ' if pose.mirrored else ''}turned by {pose.rotation_degrees:z.2f} degrees at "
            f"scale {pose.scale:.3f}, and covers {pose.overlap(pair.hsi.shape, pair.msi.shape):.0%} of the HSI"
            + ("" if moved is None else f", {moved:.2f} HSI pixels from where it was expected")
            + f" (confidence {registration.confidence:.0f})."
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
    if overlap.refitted and alignment.trust:
        explained = max(1 - overlap.reduction.misfit, 0)
        context.note(
            f"Fitted the response to the overlap, where the images share {explained:.0%} of their detail."
        )
    if overlap.changed.any():
        share = overlap.changed.sum() / (overlap.changed | overlap.trusted).sum()
        context.note(
            f"The images disagree on {share:.1%} of the overlap; there the HSR result follows the HSI."
        )
