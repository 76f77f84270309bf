"""What the user is told of the match."""

from typing import TYPE_CHECKING

import numpy as np

from fresco_bench.context import Context
from fresco_bench.ops._highlights import Highlights
from fresco_bench.ops._tone_curve import ToneCurve
from fresco_bench.ops.registration import REQUIRED_CONFIDENCE, Registration
from fresco_bench.pair import Pair
from fresco_plugins.methods.fresco_plus._radiometry import changed_share

if TYPE_CHECKING:
    from fresco_plugins.methods.fresco_plus.alignment import Alignment


def tell(pair: Pair, registration: Registration, alignment: "Alignment | None", context: Context) -> None:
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
    if ToneCurve in alignment.undone:
        context.note("Undid a tone curve in the MSI that is no plain gamma.")
    if Highlights in alignment.undone:
        context.note(
            "The MSI's highlights are clipped. Their light comes from the HSI, and has no finer detail."
        )
    if alignment.uneven_light:
        context.note(
            f"Evened out light that differs between the images by about {alignment.uneven_light:.0%}."
        )
    if alignment.band_blur:
        blurry = alignment.band_blur.variances
        context.note(
            f"MSI bands {', '.join(map(str, blurry))} (from 0) are blurrier than the others, by a deviation of up to "
            f"{max(blurry.values()) ** 0.5:.1f} pixels, and get their finest detail from those."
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
