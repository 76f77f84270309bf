"""The registration's transform model, fitted once more through the HSI's own PSF and the MSI's own sensor.

That finds bends too slight or too short for the registration, and drops those that it took in error.
"""

from itertools import product

import numpy as np

from fresco_bench.lazy import spans, widened
from fresco_bench.ops._comparing import FEWEST_SHARED
from fresco_bench.ops._pulls import Pulls
from fresco_bench.ops.overlap import Overlap, measure_overlap
from fresco_bench.ops.pose import Pose, pixel_grid
from fresco_bench.ops.registration._model import Model
from fresco_bench.ops.registration._transforms import NEGLIGIBLE, frame_of
from fresco_bench.pair import Pair
from fresco_plugins.methods.fresco_plus.guide import Guide

SIDE, MARGIN = 80, 8
"""In cells: of the tiles in which the model is fitted, so that its knots stay close and its cost linear."""
PRICE = 1.5
"""The log marginal likelihood that a field must bring. It is low, since a bend passes for jitter until it is fitted."""
NOTICEABLE = 0.05
"""A step must change the mean pixel by this share of its residual's variance. Between two instruments, parallax
makes slighter fields likely too, and they do no good."""
OVERSHOOT = 1.4
"""The PSF, the sensor and the residual's high pass each hide a part of a bend. So a step goes this much further."""
BEND_ROUNDS, SETBACK = 8, 1.1
"""A step may raise the disagreement this many times, since it also changes which pixels are compared."""


def unbent(pair: Pair, guide: Guide, overlap: Overlap) -> Overlap:
    """The overlap, measured again after each Gauss-Newton step on the whole displacement."""
    start, grid = overlap.pose, pixel_grid(pair.hsi.shape)
    if overlap.footprints is None and start.warp is None:
        return overlap
    whole = np.zeros(grid.shape)
    # The registration's own field is fitted anew, unless it is exact or spans several tiles.
    exact = pair.hint_source != "map" and pair.hinted_pose is not None and pair.hinted_pose.warp is not None
    if start.warp is not None and not exact and max(grid.shape) <= SIDE:
        start = start.rigid(pair.scale, grid[overlap.trusted].mean(0))
        whole = start.invert(overlap.pose(grid)) - grid
    for _ in range(BEND_ROUNDS):
        assert overlap.pulls is not None
        step = _explained(overlap.pulls, whole, overlap.trusted) - whole
        if not _noticeable(step, overlap.pulls, overlap.trusted):
            break
        whole = whole + OVERSHOOT * step
        pose = Pose.through(start(grid + whole), overlap.trusted)
        again = measure_overlap(pair, guide.image, pose, guide.sensor, overlap.reduction.blur)
        if again is None or not again.covers(overlap):
            break
        if 1 - again.correlation > SETBACK * (1 - overlap.correlation):
            break
        overlap = again
    return overlap


def _explained(pulls: Pulls, whole: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """The displacement that the pulls pay for, which were taken at `whole`. Tiles are blended where they overlap."""
    total, weights = np.zeros_like(whole), np.zeros((*usable.shape, 1))
    for tile in product(*(spans(0, side, SIDE) for side in usable.shape)):
        wide = widened((tile[0], tile[1]), MARGIN, usable.shape)[0]
        shape = usable[wide].shape
        taper = np.outer(*(np.bartlett(side + 2)[1:-1] for side in shape))[..., None] ** 2
        weights[wide] += taper
        if usable[wide].sum() >= FEWEST_SHARED:
            model = Model((*shape, 2), frame_of(usable[wide]), "shift", price=PRICE)
            found = model.explain(pulls[wide].after(-whole[wide]), whole[wide])
            total[wide] += taper * (found.displacement + model.transforms.displacement(found.parameters))
    return total / weights


def _noticeable(step: np.ndarray, pulls: Pulls, usable: np.ndarray) -> bool:
    return pulls.size(step) > NEGLIGIBLE and pulls.energy(step) > NOTICEABLE * usable.sum()
