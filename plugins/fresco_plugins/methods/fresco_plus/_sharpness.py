"""How much of the fitted PSF is the instrument's blur.

A PSF that is fitted between two images also holds what is left of their displacement, and undoing that would ring.
How rough each image is does not depend on where its detail lies.
"""

from dataclasses import replace

import numpy as np

from fresco_bench.ops._subspace import leading_axes
from fresco_bench.ops.blur import Blur, _roughness
from fresco_bench.ops.filters import high_pass
from fresco_bench.ops.noise import BandNoise
from fresco_bench.ops.overlap import Overlap, sample_window
from fresco_bench.pair import Pair

TRIED = 7
"""Widths of the PSF, between which the roughness is interpolated."""


def displacement_variance(pair: Pair, overlap: Overlap, noise: BandNoise) -> float:
    """In squared HSI pixels, by axis: what the PSF must lose for the reduced MSI to be as rough as the HSI.

    It is at most the share of the detail that the two do not have in common, since aliasing is rough too.
    """
    window = sample_window(overlap.trusted, pair.scale)
    (grid, fine), usable = overlap.reduction.within(window), overlap.trusted[window]
    assert overlap.projected is not None
    projected = overlap.projected[window]
    axis = leading_axes(high_pass(projected, 1, usable)[usable], 1).astype(np.float32)
    image, wanted = overlap.image[fine] @ axis, _roughness(projected @ axis, usable)
    deviation = np.sqrt((axis.T @ overlap.sensor.response) ** 2 @ noise.variances)
    grain = (deviation * np.random.default_rng(0).normal(size=(*usable.shape, 1))).astype(np.float32)
    most = min(grid.blur.sigmas.max() ** 2, (1 - overlap.correlation**2) * pair.scale**2)
    variances, found = np.linspace(0, most, TRIED), []
    for variance in variances:
        found.append(_roughness(replace(grid, blur=narrowed(grid.blur, variance))(image) + grain, usable))
        if found[-1] >= wanted:
            break
    return float(np.interp(wanted, np.maximum.accumulate(found), variances[: len(found)])) / pair.scale**2


def narrowed(blur: Blur, variance: float) -> Blur:
    """The same profiles, each shrunk until it has lost this variance, in squared fine pixels."""
    shrunk = np.sqrt(np.maximum(1 - variance / (blur.sigmas**2 + 1e-12), 1e-6))
    edges = np.append(blur.distances - 0.5, blur.distances[-1] + 0.5)
    below = np.pad(blur.weights.cumsum(1), ((0, 0), (1, 0)))
    return Blur(
        blur.distances,
        np.diff([np.interp(edges / by, edges, sums) for by, sums in zip(shrunk, below, strict=True)]),
    )
