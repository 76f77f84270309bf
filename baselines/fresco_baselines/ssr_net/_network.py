"""SSR-NET's layers and loss."""

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor, nn

from fresco_bench.plugin_host.simulator import Sensors

_FIRST_BIAS = 0.01
"""Keeps each ReLU open at the start. A larger one takes longer to unlearn."""


class Network(nn.Module):
    """With X the upsampled HSI, in which each MSI band replaces the band at its centre:

    Z_pre = relu(conv X),  Z_spat = Z_pre + relu(conv Z_pre),  Z_spec = Z_spat + relu(conv Z_spat)
    """

    def __init__(self, sensors: Sensors, identity_start: bool) -> None:
        super().__init__()
        self.sensors, bands = sensors, np.arange(sensors.hsi_bands)
        centres = sensors.response @ bands / sensors.response.sum(1)
        inserted, places = linear_sum_assignment((centres[:, None] - bands) ** 2)
        bands[places] = sensors.hsi_bands + inserted
        self.register_buffer("sources", torch.tensor(bands))
        self.inserting, self.spatial, self.spectral = layers = [
            nn.Conv2d(len(bands), len(bands), 3, padding=1) for _ in range(3)
        ]
        if identity_start:
            for layer in layers:
                nn.init.zeros_(layer.weight)
                nn.init.constant_(layer.bias, _FIRST_BIAS)  # type: ignore[arg-type]
            nn.init.dirac_(self.inserting.weight)

    def stages(self, hsi: Tensor, msi: Tensor) -> tuple[Tensor, Tensor]:
        """Z_spat and Z_spec."""
        both = torch.cat([self.sensors.upsample(hsi, "linear"), msi], 1)
        first = self.inserting(both.index_select(1, self.get_buffer("sources"))).relu()
        spatial = first + self.spatial(first).relu()
        return spatial, spatial + self.spectral(spatial).relu()

    def forward(self, hsi: Tensor, msi: Tensor) -> Tensor:
        return self.stages(hsi, msi)[1]


def loss(spatial: Tensor, spectral: Tensor, reference: Tensor) -> Tensor:
    """With E = Z - reference, D a difference along an axis and <.> the mean square:

    <E_spec> + <D_bands E_spec> + (<D_rows E_spat> + <D_columns E_spat>) / 2
    """
    early, final = spatial - reference, spectral - reference
    edges = (early.diff(dim=2).square().mean() + early.diff(dim=3).square().mean()) / 2
    return final.square().mean() + final.diff(dim=1).square().mean() + edges
