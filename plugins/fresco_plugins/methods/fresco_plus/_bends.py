"""The registration's transform model, fitted once more through the HSI's own PSF and the MSI's own sensor.

That finds bends too slight or too short for the registration, and drops those that it took in error.
"""

import numpy as np

from fresco_bench.ops._footprints import spacing
from fresco_bench.ops._pulls import Pulls
from fresco_bench.ops.filters import smooth
from fresco_bench.ops.masks import mosaic
from fresco_bench.ops.overlap import Overlap, measure_overlap
from fresco_bench.ops.pose import Pose, pixel_grid
from fresco_bench.ops.registration._model import Model
from fresco_bench.ops.registration._transforms import NEGLIGIBLE, frame_of
from fresco_bench.pair import Pair
from fresco_plugins.methods.fresco_plus.guide import Guide

DRIFT_SIGMA = 1.5
"""In the instrument's pixels. Over this far, jitter averages out and a bend does not."""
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
    exact = pair.hint_source != "map" and pair.hinted_pose is not None and pair.hinted_pose.warp is not None
    whole = np.zeros(grid.shape)
    if start.warp is not None and not exact:
        start = start.rigid(pair.scale, grid[overlap.trusted].mean(0))
        whole = start.invert(overlap.pose(grid)) - grid
    model, bent = Model(grid.shape, frame_of(overlap.trusted), "shift", price=PRICE), whole
    for _ in range(BEND_ROUNDS):
        assert overlap.pulls is not None
        found = model.explain(overlap.pulls.after(-whole), bent)
        bent = found.displacement
        step = bent + model.transforms.displacement(found.parameters) - whole
        if not _noticeable(step, overlap.pulls, overlap.trusted):
            break
        whole = whole + OVERSHOOT * step
        pose = Pose.through(start(grid + whole), overlap.trusted)
        again = measure_overlap(pair, guide.image, pose, guide.sensor, overlap.reduction.blur)
        if (
            again is None
            or not again.covers(overlap)
            or 1 - again.correlation > SETBACK * (1 - overlap.correlation)
        ):
            break
        overlap = again
    return overlap


def _noticeable(step: np.ndarray, pulls: Pulls, usable: np.ndarray) -> bool:
    return pulls.size(step) > NEGLIGIBLE and pulls.energy(step) > NOTICEABLE * usable.sum()


def astray(overlap: Overlap) -> float:
    """(pi d)^2, at most 1: the share of the finest detail that is lost to d, the drift that is left beyond chance.

    HSR takes the cells' places from the MSI, though they may hold a bend that could not be told from the jitter.
    """
    if overlap.footprints is None:
        return 0
    (footprints, usable), grid = mosaic(overlap.footprints, overlap.trusted), overlap.reduction
    shifts, sigma = footprints[..., 1:3] * spacing(grid), DRIFT_SIGMA * grid.resolution
    drift, whole = (
        (each[usable] ** 2).sum(1).mean() for each in (smooth(shifts, sigma, usable + 1e-4), shifts)
    )
    # Random jitter leaves 1 / (4 pi sigma^2) of its variance in a local mean, and a lattice's about half of that.
    return float(np.clip(np.pi**2 * (drift - whole / (8 * np.pi * sigma**2)), 0, 1))
