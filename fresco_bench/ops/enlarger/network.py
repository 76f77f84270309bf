"""The small residual network that adds detail to a cubic enlargement."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from fresco_bench.ops.enlarger.conditions import MEAN_SIDE
from fresco_bench.ops.enlarger.frozen import FrozenNetwork


class DetailNetwork(nn.Module):
    """Works at the coarse resolution and ends in a pixel shuffle. It starts by adding nothing.

    It sees only differences from the local mean and has no biases, so it treats a dark, faint edge as it
    does a bright, strong one. That is what lets it learn from one small image, or from synthetic ones.

    With `conditions`, that many facts about the sensor set a gain for each channel of each block, and the
    deviation of each component's noise is a further input.
    """

    def __init__(self, components: int, factor: int, width: int, blocks: int, conditions: int = 0) -> None:
        super().__init__()
        self.factor = factor
        self.told: list[Tensor] = []
        """The conditions and the noise that hold when a call gives none."""
        self.reach = 2 * blocks + 4
        self.head = _convolution(components, width)
        self.blocks = nn.ModuleList(
            nn.Sequential(_convolution(width, width), nn.ReLU(), _convolution(width, width))
            for _ in range(blocks)
        )
        self.tail = _convolution(width, components * factor**2)
        nn.init.zeros_(self.tail.weight)
        if conditions:
            self.noise = nn.Linear(components, width, bias=False)
            self.gains = nn.Sequential(
                nn.Linear(conditions, width), nn.ReLU(), nn.Linear(width, (blocks + 1) * width)
            )

    def forward(
        self, coarse: Tensor, conditions: Tensor | None = None, noise: Tensor | None = None
    ) -> Tensor:
        local_mean = functional.avg_pool2d(
            functional.pad(coarse, [MEAN_SIDE // 2] * 4, "replicate"), MEAN_SIDE, 1
        )
        features = self.head((coarse - local_mean).contiguous(memory_format=torch.channels_last))
        gains: Tensor | list[int] = [1] * (len(self.blocks) + 1)
        if conditions is None and self.told:
            conditions, noise = self.told
        if conditions is not None:
            features = features + self.noise(noise)[..., None, None]
            gains = 1 + self.gains(conditions).unflatten(1, (len(gains), -1, 1, 1)).transpose(0, 1)
        for index, block in enumerate(self.blocks):
            features = features + block(features * gains[index])
        return functional.pixel_shuffle(self.tail(features * gains[-1]), self.factor)

    def frozen(self) -> FrozenNetwork:
        weights = {name: weight.cpu().numpy() for name, weight in self.state_dict().items()}
        return FrozenNetwork.of(weights, *(part[0].cpu().numpy() for part in self.told))

    @torch.no_grad()
    def averaged(self, coarse: Tensor) -> Tensor:
        """The mean over the eight turns and mirror images of the input."""
        total = torch.zeros(())
        for mirrored in (False, True):
            for turns in range(4):
                view = (coarse.flip(3) if mirrored else coarse).rot90(turns, (2, 3))
                detail = self(view).rot90(-turns, (2, 3))
                total = total + (detail.flip(3) if mirrored else detail)
        return total / 8


def _convolution(inputs: int, outputs: int) -> nn.Conv2d:
    return nn.Conv2d(inputs, outputs, 3, padding=1, bias=False)
