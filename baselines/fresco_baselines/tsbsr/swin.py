"""TSBSR's first stage: a one-channel SwinIR, applied to each band."""

import numpy as np
from torch import Tensor, nn
from torch.nn import functional
from torchvision.models.swin_transformer import SwinTransformerBlock
from torchvision.ops import Permute

from fresco_baselines.supervised import cubic

WINDOW = 8
HEADS = 6


def _channels_last(*layers: nn.Module) -> nn.Module:
    return nn.Sequential(Permute([0, 2, 3, 1]), *layers, Permute([0, 3, 1, 2]))


def _convolution(inputs: int, outputs: int) -> nn.Module:
    return nn.Conv2d(inputs, outputs, 3, padding=1)


class SwinIR(nn.Module):
    def __init__(self, scale: int, features: int, groups: int, layers: int, residual: bool) -> None:
        super().__init__()
        self.scale, self.residual = scale, residual
        self.head = _convolution(1, features)
        self.first_norm, self.last_norm = (_channels_last(nn.LayerNorm(features)) for _ in range(2))

        def swin(index: int, drop: float) -> nn.Module:
            shift = index % 2 * WINDOW // 2
            return SwinTransformerBlock(
                features, HEADS, [WINDOW] * 2, [shift] * 2, stochastic_depth_prob=drop
            )

        self.groups = nn.ModuleList(
            nn.Sequential(_channels_last(*map(swin, range(layers), drops)), _convolution(features, features))
            for drops in np.linspace(0, 0.1, groups * layers).reshape(groups, layers).tolist()
        )
        self.join = _convolution(features, features)
        width = 2 * features // 3
        factors = [2] * int(np.log2(scale)) if scale.bit_count() == 1 else [scale]
        self.tail = nn.Sequential(
            _convolution(features, width),
            nn.LeakyReLU(0.01),
            *(
                nn.Sequential(_convolution(width, width * factor**2), nn.PixelShuffle(factor))
                for factor in factors
            ),
            _convolution(width, 1),
        )
        for module in self.modules():
            if isinstance(module, nn.Linear):
                nn.init.trunc_normal_(module.weight, std=0.02)
                nn.init.zeros_(module.bias)

    def forward(self, coarse: Tensor) -> Tensor:
        rows, columns = coarse.shape[2:]
        contrast = coarse.std((2, 3), keepdim=True, correction=0) + 1e-2
        bands = (coarse - coarse.mean((2, 3), keepdim=True)) / contrast if self.residual else coarse
        padding = (0, -columns % WINDOW, 0, -rows % WINDOW)
        mode = "reflect" if min(rows, columns) >= WINDOW else "replicate"
        start = self.head(functional.pad(bands.flatten(0, 1)[:, None], padding, mode))
        features = self.first_norm(start)
        for group in self.groups:
            features = features + group(features)
        output = self.tail(self.join(self.last_norm(features)) + start)[:, 0].unflatten(0, coarse.shape[:2])
        output = output[..., : rows * self.scale, : columns * self.scale]
        return cubic(coarse, self.scale) + contrast * output if self.residual else output
