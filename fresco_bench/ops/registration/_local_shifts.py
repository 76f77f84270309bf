"""Block matching, for the parts of an image that lie too far off for gradients to find their way."""

import numpy as np
from scipy import ndimage

from fresco_bench.ops.filters import _squared_norms, block_mean, smooth

BLOCK, WINDOW = 3, 3
"""A match is sought for each block of this many pixels a side, in a window of this many blocks."""
REACH = 7
"""In pixels, each way."""
LOST_SIGMA, LOST = 2.0, 0.5
"""A region is lost if this share of both images' detail is residual. Unrelated ones have all of it."""
UNUSUAL = 4
"""Chance matches can hide some of that, but leave this multiple of the median share."""
FAINT = 0.1
"""Detail under this share of the mean energy counts as explained, and is not raised to even contrast."""
CORRELATION, LEAD = 0.55, 1.3
"""What a match must reach, and as a multiple of the best shift that is not its neighbour."""
SUPPORT = 4
"""Of the nine blocks around it, this many must have found the same shift."""


def lost(
    target: np.ndarray, prediction: np.ndarray, covered: np.ndarray, relative: bool = False
) -> np.ndarray:
    """The pixels around which the two images' detail has nothing in common; if `relative`, far less than is usual."""
    residual, both = (
        smooth(energy.sum(2), LOST_SIGMA)
        for energy in ((target - prediction) ** 2, target**2 + prediction**2)
    )
    both += FAINT / LOST * np.median(both[covered]) + 1e-12
    shares = residual / both
    return covered & (
        shares > (np.clip(UNUSUAL * np.median(shares[covered]), LOST / 4, LOST) if relative else LOST)
    )


def local_shifts(
    target: np.ndarray, prediction: np.ndarray, where: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The `(n, 2)` centres of the blocks in `where` that clearly match elsewhere, and the shifts to there."""
    ours, theirs = _evened(target), np.pad(_evened(prediction), ((REACH, REACH), (REACH, REACH), (0, 0)))
    (rows, columns), span = where.shape, 2 * REACH + 1
    views = np.lib.stride_tricks.sliding_window_view(theirs, (rows, columns), (0, 1))
    energies = np.lib.stride_tricks.sliding_window_view(_squared_norms(theirs), (rows, columns))

    def windowed(values: np.ndarray) -> np.ndarray:
        return ndimage.uniform_filter(block_mean(values, BLOCK), WINDOW, mode="constant", axes=(0, 1))

    own = windowed((ours**2).sum(2, keepdims=True))
    scores = np.dstack(
        [
            windowed(np.einsum("rck,skrc->rcs", ours, line))
            / np.sqrt(np.abs(own * windowed(np.moveaxis(energy, 0, 2))) + FAINT**2)
            for line, energy in zip(views, energies, strict=True)
        ]
    )
    offered = np.argwhere(np.ones((span, span))) - REACH
    shifts, best = offered[scores.argmax(2)], scores.max(2)
    others = np.abs(offered - shifts[:, :, None]).max(3) > 1
    clear = (best > CORRELATION) & (best > LEAD * np.where(others, scores, 0).max(2))
    padded = np.pad(
        np.where(clear[..., None], shifts, np.nan), ((1, 1), (1, 1), (0, 0)), constant_values=np.nan
    )
    around = np.lib.stride_tricks.sliding_window_view(padded, (3, 3), (0, 1))
    support = (np.abs(around - shifts[..., None, None]).max(2) <= 1).sum((2, 3))
    found = clear & (support >= SUPPORT) & (block_mean(where, BLOCK) > 0.5) & shifts.any(2)
    return BLOCK * np.argwhere(found) + BLOCK // 2, shifts[found]


def _evened(detail: np.ndarray) -> np.ndarray:
    energy = smooth(_squared_norms(detail), 1.5)
    return detail / np.sqrt(energy + FAINT * np.median(energy) + 1e-12)[..., None]
