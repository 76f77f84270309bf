"""An oversampled HSI at about its true resolution, under the same HSR grid."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fresco_bench.ops.filters import block_mean
from fresco_bench.ops.masks import fill_invalid
from fresco_bench.ops.pose import Pose
from fresco_bench.pair import Pair


@dataclass(frozen=True)
class _CoarserPair(Pair):
    fine_shape: tuple[int, int] = (0, 0)
    offsets: tuple[float, ...] = (0, 0)

    @property
    def hsr_shape(self) -> tuple[int, int]:
        return self.fine_shape

    @property
    def grid_offset(self) -> float:
        return self.offsets[0]

    @property
    def _grid_offsets(self) -> np.ndarray:
        return np.array(self.offsets)


def coarser(pair: Pair, hsi: np.ndarray, valid: np.ndarray, step: float, origin: np.ndarray | float) -> Pair:
    """The pair with another HSI, whose pixel `i` is centred at `origin + step * i` of its own."""
    changes: dict[str, Any] = {
        "hsi": hsi,
        "hsi_mask": None if valid.all() else valid,
        "scale": step * pair.scale,
        "offset": None,
        "offsets": tuple((pair._grid_offsets + origin * pair.scale).tolist()),
        "fine_shape": pair.hsr_shape,
        "materials": None,
    }
    other = _CoarserPair(**vars(pair) | changes)
    if pair.hinted_pose is None:
        return other
    hint = carried(pair.hinted_pose, pair, other)
    return replace(other, pose_hint=hint.matrix, hint_warp=hint.warp)


def carried(pose: Pose, source: Pair, target: Pair) -> Pose:
    """The same transform from the HSI of another pair that has the same HSR grid."""
    origin = (target._grid_offsets - source._grid_offsets) / source.scale
    if target.scale == source.scale and target.hsi.shape == source.hsi.shape and not origin.any():
        return pose
    return pose.on_grid(target.hsi.shape, target.scale / source.scale, origin)


def binned(pair: Pair, factor: int) -> Pair:
    """The pair with means of `factor` x `factor` HSI cells."""
    if factor == 1:
        return pair
    margins = [(0, -side % factor) for side in pair.hsi.shape[:2]]
    valid = block_mean(np.pad(pair.hsi_valid, margins, "edge"), factor) > 0
    hsi = fill_invalid(block_mean(np.pad(pair.hsi, [*margins, (0, 0)], "edge"), factor), valid)
    return coarser(pair, hsi, valid, factor, (factor - 1) / 2)
