"""MC-Net. Inside, tensors are `(batch, features, bands, rows, columns)`."""

import torch
from torch import Tensor, nn
from torch.nn.utils.parametrizations import weight_norm

from fresco_baselines.supervised import cubic


def _convolution(inputs: int, outputs: int, size: tuple[int, int, int]) -> nn.Module:
    return weight_norm(nn.Conv3d(inputs, outputs, size, padding=(size[0] // 2, size[1] // 2, size[2] // 2)))


def _separable(features: int) -> nn.Module:
    return nn.Sequential(
        _convolution(features, features, (1, 3, 3)),
        nn.ReLU(),
        _convolution(features, features, (3, 1, 1)),
        nn.ReLU(),
    )


def _per_band(features: int) -> nn.Module:
    """Two 2-D convolutions, whose weights all bands share."""
    return nn.Sequential(
        _convolution(features, features, (1, 3, 3)), nn.ReLU(), _convolution(features, features, (1, 3, 3))
    )


class Block(nn.Module):
    def __init__(self, features: int) -> None:
        super().__init__()
        self.units = nn.ModuleList(_separable(features) for _ in range(3))
        self.taps = nn.ModuleList(_per_band(features) for _ in range(3))
        self.gains = nn.Parameter(torch.ones(3))
        self.merge = nn.Sequential(_convolution(3 * features, features, (1, 1, 1)), nn.ReLU())
        self.last = _separable(features)

    def forward(self, features: Tensor) -> Tensor:
        deeper, tapped = features, []
        for unit, tap, gain in zip(self.units, self.taps, self.gains, strict=True):
            deeper = deeper + unit(deeper)
            tapped.append(gain * tap(deeper))
        return self.last(features + self.merge(torch.cat(tapped, 1)))


class Network(nn.Module):
    def __init__(self, scale: int, features: int, blocks: int, residual: bool) -> None:
        super().__init__()
        self.scale, self.residual = scale, residual
        self.head = _convolution(1, features, (3, 3, 3))
        self.blocks = nn.ModuleList(Block(features) for _ in range(blocks))
        self.upsampler = weight_norm(
            nn.ConvTranspose3d(features, features, (3, scale + 2, scale + 2), (1, scale, scale), 1)
        )
        self.tail = _convolution(features, 1, (3, 3, 3))
        if residual:
            nn.init.constant_(self.tail.get_parameter("parametrizations.weight.original0"), 0.05)
            nn.init.zeros_(self.tail.get_parameter("bias"))

    def forward(self, coarse: Tensor) -> Tensor:
        mean = coarse.mean((2, 3), keepdim=True)
        if not self.residual:
            return self._enlarge(coarse - mean) + mean
        contrast = coarse.std((2, 3), keepdim=True, correction=0) + 1e-2
        unit = (coarse - mean) / contrast
        # Treating dark as it treats bright cancels what holds only for lit objects on a black ground.
        detail = self._enlarge(unit) if self.training else (self._enlarge(unit) - self._enlarge(-unit)) / 2
        return cubic(coarse, self.scale) + contrast * detail

    def _enlarge(self, centred: Tensor) -> Tensor:
        features = start = self.head(centred[:, None]).contiguous(memory_format=torch.channels_last_3d)
        for block in self.blocks:
            features = block(features) + start
        return self.tail(self.upsampler(features))[:, 0]
