"""Networks that train in under a minute on a CPU. All take `(patches, 1, rows, columns)`."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from fresco_plugins.translators.grid import Interpolation, PatchGrid

WIDTH = 32
BLOCKS = 3
SLOPE = 0.2


class Enlarger(nn.Module):
    """The paper's f: interpolation, plus detail that is computed on the coarse grid and starts at zero."""

    def __init__(self, grid: PatchGrid) -> None:
        super().__init__()
        self.scale = grid.scale
        self.interpolation = Interpolation(grid, "lanczos")
        self.head = nn.Conv2d(1, WIDTH, 3, padding=1, padding_mode="replicate")
        self.blocks = nn.ModuleList(
            nn.Sequential(_conv(WIDTH, WIDTH), nn.LeakyReLU(SLOPE, inplace=True), _conv(WIDTH, WIDTH))
            for _ in range(BLOCKS)
        )
        self.tail = _conv(WIDTH, grid.scale**2)
        for parameter in self.tail.parameters():
            nn.init.zeros_(parameter)

    def forward(self, coarse: Tensor) -> Tensor:
        features = self.head(coarse).contiguous(memory_format=torch.channels_last)
        for block in self.blocks:
            features = features + block(features)
        return self.interpolation(coarse) + functional.pixel_shuffle(self.tail(features), self.scale)


class Reducer(nn.Module):
    """The paper's g: a Gaussian blur of learned width, sampled at the coarse pixels' centres.

    A freer g could shift the image and let f shift it back, which no loss would notice.
    """

    squared_distances: Tensor

    def __init__(self, grid: PatchGrid) -> None:
        super().__init__()
        distances = torch.from_numpy(grid.fine_positions).float() - torch.arange(grid.side)[:, None]
        self.register_buffer("squared_distances", distances**2, persistent=False)
        self.log_width = nn.Parameter(torch.tensor(math.log(0.35)))

    def forward(self, fine: Tensor) -> Tensor:
        exponents = -0.5 * self.squared_distances * torch.exp(-2 * self.log_width)
        # The floor keeps far taps from becoming denormal numbers, which are slow.
        matrix = exponents.clamp(min=-30).softmax(1)
        return matrix @ fine @ matrix.T


def discriminator(materials: int) -> nn.Module:
    """The paper's d: for each material, a map of how real the patch looks."""
    return nn.Sequential(
        nn.Conv2d(1, WIDTH // 2, 4, 2, 1),
        nn.LeakyReLU(SLOPE, inplace=True),
        nn.Conv2d(WIDTH // 2, WIDTH, 4, 2, 1),
        nn.LeakyReLU(SLOPE, inplace=True),
        nn.Conv2d(WIDTH, 2 * WIDTH, 3, 2, 1),
        nn.LeakyReLU(SLOPE, inplace=True),
        nn.Conv2d(2 * WIDTH, materials, 1),
    )


def _conv(inputs: int, outputs: int) -> nn.Conv2d:
    return nn.Conv2d(inputs, outputs, 3, padding=1)
