"""How many cells of an HSI's grid make one pixel of its instrument, as far as registration needs to know."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from fresco_bench.ops.filters import block_mean
from fresco_bench.ops.masks import fullest_window
from fresco_bench.ops.pose import Pose
from fresco_bench.ops.registration.views import View
from fresco_bench.pair import Pair

SMOOTH = 0.13
"""An image with less `_roughness` has a PSF wider than 0.8 cells. At its true resolution it has 0.2 or more."""
FACTORS = 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48
SMALLEST_SIDE = 20
"""No image is reduced to fewer cells a side, and smaller ones are too few to judge."""
SAMPLE_SIDE = 384


def common_resolution(pair: Pair, pose: Pose | None) -> int:
    """The side, in HSI pixels, of the finest detail that both images have."""
    coarser_msi = 1 if pose is None or pair.scale > 1 else min(round(1 / pose.scale), *pair.hsi.shape[:2])
    return max(_oversampling(pair), coarser_msi)


def _oversampling(pair: Pair) -> int:
    """The side of the blocks in which the HSI has detail from one to the next."""
    window = fullest_window(pair.hsi_valid, SAMPLE_SIDE)
    view = View(pair.hsi[window].mean(2, keepdims=True), pair.hsi_valid[window])
    factors = [factor for factor in FACTORS if factor == 1 or min(view.valid.shape) >= SMALLEST_SIDE * factor]
    if len(factors) == 1:
        return 1
    # Noise makes any image rough on its own grid, so the next one is judged too.
    found = 1
    for factor, larger in pairwise(factors):
        if _roughness(view.reduced(factor)) < SMOOTH:
            found = larger
        elif factor > 1:
            break
    return max(found, min(_repeats(view), factors[-1]))


def reduced(pair: Pair, factor: int, scale: float) -> Pair:
    """The pair with its HSI averaged over blocks. `scale` is the true one, which may be under 1."""
    hsi, valid = block_mean(pair.hsi, factor), block_mean(pair.hsi_valid, factor) > 0.5
    return replace(
        pair,
        hsi=hsi,
        hsi_mask=valid if valid.any() else None,
        scale=max(scale * factor, 1),
        offset=None,
        materials=None,
    )


def _roughness(view: View) -> float:
    """The energy of second differences one pixel apart over that two apart: 1/16 if smooth, 1 for white noise."""
    energies = np.zeros(2)
    for image, valid in ((view.image, view.valid), (view.image.swapaxes(0, 1), view.valid.T)):
        whole = valid[:-4] & valid[1:-3] & valid[2:-2] & valid[3:-1] & valid[4:]
        for index, (before, after) in enumerate(((image[1:-3], image[3:-1]), (image[:-4], image[4:]))):
            energies[index] += ((before - 2 * image[2:-2] + after)[whole] ** 2).sum()
    return float((energies[0] + 1e-12) / (energies[1] + 1e-12))


def _repeats(view: View) -> int:
    """How many cells in a row hold one spectrum, along the line where that is fewest."""
    image = view.image[..., 0]
    shares = (
        (np.diff(each) != 0).sum(1) / np.maximum(valid.sum(1), SMALLEST_SIDE)
        for each, valid in ((image, view.valid), (image.T, view.valid.T))
    )
    return max(int(1 / max(*(share.max() for share in shares), 1 / len(image))), 1)
