"""Bends that were too slight or too short for the co-registration, found in the cells' displacements."""

import numpy as np

from fresco_bench.ops._footprints import spacing
from fresco_bench.ops.filters import smooth
from fresco_bench.ops.overlap import Overlap, measure_overlap
from fresco_bench.ops.pose import Pose, pixel_grid
from fresco_bench.pair import Pair
from fresco_plugins.methods.fresco_plus.guide import Guide

DRIFT_SIGMA = 1.5
"""In the instrument's pixels. Over this far, jitter averages out and a bend does not."""
FEWEST_PIXELS = 100
"""With no more shared, a local mean follows chance."""
SLIGHT_BEND, BENT_SHARE = 0.04, 0.08
"""A drift is tried from this many HSI pixels, and this share of the displacements' energy. Jitter gives under half."""
BEND_ROUNDS, BEND_PRICE = 2, 0.93
"""It is kept if it brings the jitter down to this share."""


def unbent(pair: Pair, guide: Guide, overlap: Overlap) -> Overlap:
    """The overlap, measured again along each drift that pays."""
    for _ in range(BEND_ROUNDS):
        pose = _with_drift(overlap)
        again = (
            measure_overlap(pair, guide.image, pose, guide.sensor, overlap.reduction.blur) if pose else None
        )
        if again is None or _jitter(again) > BEND_PRICE * _jitter(overlap):
            break
        overlap = again
    return overlap


def _jitter(overlap: Overlap) -> float:
    return float(np.linalg.norm(overlap.reduction.jitter))


def _with_drift(overlap: Overlap) -> Pose | None:
    """The transform with the cells' local mean displacement added, if that holds much of all their displacement."""
    grid, pose = overlap.reduction, overlap.pose
    if overlap.footprints is None or overlap.trusted.sum() <= FEWEST_PIXELS:
        return None
    shifts = overlap.footprints[..., 1:3] * spacing(grid)
    drift = smooth(shifts, DRIFT_SIGMA * grid.resolution, overlap.trusted + 1e-4)
    energy, whole = ((each[overlap.trusted] ** 2).sum(1).mean() for each in (drift, shifts))
    if energy < max(SLIGHT_BEND**2, BENT_SHARE * whole):
        return None
    return Pose.through(pose(pixel_grid(drift.shape) + drift), overlap.trusted)
