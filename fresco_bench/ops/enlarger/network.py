"""The small residual network that adds detail to a cubic enlargement."""

import torch
from torch import Tensor, nn
from torch.nn import functional


class DetailNetwork(nn.Module):
    """Works at the coarse resolution and ends in a pixel shuffle. It starts by adding nothing.

    It sees only differences from the local mean and has no biases, so it treats a dark, faint edge as it
    does a bright, strong one. That is what lets it learn from one small image.
    """

    def __init__(self, components: int, factor: int, width: int, blocks: int) -> None:
        super().__init__()
        self.factor = factor
        self.reach = 2 * blocks + 4
        self.head = _convolution(components, width)
        self.blocks = nn.ModuleList(
            nn.Sequential(_convolution(width, width), nn.ReLU(), _convolution(width, width))
            for _ in range(blocks)
        )
        self.tail = _convolution(width, components * factor**2)
        nn.init.zeros_(self.tail.weight)

    def forward(self, coarse: Tensor) -> Tensor:
        local_mean = functional.avg_pool2d(functional.pad(coarse, [2] * 4, "replicate"), 5, 1)
        features = self.head((coarse - local_mean).contiguous(memory_format=torch.channels_last))
        for block in self.blocks:
            features = features + block(features)
        return functional.pixel_shuffle(self.tail(features), self.factor)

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
