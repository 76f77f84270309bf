"""Encode each fine pixel from both images, decode it linearly, and compare its two degradations with them."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from fresco_baselines.alignment import assumed_reduction, same_area, with_fitted_response
from fresco_baselines.miae import Miae
from fresco_bench.context import Context
from fresco_bench.errors import DivergedError
from fresco_bench.fusion import Fusion
from fresco_bench.lazy import LazyImage, strips
from fresco_bench.ops.blur import fit_blur
from fresco_bench.ops.resample import enlarge, sampling_matrix
from fresco_bench.pair import Pair

PATCH = 5
"""Its side in HSI pixels. The blur reaches into the outer ring, so the HSI is compared inside that."""
STEADY_SHARE = 0.1
"""Of the steps, before the rate starts to fall."""


class Autoencoder(nn.Module):
    """s_1 = f(y, z) and s_(k+1) = f_k(g_k(s_k), y, z), where y and z embed the HSI's and the MSI's pixel."""

    def __init__(self, hsi_bands: int, msi_bands: int, width: int, stages: int) -> None:
        super().__init__()
        # Being affine, this layer can come before the enlargement, where it costs less.
        self.project = _affine(hsi_bands, width)
        self.hsi, self.msi = _affine(width, width), _affine(msi_bands, width)
        self.first = _affine(2 * width, width)
        self.carries = nn.ModuleList(_affine(width, width) for _ in range(stages - 1))
        self.merges = nn.ModuleList(_affine(3 * width, width) for _ in range(stages - 1))
        self.endmembers = nn.Parameter(torch.full((width, hsi_bands), 1 / width))

    def forward(self, projected: Tensor, msi: Tensor) -> Tensor:
        """The abundances."""
        embedded = [_leaky(self.hsi(_leaky(projected))), _leaky(self.msi(msi))]
        state = _leaky(self.first(torch.cat(embedded, -1)))
        for carry, merge in zip(self.carries, self.merges, strict=True):
            state = _leaky(merge(torch.cat([_leaky(carry(state)), *embedded], -1)))
        return state.clamp(0, 1)


def fuse(given: Pair, options: Miae.Options, context: Context) -> Fusion:
    pair = with_fitted_response(same_area(given, Miae.name))
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(context.seed)
        model = Autoencoder(pair.hsi.shape[2], pair.msi.shape[2], options.endmembers, options.stages)
    _train(model.to(context.device), pair, options, context)

    with torch.no_grad():
        projected = model.project(_tensor(pair.hsi, context)).cpu().numpy()
        fine = enlarge(projected, pair.scale, pair.grid_offset, pair.hsr_shape, "linear")
        parts = [
            model(_tensor(strip, context), _tensor(pair.msi[rows], context)).cpu().numpy()
            for rows, strip in strips(fine)
        ]
    rows, columns = given.msi_valid.shape
    endmembers = model.endmembers.detach().cpu().numpy()
    return Fusion(LazyImage.from_factors(np.concatenate(parts)[:rows, :columns], endmembers))


def _train(model: Autoencoder, pair: Pair, options: Miae.Options, context: Context) -> None:
    """Minimise |H - down(Z)|_1 + |M - Z P'|_1 over random patches."""
    scale, rng = int(pair.scale), context.rng()
    down, across, up = (_tensor(matrix, context) for matrix in _patch_operators(pair))
    response = _tensor(pair.response, context)
    batch = max(1, options.batch_pixels // (PATCH * scale) ** 2)
    centres = np.argwhere(pair.hsi_valid)
    adam = torch.optim.Adam(model.parameters(), fused=True)
    for step in context.steps("Training", options.steps):
        corners = rng.choice(centres, batch) - PATCH // 2
        hsi, hsi_counts = _patches(pair.hsi, pair.hsi_valid, corners - 1, PATCH + 2, context)
        msi, msi_counts = _patches(pair.msi, pair.msi_valid, scale * corners, scale * PATCH, context)
        abundances = model(_separable(up, up, model.project(hsi)), msi)
        hsi_error = _separable(down, across, abundances) @ model.endmembers - hsi[:, 2:-2, 2:-2]
        msi_error = abundances @ (model.endmembers @ response.T) - msi
        # Each image counts by its number of pixels, although a patch compares fewer of the HSI's.
        loss = (hsi_error.abs().sum(-1) * hsi_counts[:, 2:-2, 2:-2]).mean()
        loss = loss + scale**2 * (msi_error.abs().sum(-1) * msi_counts).mean()

        remaining = (1 - step / options.steps) / (1 - STEADY_SHARE)
        adam.param_groups[0]["lr"] = options.learning_rate * min(1, remaining)
        adam.zero_grad()
        loss.backward()
        adam.step()
        with torch.no_grad():
            model.endmembers.clamp_(0, 1)
        if step % 50 == 0:
            if not loss.isfinite():
                raise DivergedError(f"{Miae.name} diverged by step {step}. Lower learning_rate.")
            context.log(step, loss=loss.item())


def _patch_operators(pair: Pair) -> list[np.ndarray]:
    """The estimated blur down and across, to a patch's inner pixels; and the enlargement from its surround."""
    start, side = assumed_reduction(pair), PATCH * int(pair.scale)
    blur = fit_blur(pair.msi, pair.hsi @ pair.response.T, pair.hsi_valid, start)
    reduction = replace(start, blur=blur, coarse_shape=(PATCH, PATCH), fine_shape=(side, side))
    up = sampling_matrix(1 + (np.arange(side) - pair.grid_offset) / pair.scale, PATCH + 2, "linear")
    return [*(matrix.toarray()[1:-1] for matrix in reduction.matrices), up.toarray()]


def _patches(
    image: np.ndarray, valid: np.ndarray, corners: np.ndarray, side: int, context: Context
) -> tuple[Tensor, Tensor]:
    """Square patches, which repeat the image's edge, and which of their pixels count."""
    rows, columns = corners[:, :1, None] + np.arange(side)[:, None], corners[:, 1:, None] + np.arange(side)
    nearest = np.clip(rows, 0, len(valid) - 1), np.clip(columns, 0, valid.shape[1] - 1)
    counts = valid[nearest] & (rows == nearest[0]) & (columns == nearest[1])
    return _tensor(image[nearest], context), _tensor(counts, context)


def _separable(down: Tensor, across: Tensor, patches: Tensor) -> Tensor:
    return across @ (down @ patches.flatten(2)).unflatten(2, patches.shape[2:])


def _tensor(array: np.ndarray, context: Context) -> Tensor:
    return torch.tensor(np.asarray(array, np.float32), device=context.device)


def _leaky(values: Tensor) -> Tensor:
    return functional.leaky_relu(values, 0.2)


def _affine(inputs: int, outputs: int) -> nn.Linear:
    layer = nn.Linear(inputs, outputs)
    nn.init.trunc_normal_(layer.weight, std=inputs**-0.5)
    nn.init.zeros_(layer.bias)
    return layer
