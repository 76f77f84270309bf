"""Bends that were too slight or too short for the co-registration, found in the cells' displacements."""

import numpy as np

from fresco_bench.ops._footprints import spacing
from fresco_bench.ops.blur import Reduction
from fresco_bench.ops.filters import smooth
from fresco_bench.ops.masks import mosaic
from fresco_bench.ops.overlap import Overlap, measure_overlap
from fresco_bench.ops.pose import Pose, pixel_grid
from fresco_bench.pair import Pair
from fresco_plugins.methods.fresco_plus.guide import Guide

DRIFT_SIGMA = 1.5
"""In the instrument's pixels. Over this far, jitter averages out and a bend does not."""
FEWEST_PIXELS = 100
"""With no more shared, a local mean follows chance."""
SLIGHT_BEND = 0.04
"""In HSI pixels. A smaller drift is left alone."""
CHANCE_SHARE, BENT_SHARE = 0.025, 0.045
"""Of the displacements' energy: what jitter leaves in their local mean, and from where that is taken for a bend."""
OVERSHOOT = 1.7
"""The posterior and the local mean both shrink a bend, so a step goes this much further."""
BEND_ROUNDS, SETTLED = 4, 0.95
"""A round that leaves more than this share of the disagreement is the last."""


def unbent(pair: Pair, guide: Guide, overlap: Overlap) -> Overlap:
    """The overlap, measured again along each drift that makes the images more alike."""
    for _ in range(BEND_ROUNDS):
        pose = _with_drift(overlap)
        again = (
            measure_overlap(pair, guide.image, pose, guide.sensor, overlap.reduction.blur) if pose else None
        )
        if again is None or not again.covers(overlap) or again.correlation < overlap.correlation:
            break
        overlap, before = again, overlap
        if 1 - overlap.correlation > SETTLED * (1 - before.correlation):
            break
    return overlap


def astray(overlap: Overlap) -> float:
    """(pi d)^2, at most 1: the share of the finest detail that is lost to d, the drift that is left beyond chance.

    HSR takes the cells' places from the MSI, though they may hold a bend that could not be told from the jitter.
    """
    if overlap.footprints is None:
        return 0
    _, energy, whole = _drift(*mosaic(overlap.footprints, overlap.trusted), overlap.reduction)
    # Random jitter leaves 1 / (4 pi sigma^2) of its variance in a local mean, and a lattice's about half of that.
    chance = whole / (8 * np.pi * (DRIFT_SIGMA * overlap.reduction.resolution) ** 2)
    return float(np.clip(np.pi**2 * (energy - chance), 0, 1))


def _drift(footprints: np.ndarray, usable: np.ndarray, grid: Reduction) -> tuple[np.ndarray, float, float]:
    """The local mean of the cells' displacements, its mean square, and theirs."""
    shifts = footprints[..., 1:3] * spacing(grid)
    drift = smooth(shifts, DRIFT_SIGMA * grid.resolution, usable + 1e-4)
    energy, whole = (float((each[usable] ** 2).sum(1).mean()) for each in (drift, shifts))
    return drift, energy, whole


def _with_drift(overlap: Overlap) -> Pose | None:
    """The transform with the drift added, if that holds more of the cells' displacement than jitter would."""
    if overlap.footprints is None or overlap.trusted.sum() <= FEWEST_PIXELS:
        return None
    drift, energy, whole = _drift(overlap.footprints, overlap.trusted, overlap.reduction)
    if energy < max(SLIGHT_BEND**2, BENT_SHARE * whole):
        return None
    step = OVERSHOOT * (1 - CHANCE_SHARE * whole / energy) * drift
    return Pose.through(overlap.pose(pixel_grid(drift.shape) + step), overlap.trusted)
