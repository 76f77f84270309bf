"""SSR-NET's layers and loss."""

from collections.abc import Iterable

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor, nn

from fresco_bench.plugin_host.simulator import Batch, Sensors

_FIRST_BIAS = 0.003
"""Keeps the later ReLUs open at a fitted start. A larger one clips dark pixels in the first."""
_RIDGE = 1e-7
"""Relative to the inputs' mean power. Adjacent bands are nearly collinear."""


class Network(nn.Module):
    """With X the upsampled HSI, in which each MSI band replaces the band at its centre:

    Z_pre = relu(conv X),  Z_spat = Z_pre + relu(conv Z_pre),  Z_spec = Z_spat + relu(conv Z_spat)
    """

    def __init__(self, sensors: Sensors) -> None:
        super().__init__()
        self.sensors, bands = sensors, np.arange(sensors.hsi_bands)
        centres = sensors.response @ bands / sensors.response.sum(1)
        inserted, places = linear_sum_assignment((centres[:, None] - bands) ** 2)
        bands[places] = sensors.hsi_bands + inserted
        self.register_buffer("sources", torch.tensor(bands))
        self.inserting, self.spatial, self.spectral = (
            nn.Conv2d(len(bands), len(bands), 3, padding=1) for _ in range(3)
        )

    def mixed(self, hsi: Tensor, msi: Tensor) -> Tensor:
        """X."""
        both = torch.cat([self.sensors.upsample(hsi, "linear"), msi], 1)
        return both.index_select(1, self.get_buffer("sources"))

    @torch.no_grad()
    def start_from(self, batches: Iterable[Batch]) -> None:
        """Fit the first layer by least squares, and let the others pass it on."""
        device, gram, moments = self.inserting.weight.device, 0, 0
        for hsi, msi, reference in batches:
            mixed = self.mixed(torch.tensor(hsi, device=device), torch.tensor(msi, device=device)).cpu()
            inputs = nn.functional.unfold(mixed, 3, padding=1).transpose(0, 1).flatten(1).double().numpy()
            gram += inputs @ inputs.T
            moments += inputs @ np.moveaxis(reference, 1, 3).reshape(inputs.shape[1], -1)
        ridge = _RIDGE * (np.trace(gram) / len(inputs) or 1) * np.eye(len(inputs))
        weights = torch.tensor(np.linalg.solve(gram + ridge, moments).T, dtype=torch.float32)
        self.inserting.weight.copy_(weights.reshape(self.inserting.weight.shape))
        self.get_parameter("inserting.bias").fill_(-2 * _FIRST_BIAS)
        for name in ("spatial", "spectral"):
            self.get_parameter(f"{name}.weight").zero_()
            self.get_parameter(f"{name}.bias").fill_(_FIRST_BIAS)

    def stages(self, hsi: Tensor, msi: Tensor) -> tuple[Tensor, Tensor]:
        """Z_spat and Z_spec."""
        first = self.inserting(self.mixed(hsi, msi)).relu()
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
