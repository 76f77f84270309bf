"""From a rough pose to an exact one, with no more freedom than the images pay for."""

from dataclasses import replace

import numpy as np

from fresco_bench.ops.pose import Pose
from fresco_bench.ops.registration.matches import distance
from fresco_bench.ops.registration.refine import Freedom, Matcher
from fresco_bench.ops.registration.views import FINEST_SIDE, View
from fresco_bench.ops.resample import enlarge

FREER: dict[Freedom, list[Freedom]] = {"shift": ["rigid", "affine"], "rigid": ["affine"], "affine": []}
PRICES: dict[Freedom, float] = {"rigid": 0.97, "affine": 0.9}
"""A freer pose must bring the unexplained detail down to this share. Chance alone buys a few per cent."""
WARP_PRICE = 0.93
WARPED_RESIDUAL = 0.02
"""With less unexplained, there is no warp worth finding."""
AS_GUESSED = 0.01
"""In HSI pixels. A guess that is right to this is kept, which spares the MSI a resampling."""
ROUNDS = 10
PYRAMID_STEP = 3


def polish(hsi: View, msi: View, pose: Pose, cell: float, guess: Pose | None) -> tuple[Pose, float]:
    """Refine from blocks of `cell` pixels down. Returns the share of detail that is left unexplained too.

    A pose that was found by shifting a `guess` starts with the freedom to shift alone.
    """
    freedom: Freedom = "rigid" if guess is None else "shift"
    finest = max(1, int(min(hsi.side, msi.side / pose.scale) / FINEST_SIDE))
    while True:
        matcher = Matcher(hsi, msi, pose.scale, max(cell, finest))
        pose = matcher.refine(pose, freedom, ROUNDS, fit_blur=True)
        for freer in FREER[freedom]:
            tried = matcher.refine(pose, freer, ROUNDS)
            if matcher.unexplained(tried) < PRICES[freer] * matcher.unexplained(pose):
                freedom, pose = freer, matcher.refine(tried, freer, ROUNDS, fit_blur=True)
        if matcher.hsi.factor <= finest:
            break
        cell = matcher.hsi.factor / PYRAMID_STEP
    factor = matcher.hsi.factor
    if guess is not None and factor * distance(pose, guess, matcher.hsi, matcher.msi) < AS_GUESSED:
        pose = guess
    residual = matcher.unexplained(pose)
    if residual > WARPED_RESIDUAL:
        warped = matcher.fit_warp(pose, ROUNDS)
        if warped.warp is not None and (remaining := matcher.unexplained(warped)) < WARP_PRICE * residual:
            shape = hsi.valid.shape[0], hsi.valid.shape[1]
            warp = np.asarray(enlarge(factor * warped.warp, factor, (factor - 1) / 2, shape, "linear"))
            return replace(pose, warp=warp), remaining
    return pose, residual
