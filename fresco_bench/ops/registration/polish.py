"""From a rough transform to an exact one, coarse to fine, with no more freedom than the images pay for."""

from dataclasses import replace

import numpy as np

from fresco_bench.ops.pose import Pose, pixel_grid
from fresco_bench.ops.registration._level import Level, Polished
from fresco_bench.ops.registration._transforms import Family, frame_of
from fresco_bench.ops.registration.refine import Matcher
from fresco_bench.ops.registration.views import FINEST_SIDE, MOST_CELLS, View

COARSEST_SIDE = 14
"""The pyramid starts with at least this many cells a side. It can then follow a drift of a tenth of the side."""
SETTLED, ROUGHLY_SETTLED = 0.006, 0.04
"""In cells: the step at which the finest level stops, and any other."""
MATCHED_SIDES = 24, 200
"""Block matching is tried on the levels of these sides."""


def polish(hsi: View, msi: View, pose: Pose, cell: float, guess: Pose | None) -> tuple[Pose, float]:
    """Refine a pose. Returns the share of detail that is left unexplained too.

    A pose that was found by shifting a `guess` starts with the freedom to shift alone. The pyramid follows
    from the images' size, whatever the `cell` at which the pose was found.
    """
    found = fit(hsi, msi, pose, "rigid" if guess is None else "shift", guess)
    return found.pose, found.residual


def fit(
    hsi: View,
    msi: View,
    start: Pose,
    least: Family,
    guess: Pose | None = None,
    rough_side: int | None = None,
    bending: bool = True,
) -> Polished:
    """Fit the whole model; with `rough_side`, only roughly and on about that many cells a side.

    Without `bending` there is no displacement field.
    The displacement field of `start` is only where the fit begins. That of `guess` is exact, and is kept.
    """
    shared = hsi.valid & msi.shows(start(pixel_grid(hsi.valid.shape)))
    side = np.sqrt(shared.sum())
    if side < 2:
        return Polished(start, 1.0, (least,))
    frame = frame_of(shared)
    enough = max(1, int(side / (rough_side or FINEST_SIDE)))
    finest = enough if rough_side else min(enough, int(np.ceil(np.sqrt(hsi.valid.size / MOST_CELLS))))
    thinnest = min(shared.any(0).sum(), shared.any(1).sum())
    cells = [finest]
    while 2 * cells[-1] <= min(side / COARSEST_SIDE, 2 * thinnest / COARSEST_SIDE):
        cells.append(2 * cells[-1])
    base, level = Pose(start.matrix, guess.warp if guess else None), None
    height, width = np.linalg.norm(start.linear, axis=1)
    for cell in reversed(cells):
        coarser, level = (
            level,
            Level(Matcher(hsi, msi, start.scale, cell, False, height / width), base, frame, least, bending),
        )
        if coarser is not None:
            level.continue_from(coarser)
        elif base.warp is None and (bent := level.matcher.local(start).warp) is not None:
            level.found = replace(level.found, displacement=bent)
        # A straight pair is placed well enough in blocks. Only a bent one needs every pixel.
        last = cell == finest or (cell < 2 * enough and not level.found.fields)
        tolerance = SETTLED if last and not rough_side else ROUGHLY_SETTLED
        level.settle(tolerance, soft=not last)
        if bending and MATCHED_SIDES[0] <= side / cell <= MATCHED_SIDES[1]:
            level.leap(tolerance, soft=not last)
        if not rough_side:
            level.leave_out_lost(tolerance, soft=not last)
        if last and not level.found.fields:
            break
    assert level is not None
    return level.outcome(hsi.valid.shape, shared, guess)
