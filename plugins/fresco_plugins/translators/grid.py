"""How a patch of the HSI lies on the fine grid."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from fresco_bench.ops.resample import Kernel, resample


@dataclass(frozen=True)
class PatchGrid:
    """Pixel `i` of a patch of `side` coarse pixels is centred at fine position `scale * i + offset`."""

    side: int
    scale: int
    offset: float

    @property
    def fine_side(self) -> int:
        return self.side * self.scale

    @property
    def fine_positions(self) -> np.ndarray:
        """Where the fine pixels of one axis lie, in coarse pixels."""
        return (np.arange(self.fine_side) - self.offset) / self.scale


class Interpolation(nn.Module):
    """Enlarges coarse patches. Unlike `nn.Upsample`, it honours the offset."""

    matrix: Tensor

    def __init__(self, grid: PatchGrid, kernel: Kernel) -> None:
        super().__init__()
        impulses = np.eye(grid.side, dtype=np.float32)[:, None]
        matrix = resample(impulses, grid.fine_positions, np.zeros(1), kernel)[:, 0]
        self.register_buffer("matrix", torch.from_numpy(matrix), persistent=False)

    def forward(self, coarse: Tensor) -> Tensor:
        return self.matrix @ coarse @ self.matrix.T
