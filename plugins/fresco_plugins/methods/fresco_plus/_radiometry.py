"""The guide in the HSI's light: without a camera's tone curve, as evenly lit, and equally sharp in all bands."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from fresco_bench.lazy import LazyImage, stored
from fresco_bench.ops._band_blur import BandBlur
from fresco_bench.ops._highlights import Highlights, clipped_pixels
from fresco_bench.ops._lighting import Lighting
from fresco_bench.ops._tone_curve import ToneCurve
from fresco_bench.ops.masks import typical_pixels
from fresco_bench.ops.overlap import NEGLIGIBLE_SHARE, Overlap
from fresco_bench.ops.tone import SRGB, fit_exponents, linearised
from fresco_bench.pair import Pair
from fresco_plugins.methods.fresco_plus._bends import GAIN, gain, least_gain, remeasured, unbent
from fresco_plugins.methods.fresco_plus.guide import Guide

MUCH_CHANGE = 0.3
"""With this share of the overlap changed, another tone is worth the time of fitting the overlap again."""
EVEN_LIGHT = 0.015
"""So is light that deviates by more than this share."""
LIGHT_GAIN, LIGHT_ROUNDS = 0.02, 2
"""A wrong response leaves broad differences too, so a light must take this share off the finest detail's residual."""


class Toned(NamedTuple):
    """The corrected guide, and the overlap with its bend fitted."""

    image: np.ndarray
    exponents: np.ndarray
    """That undid its gamma."""
    overlap: Overlap
    uneven_light: float = 0
    """The deviation of the light that was evened out, as a share."""
    band_blur: BandBlur | None = None
    """What some of its bands had more than the others."""
    undone: frozenset[type] = frozenset()
    """Of `Highlights` and `ToneCurve`."""


def in_the_hsis_light(pair: Pair, guide: Guide, overlap: Overlap) -> Toned:
    """Uneven light hides a gamma and passes for change, so both are judged anew after it, and then it once more."""
    toned = _linear_and_unbent(pair, guide, overlap)
    if _disagrees(toned.overlap) and (clipped := clipped_pixels(pair)) is not None:
        toned = _while_it_pays(pair, guide, toned, partial(Highlights.fit, pair, clipped))
    blur = BandBlur.of(toned.image, pair.msi_valid, toned.overlap)
    if blur and (better := _if_better(pair, guide, toned, blur.undone(toned.image))):
        toned = better._replace(band_blur=blur)
    # Only now, since a curve would stretch the extremes of a blurry band, and so hide its blur.
    toned = _while_it_pays(pair, guide, toned, partial(ToneCurve.fit, pair.hsi))
    for _ in range(LIGHT_ROUNDS):
        lighting = Lighting.fit(pair.hsi, toned.overlap, toned.image.shape)
        if lighting.deviation < EVEN_LIGHT:
            break
        if (better := _if_better(pair, guide, toned, lighting.evened(toned.image))) is None:
            break
        toned = better._replace(uneven_light=max(toned.uneven_light, lighting.deviation))
    return toned


def _disagrees(overlap: Overlap) -> bool:
    return bool(overlap.reduction.misfit >= NEGLIGIBLE_SHARE or overlap.changed.any())


def _while_it_pays(
    pair: Pair, guide: Guide, toned: Toned, fit: Callable[[Overlap], Highlights | ToneCurve]
) -> Toned:
    for _ in range(LIGHT_ROUNDS):
        overlap = toned.overlap
        if not _disagrees(overlap) or (fault := fit(overlap)).promise < least_gain(overlap):
            break
        if (better := _if_better(pair, guide, toned, fault.undone(toned.image))) is None:
            break
        toned = better._replace(undone=toned.undone | {type(fault)})
    return toned


def _if_better(pair: Pair, guide: Guide, before: Toned, corrected: LazyImage) -> Toned | None:
    guide = Guide(stored(corrected), guide.sensor)
    if (again := remeasured(pair, guide, before.overlap)) is None:
        return None
    after = _linear_and_unbent(pair, guide, again)
    # Only now, since under a gamma even the right correction may gain nothing.
    if gain(before.overlap, after.overlap) < LIGHT_GAIN:
        return None
    return before._replace(
        image=after.image, exponents=before.exponents * after.exponents, overlap=after.overlap
    )


def _linear_and_unbent(pair: Pair, guide: Guide, overlap: Overlap) -> Toned:
    """A bend can pass for a gamma and a gamma for a bend, so the bend is fitted under each tone that is tried."""

    def better(best: Toned, exponents: np.ndarray, price: float) -> Toned:
        if (exponents == 1).all():
            return best
        level = typical_pixels(guide.image, pair.msi_valid).mean(0)
        linear = Guide(stored(linearised(guide.image, exponents, level)), guide.sensor)
        if (again := remeasured(pair, linear, overlap)) is None:
            return best
        again = unbent(pair, linear, again)
        return Toned(linear.image, exponents, again) if gain(best.overlap, again) > price else best

    fitted = fit_exponents(pair, guide.image, overlap.pose, overlap)
    best = better(Toned(guide.image, np.ones_like(fitted), unbent(pair, guide, overlap)), fitted, 0)
    if changed_share(best.overlap) > MUCH_CHANGE and (fitted != SRGB).any():
        # A gamma can pass for change, and the pixels left then show little or none of it.
        return better(best, np.full_like(fitted, SRGB), GAIN)
    if (fitted == 1).all() and best.overlap is not overlap:
        # Or it shows only once the bend is fitted.
        return better(best, fit_exponents(pair, guide.image, best.overlap.pose, best.overlap), GAIN)
    return best


def changed_share(overlap: Overlap) -> float:
    return float(overlap.changed.sum() / overlap.shared.sum())
