"""The networks of the paper's appendix. All take `(patches, 1, rows, columns)`."""

from itertools import pairwise
from typing import Literal

import torch
from torch import Tensor, nn
from torch.nn import functional

from fresco_plugins.translators.grid import Interpolation, PatchGrid

UNET_WIDTHS = (64, 128, 256, 512, 1024)


class Enlarger(nn.Module):
    """The paper's f: bilinear interpolation, then a U-Net."""

    def __init__(self, grid: PatchGrid) -> None:
        super().__init__()
        levels = list(pairwise(UNET_WIDTHS))
        self.head = nn.Sequential(Interpolation(grid, "linear"), _layer(1, 64, 1, norm=False), _twice(64, 64))
        self.encoders = nn.ModuleList(
            nn.Sequential(nn.MaxPool2d(2, ceil_mode=True), _twice(narrow, wide)) for narrow, wide in levels
        )
        self.narrowers = nn.ModuleList(_layer(wide, narrow, 1) for narrow, wide in reversed(levels))
        self.decoders = nn.ModuleList(_twice(wide, narrow) for narrow, wide in reversed(levels))
        self.tail = _layer(64, 1, 1, norm=False)

    def forward(self, coarse: Tensor) -> Tensor:
        features, skips = self.head(coarse), []
        for encoder in self.encoders:
            skips.append(features)
            features = encoder(features)
        for narrower, decoder, skip in zip(self.narrowers, self.decoders, reversed(skips), strict=True):
            enlarged = functional.interpolate(features, skip.shape[2:], mode="bilinear")
            features = decoder(torch.cat([narrower(enlarged), skip], 1))
        return self.tail(features)


class Reducer(nn.Module):
    """The paper's g: two residual blocks, then a strided convolution."""

    def __init__(self, grid: PatchGrid) -> None:
        super().__init__()
        self.head = _layer(1, 64, 1, norm=False)
        self.blocks = nn.ModuleList(
            nn.Sequential(_layer(64, 64, padding="reflect"), _layer(64, 64, padding="reflect")[:-1])
            for _ in range(2)
        )
        self.tail = nn.Sequential(
            _layer(64, 64, stride=grid.scale, norm=False, padding="reflect"),
            _layer(64, 1, norm=False, padding="reflect"),
        )

    def forward(self, fine: Tensor) -> Tensor:
        features = self.head(fine)
        for block in self.blocks:
            features = features + block(features)
        return self.tail(features)


def discriminator(materials: int) -> nn.Module:
    """The paper's d: for each material, how real the patch looks."""
    return nn.Sequential(
        _layer(1, 64, norm=False),
        _layer(64, 64, stride=2),
        _layer(64, 128),
        _layer(128, 128, stride=2),
        _layer(128, 256),
        _layer(256, 256, stride=2),
        _layer(256, 512, norm=False),
        _layer(512, materials, 1, norm=False)[:-1],
        nn.AdaptiveAvgPool2d(1),
    )


def _layer(
    inputs: int,
    outputs: int,
    kernel: int = 3,
    stride: int = 1,
    norm: bool = True,
    padding: Literal["zeros", "reflect"] = "zeros",
) -> nn.Sequential:
    """A convolution, batch normalisation if asked for, and last the activation."""
    convolution = nn.Conv2d(inputs, outputs, kernel, stride, kernel // 2, padding_mode=padding)
    nn.init.normal_(convolution.weight, 0, 0.02)
    return nn.Sequential(convolution, *([nn.BatchNorm2d(outputs)] if norm else []), nn.LeakyReLU(0.2))


def _twice(inputs: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(_layer(inputs, outputs), _layer(outputs, outputs))
