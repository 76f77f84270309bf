"""Training and applying the networks that enlarge `(batch, bands, rows, columns)` images without the MSI."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor, nn
from torch.nn import functional

from fresco_bench.context import Context
from fresco_bench.errors import DivergedError, InputError
from fresco_bench.lazy import LazyImage
from fresco_bench.ops import checkpoints
from fresco_bench.ops.resample import resample, sampling_matrix
from fresco_bench.pair import Pair
from fresco_bench.plugin_host.simulator import Simulator
from fresco_bench.scene import Scene

TILE = 96
"""The side, in HSI pixels, of what a network sees at once."""


@dataclass(frozen=True)
class Patches:
    """Pairs of coarse and fine patches."""

    images: list[np.ndarray]
    corners: list[np.ndarray]
    side: int
    scale: int
    simulator: Simulator | None = None
    """Without one, a 5 x 5 Gaussian of sigma 1.7 degrades, as in FRESCO's comparison."""

    @classmethod
    def of(
        cls, scenes: Sequence[Scene], side: int, scale: int, simulator: Simulator | None = None
    ) -> "Patches":
        """Each scene is used at 1, 0.75 and 0.5 of its size. A patch holds no nodata."""
        images, corners, extent = [], [], side * scale + 4
        for scene in scenes:
            valid = np.ones(scene.data.shape[:2], bool) if scene.mask is None else scene.mask
            for step in (1, 4 / 3, 2):
                rows, columns = (np.arange(0, size - 1e-3, step) for size in valid.shape)
                kept = valid[np.ix_(rows.astype(int), columns.astype(int))]
                centres = np.argwhere(ndimage.minimum_filter(kept, extent, mode="constant"))
                if len(centres):
                    smoothed = ndimage.gaussian_filter(scene.data, 0.5 * (step - 1), axes=(0, 1))
                    images.append(resample(smoothed, rows, columns))
                    corners.append(centres - extent // 2)
        if not images:
            raise InputError(
                f"No training scene has {extent} x {extent} valid pixels. Use a larger one, or a smaller `patch`."
            )
        return cls(images, corners, side, scale, simulator)

    def draw(
        self, count: int, bands: int, rng: np.random.Generator, texture: float = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Patches of `bands` adjacent bands (0 for as many as all scenes have), turned and flipped at random."""
        bands, extent = (
            min(bands or 10**6, *(image.shape[2] for image in self.images)),
            self.side * self.scale + 4,
        )
        patches = []
        for index in rng.integers(len(self.images), size=count):
            image, (row, column) = self.images[index], rng.choice(self.corners[index])
            first = rng.integers(image.shape[2] - bands + 1)
            patch = np.rot90(
                image[row : row + extent, column : column + extent, first : first + bands],
                int(rng.integers(4)),
            )
            patches.append(np.moveaxis(patch[:: rng.choice([-1, 1])], 2, 0))
        fine, sampled = np.stack(patches), slice(2 + self.scale // 2, -2, self.scale)
        if texture:
            # Indoor scenes are smoother than land, and their bands more alike.
            levels = texture * rng.random((count, bands, 1, 1)) * fine.std((2, 3), keepdims=True)
            fine += levels * rng.standard_normal(fine.shape, np.float32)
        if self.simulator and self.simulator.facts()["spatial"] != {"name": "gaussian", "options": {}}:
            fine = fine[..., 2:-2, 2:-2]
            coarse = [self.simulator.spatial.apply(np.moveaxis(patch, 0, 2), self.scale) for patch in fine]
            return np.moveaxis(np.array(coarse, np.float32), 3, 1), fine
        return ndimage.gaussian_filter(fine, 1.7, radius=2, axes=(2, 3))[..., sampled, sampled], fine[
            ..., 2:-2, 2:-2
        ]


def cubic(coarse: Tensor, scale: int) -> Tensor:
    """Interpolate onto the grid of the training patches."""
    down, across = (
        coarse.new_tensor(sampling_matrix((np.arange(size * scale) - scale // 2) / scale, size).toarray())
        for size in coarse.shape[-2:]
    )
    return down @ coarse @ across.T


def fit(
    network: nn.Module,
    optimiser: torch.optim.Optimizer,
    draw: Callable[[np.random.Generator], tuple[np.ndarray, np.ndarray]],
    rate: Callable[[float], float],
    steps: int,
    checkpoint: Path,
    context: Context,
) -> None:
    """Minimise the mean absolute error. `rate` takes the share of the steps that is done."""
    rng = context.rng()
    parts = {"network": network, "optimiser": optimiser, "rng": rng}
    with checkpoints.resumable(context, checkpoint, parts, "Training", steps) as remaining:
        for step in remaining:
            torch.manual_seed(int(rng.integers(2**32)))  # So that stochastic depth resumes alike.
            coarse, fine = (
                torch.tensor(np.ascontiguousarray(part), device=context.device) for part in draw(rng)
            )
            optimiser.param_groups[0]["lr"] = rate(step / steps)
            optimiser.zero_grad()
            loss = functional.l1_loss(network(coarse), fine)
            loss.backward()
            optimiser.step()
            if step % 20 == 0:
                if not loss.isfinite():
                    raise DivergedError(f"Training diverged by step {step}. Lower learning_rate.")
                context.log(step, training_loss=loss.item())


@torch.no_grad()
def apply(
    network: nn.Module, pair: Pair, band_reach: int, context: Context, offset: float | None = None
) -> LazyImage:
    """Enlarge the HSI in overlapping blocks, and move the result from the training grid to the pair's.

    `offset` is that of the training grid, by default `scale // 2`.
    """
    scale, (rows, columns, bands) = int(pair.scale), pair.hsi.shape
    fine = np.empty((*pair.hsr_shape, bands), np.float32)
    blocks = [
        (down, across, along)
        for down in _blocks(rows, TILE, 12)
        for across in _blocks(columns, TILE, 12)
        for along in _blocks(bands, max(16, 6 * band_reach), band_reach)
    ]
    for index in context.steps("Enlarging", len(blocks)):
        read, kept, placed = zip(*blocks[index], strict=True)
        coarse = torch.tensor(pair.hsi[read], device=context.device).permute(2, 0, 1)[None]
        block = network(coarse)[0].permute(1, 2, 0).cpu().numpy()
        fine[_finer(placed, scale)] = block[_finer(kept, scale)]
    shift = (scale // 2 if offset is None else offset) - pair.grid_offset
    down, across = (np.arange(side) + shift for side in pair.hsr_shape)
    return LazyImage(
        (len(down), len(across), bands), lambda start, stop: resample(fine, down[start:stop], across)
    )


def _blocks(size: int, length: int, margin: int) -> list[tuple[slice, slice, slice]]:
    """For each block along an axis: what to read, what of that to keep, and where that belongs."""
    blocks = []
    for start in range(0, size, length):
        stop, first = min(start + length, size), max(start - margin, 0)
        blocks.append((slice(first, stop + margin), slice(start - first, stop - first), slice(start, stop)))
    return blocks


def _finer(window: tuple[slice, ...], scale: int) -> tuple[slice, ...]:
    return *(slice(part.start * scale, part.stop * scale) for part in window[:2]), window[2]
