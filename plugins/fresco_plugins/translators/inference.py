"""Enlarging a whole map with a network that knows only patches."""

import numpy as np
import torch
from torch import Tensor, nn

from fresco_plugins.translators.grid import PatchGrid

WINDOWS_AT_ONCE = 64


def window_starts(size: int, side: int, stride: int) -> list[int]:
    """Where windows begin on one axis, so that they cover it.

    >>> window_starts(11, 4, 3)
    [0, 3, 6, 7]
    """
    last = max(size - side, 0)
    return [*range(0, last, min(stride, side)), last]


@torch.inference_mode()
def slide(enlarger: nn.Module, coarse: Tensor, grid: PatchGrid, stride: int) -> np.ndarray:
    """Enlarge every window of a `(rows, columns)` map, a few at a time, and average where they overlap.

    A window counts less toward its edges, so that a stride above 1 leaves no seams.
    """
    side, scale, fine_side = grid.side, grid.scale, grid.fine_side
    rows, columns = coarse.shape
    for axis, size in enumerate((rows, columns)):
        mirrored = np.pad(np.arange(size), (0, max(side - size, 0)), "symmetric")
        coarse = coarse.index_select(axis, torch.from_numpy(mirrored).to(coarse.device))
    tops, lefts = (window_starts(size, side, stride) for size in coarse.shape)
    corners = [(top, left) for top in tops for left in lefts]
    taper = np.hanning(fine_side + 2)[1:-1].astype(np.float32)
    weight = np.outer(taper, taper)
    total = np.zeros((coarse.shape[0] * scale, coarse.shape[1] * scale), np.float32)
    weights = np.zeros_like(total)
    for first in range(0, len(corners), WINDOWS_AT_ONCE):
        batch = corners[first : first + WINDOWS_AT_ONCE]
        windows = torch.stack([coarse[top : top + side, left : left + side] for top, left in batch])
        for (top, left), patch in zip(batch, enlarger(windows[:, None])[:, 0].cpu().numpy(), strict=True):
            place = np.s_[scale * top : scale * (top + side), scale * left : scale * (left + side)]
            total[place] += weight * patch
            weights[place] += weight
    return (total / weights)[: rows * scale, : columns * scale]
