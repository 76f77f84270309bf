"""A self-trained enlarger: the MSI, degraded as the HSI was, is all the paired training data it needs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch.nn import functional

from fresco_bench.context import Context
from fresco_bench.ops.blur import Blur, Reduction
from fresco_bench.ops.enlarger.examples import Examples
from fresco_bench.ops.enlarger.network import DetailNetwork
from fresco_bench.ops.enlarger.training import train
from fresco_bench.ops.filters import high_pass
from fresco_bench.ops.resample import resample

__all__ = ["Components", "Enlarger"]

COMPONENTS = 5
LARGEST_FACTOR = 6
"""Finer detail than this cannot be inferred; the rest of a larger scale is interpolated."""
TILE = 192
MARGIN = 4


@dataclass(frozen=True)
class Components:
    """The leading principal components of an image's detail, each band counting alike."""

    encoder: np.ndarray
    decoder: np.ndarray
    units: np.ndarray
    """What 1 in each component is worth, against the first."""

    @classmethod
    def of(cls, image: np.ndarray, valid: np.ndarray) -> Self:
        detail = high_pass(image, 1, valid)[valid].astype(float)
        spread = np.sqrt((detail**2).mean(0)) + 1e-6
        variances, axes = np.linalg.eigh((detail / spread).T @ (detail / spread) / len(detail))
        variances, axes = np.abs(variances[::-1][:COMPONENTS]) + 1e-6, axes[:, ::-1][:, :COMPONENTS]
        # Half-way whitening: weak components are seen, but do not drown the strong ones in their noise.
        units = np.maximum(variances / variances[0], 1e-4) ** 0.25
        sizes = units * np.sqrt(variances[0])
        return cls(
            (axes / spread[:, None] / sizes).astype("f"),
            (axes.T * spread * sizes[:, None]).astype("f"),
            units,
        )


@dataclass(frozen=True)
class Enlarger:
    """Enlarges images that have the bands of the one it was trained on."""

    network: DetailNetwork
    components: Components
    share: float
    """How much of the network's detail is used: what held-out ground bore out."""

    @classmethod
    def fit(
        cls,
        fine: np.ndarray,
        valid: np.ndarray,
        components: Components,
        scale: float,
        blurs: Sequence[Blur],
        context: Context,
        *,
        steps: int,
        width: int,
        blocks: int,
        noise: np.ndarray | None = None,
    ) -> Self:
        """Learn to undo any of `blurs`, sampling at `scale`, and noise of this deviation in each band."""
        factor = int(np.clip(round(scale), 2, LARGEST_FACTOR))
        deviations = np.zeros(fine.shape[2]) if noise is None else noise
        examples = Examples(
            fine @ components.encoder,
            valid,
            scale,
            factor,
            blurs,
            np.sqrt(deviations**2 @ components.encoder**2),
            components.units,
            context.rng(),
            context.device,
        )
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(context.seed)
            network = DetailNetwork(len(components.units), factor, width, blocks)
        network.to(context.device, memory_format=torch.channels_last)  # type: ignore[call-overload]
        return cls(network, components, train(network, examples, components.units, steps, context))

    def __call__(self, coarse: np.ndarray, grid: Reduction, wanted: np.ndarray) -> np.ndarray:
        """Enlarge onto the fine grid. Detail is added at least around the coarse pixels that are `wanted`."""
        factor, reach = self.network.factor, self.network.reach
        device = next(self.network.parameters()).device
        encoded = torch.tensor(coarse @ self.components.encoder, device=device).permute(2, 0, 1)[None]
        padded = functional.pad(encoded, [MARGIN] * 4, "replicate")
        wanted = np.pad(wanted, MARGIN, "edge")
        detail = np.zeros((wanted.shape[0] * factor, wanted.shape[1] * factor, encoded.shape[1]), np.float32)
        for row in range(0, wanted.shape[0], TILE):
            for column in range(0, wanted.shape[1], TILE):
                top, left = max(row - reach, 0), max(column - reach, 0)
                window = np.s_[top : row + TILE + reach, left : column + TILE + reach]
                if wanted[window].any():
                    tile = self.network.averaged(padded[(..., *window)])[0].permute(1, 2, 0).cpu().numpy()
                    inner = tile[(row - top) * factor :, (column - left) * factor :][
                        : TILE * factor, : TILE * factor
                    ]
                    detail[row * factor :, column * factor :][: TILE * factor, : TILE * factor] = inner
        rows, columns = (
            ((np.arange(side) - grid.offset) / grid.scale + MARGIN) * factor + (factor - 1) / 2
            for side in grid.fine_shape
        )
        enlarged = resample(detail, rows, columns, "lanczos") @ (self.share * self.components.decoder)
        enlarged += np.asarray(grid.interpolate(coarse))
        return enlarged
