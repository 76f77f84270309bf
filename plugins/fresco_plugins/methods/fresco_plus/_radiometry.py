"""The guide in the HSI's light: without a camera's gamma, and as evenly lit."""

from typing import NamedTuple

import numpy as np

from fresco_bench.lazy import stored
from fresco_bench.ops._lighting import Lighting
from fresco_bench.ops.masks import typical_pixels
from fresco_bench.ops.overlap import Overlap, measure_overlap
from fresco_bench.ops.tone import SRGB, fit_exponents, linearised
from fresco_bench.pair import Pair
from fresco_plugins.methods.fresco_plus._bends import GAIN, PROMISE, gain, unbent
from fresco_plugins.methods.fresco_plus.guide import Guide

MUCH_CHANGE = 0.3
"""With this share of the overlap changed, another tone is worth the time of fitting the overlap again."""
EVEN_LIGHT = 0.015
"""So is light that deviates by more than this share."""


class Toned(NamedTuple):
    """The corrected guide, and the overlap with its bend fitted."""

    image: np.ndarray
    exponents: np.ndarray
    """That undid its gamma."""
    overlap: Overlap
    uneven_light: float = 0
    """The deviation of the light that was evened out, as a share."""


def in_the_hsis_light(pair: Pair, guide: Guide, overlap: Overlap) -> Toned:
    """Uneven light hides a gamma and passes for change, so both are judged anew after it, and then it once more."""
    toned = _linear_and_unbent(pair, guide, overlap)
    for _ in range(2):
        lighting, before = Lighting.fit(pair.hsi, toned.overlap, toned.image.shape), toned.overlap
        if lighting.deviation < EVEN_LIGHT:
            break
        even = stored(lighting.evened(toned.image))
        again = measure_overlap(pair, even, before.pose, guide.sensor, before.reduction.blur)
        if again is None:
            break
        image, exponents, again, _ = _linear_and_unbent(pair, Guide(even, guide.sensor), again)
        # A wrong response leaves broad differences too, so the finest detail must bear the light out.
        if gain(pair.hsi, before, again) < PROMISE:
            break
        toned = Toned(image, toned.exponents * exponents, again, max(toned.uneven_light, lighting.deviation))
    return toned


def _linear_and_unbent(pair: Pair, guide: Guide, overlap: Overlap) -> Toned:
    """A bend can pass for a gamma and a gamma for a bend, so the bend is fitted under each tone that is tried."""

    def better(best: Toned, exponents: np.ndarray, price: float) -> Toned:
        if (exponents == 1).all():
            return best
        linear = stored(
            linearised(guide.image, exponents, typical_pixels(guide.image, pair.msi_valid).mean(0))
        )
        again = measure_overlap(pair, linear, overlap.pose, guide.sensor, overlap.reduction.blur)
        if again is None:
            return best
        again = unbent(pair, Guide(linear, guide.sensor), again)
        return Toned(linear, exponents, again) if gain(pair.hsi, best.overlap, again) > price else best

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
