"""The registration's transform model, fitted once more through the HSI's own PSF and the MSI's own sensor.

That finds bends too slight or too short for the registration, and drops those that it took in error.
"""

from itertools import product

import numpy as np

from fresco_bench.lazy import spans, widened
from fresco_bench.ops._comparing import FEWEST_SHARED
from fresco_bench.ops._pulls import Pulls
from fresco_bench.ops.filters import _squared_norms, high_pass, smooth
from fresco_bench.ops.overlap import Overlap, measure_overlap
from fresco_bench.ops.pose import Pose, pixel_grid
from fresco_bench.ops.registration._model import Model
from fresco_bench.ops.registration._transforms import NEGLIGIBLE, frame_of
from fresco_bench.ops.tone import FAINT
from fresco_bench.pair import Pair
from fresco_plugins.methods.fresco_plus.guide import Guide

SIDE, MARGIN = 80, 8
"""In cells: of the tiles in which the model is fitted, so that its knots stay close and its cost linear."""
GAIN, PROMISE = 0.07, 0.02
"""As shares of the residual's energy. A step is tried for the second, since a bend passes for jitter until it is
fitted. What it promised and what it gained must then exceed the first, or parallax would do; nor may it lose that."""
FREEDOMS = 18
"""Of a step. By chance, each takes off the residual of one of the instrument's pixels."""
OVERSHOOT, BEND_ROUNDS = 1.4, 8
"""The PSF, the sensor and the residual's high pass each hide a part of a bend. So a step goes this much further."""


def unbent(pair: Pair, guide: Guide, overlap: Overlap) -> Overlap:
    """The overlap, measured again after each Gauss-Newton step on the whole displacement. One step may fail."""
    start, grid = overlap.pose, pixel_grid(pair.hsi.shape)
    if overlap.footprints is None and start.warp is None:
        return overlap
    whole = np.zeros(grid.shape)
    # The registration's own field is fitted anew, unless it is exact or spans several tiles.
    exact = pair.hint_source != "map" and pair.hinted_pose is not None and pair.hinted_pose.warp is not None
    if start.warp is not None and not exact and max(grid.shape) <= SIDE:
        start, whole = start.split(pair.scale, grid, overlap.trusted)
    best = overlap
    for _ in range(BEND_ROUNDS):
        assert overlap.pulls is not None
        step = _explained(overlap.pulls, whole, overlap.trusted) - whole
        promised = overlap.pulls.energy(step) / overlap.trusted.sum()
        if promised < PROMISE or overlap.pulls.size(step) < NEGLIGIBLE:
            break
        whole = whole + OVERSHOOT * step
        again = remeasured(pair, guide, overlap, Pose.through(start(grid + whole), overlap.trusted))
        if again is None:
            break
        if gain(best, again) > max(least_gain(overlap) - promised, -GAIN):
            best = again
        elif overlap is not best:
            break
        overlap = again
    return best


def least_gain(overlap: Overlap) -> float:
    """What a step must take off the residual, with what it would by chance."""
    return float(GAIN + FREEDOMS * overlap.reduction.resolution**2 / overlap.trusted.sum())


def remeasured(pair: Pair, guide: Guide, before: Overlap, pose: Pose | None = None) -> Overlap | None:
    """The overlap of a corrected guide, or at another pose. Its PSF starts from the one `before`."""
    return measure_overlap(pair, guide.image, pose or before.pose, guide.sensor, before.reduction.blur)


def gain(before: Overlap, after: Overlap) -> float:
    """mean(log(r / e) - log(r' / e')), on the same pixels: a step also changes which agree.

    r is the local energy of the residual's detail, and e that of the projected HSI's. A sensor that is fitted to a poor
    match, or to a tone that flattens the shade, dims that detail and would otherwise be rewarded with a small residual.
    """
    shared = (before.trusted | after.trusted) & before.shared & after.shared
    sigma = before.reduction.resolution

    def unexplained(overlap: Overlap) -> np.ndarray:
        assert overlap.projected is not None
        residual, detail = (
            smooth(_squared_norms(high_pass(image, sigma, shared)), 1, shared)[shared]
            for image in (overlap.residual, overlap.projected)
        )
        return residual / (detail + FAINT * np.median(detail) + 1e-20)

    old, new = unexplained(before), unexplained(after)
    floor = FAINT * np.median(old) + 1e-20
    return float(np.log((old + floor) / (new + floor)).mean())


def _explained(pulls: Pulls, whole: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """The displacement that the pulls pay for, which were taken at `whole`. Tiles are blended where they overlap."""
    total, weights = np.zeros_like(whole), np.zeros((*usable.shape, 1))
    for tile in product(*(spans(0, side, SIDE) for side in usable.shape)):
        wide = widened((tile[0], tile[1]), MARGIN, usable.shape)[0]
        shape = usable[wide].shape
        taper = np.outer(*(np.bartlett(side + 2)[1:-1] for side in shape))[..., None] ** 2
        weights[wide] += taper
        if usable[wide].sum() >= FEWEST_SHARED:
            model = Model((*shape, 2), frame_of(usable[wide]), "shift", price=0)
            found = model.explain(pulls[wide].after(-whole[wide]), whole[wide])
            total[wide] += taper * (found.displacement + model.transforms.displacement(found.parameters))
    return total / weights
