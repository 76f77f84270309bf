"""An oversampled HSI at about its true resolution, under the same HSR grid."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fresco_bench.ops.filters import block_mean
from fresco_bench.ops.masks import fill_invalid
from fresco_bench.ops.pose import Pose
from fresco_bench.pair import Pair


@dataclass(frozen=True)
class _BinnedPair(Pair):
    fine_shape: tuple[int, int] = (0, 0)

    @property
    def hsr_shape(self) -> tuple[int, int]:
        return self.fine_shape


def binned(pair: Pair, pose: Pose, factor: int) -> tuple[Pair, Pose]:
    """The pair with means of `factor` x `factor` HSI cells, and the transform from those."""
    if factor == 1:
        return pair, pose
    margins = [(0, -side % factor) for side in pair.hsi.shape[:2]]
    valid = block_mean(np.pad(pair.hsi_valid, margins, "edge"), factor) > 0
    hsi = fill_invalid(block_mean(np.pad(pair.hsi, [*margins, (0, 0)], "edge"), factor), valid)
    centre = (factor - 1) / 2
    changes: dict[str, Any] = {
        "hsi": hsi,
        "hsi_mask": None if valid.all() else valid,
        "scale": factor * pair.scale,
        "offset": pair.grid_offset + centre * pair.scale,
        "materials": None,
    }
    coarser = _BinnedPair(**vars(pair) | changes, fine_shape=pair.hsr_shape)
    return coarser, pose.on_grid(hsi.shape, factor, centre)
