"""Paired training patches, cut from a fine image at random poses and degraded as the HSI was."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from fresco_bench.ops.blur import USUAL_SIGMA, Blur, Reduction
from fresco_bench.ops.filters import high_pass, smooth
from fresco_bench.ops.resample import sampling_matrix

PATCH = 14
"""The side of a patch in coarse pixels."""
ZOOM = (0.8, 2.0)
"""Mostly shrinking, which packs more of the scene's edges into a patch."""
STRETCH = 0.15
LEAKAGE = 0.2
NEGATIVE_SHARE = 0.25
"""These three vary the patches. More keeps one image from being learned by heart, and resembles it less."""
PLAIN_APPEAL = 0.1
"""How often featureless ground is drawn, against ground of average detail."""
ALIASED = 1.2
"""An image that is read in larger steps than this is smoothed first."""


class Examples:
    """Draws `(coarse patches, the detail that cubic enlargement misses, its weight)` on a centred grid."""

    def __init__(
        self,
        fine: np.ndarray,
        valid: np.ndarray,
        scale: float,
        factor: int,
        blurs: Sequence[Blur],
        noise: np.ndarray,
        sizes: np.ndarray,
        rng: np.random.Generator,
        device: str,
    ) -> None:
        self.step, self.side, self.rng, self.device = scale / factor, PATCH * factor, rng, device
        self.valid, self.shape = valid, np.array(valid.shape)
        # Mixing in a stronger component must not drown a weaker one.
        self.leakage = LEAKAGE * sizes[:, None] * (sizes > 0) / (np.maximum(sizes[:, None], sizes) + 1e-12)
        self.core = functional.pad(self._tensor(np.ones([self.side - 2 * factor] * 2)), [factor] * 4)
        if self.step > ALIASED:
            fine = smooth(fine, USUAL_SIGMA * self.step)
        self.image = self._tensor(fine).permute(2, 0, 1)[None].contiguous()
        self.noise = self._tensor(noise)[:, None, None]
        # Featureless ground teaches nothing, so patches favour detail.
        activity = np.sqrt(smooth((high_pass(fine, factor, valid) ** 2).sum(2), 2 * scale))
        self.appeal = (activity + PLAIN_APPEAL * activity.mean() + 1e-12) * valid
        self.restrict(valid)
        offset = (factor - 1) / 2
        grids = (PATCH, PATCH), (self.side, self.side)
        reductions = [
            Reduction(Blur(b.distances / self.step, b.weights), factor, offset, *grids) for b in blurs
        ]
        # Both axes share their mean blur, because the result is averaged over turns.
        self.reducers = self._tensor(
            np.mean([[axis.toarray() for axis in r.matrices] for r in reductions], 1)
        )
        self.enlarger = self._tensor(
            sampling_matrix((np.arange(self.side) - offset) / factor, PATCH).toarray()
        )

    def restrict(self, allowed: np.ndarray) -> None:
        """From now on, learn only from these pixels."""
        self.allowed = self._tensor(allowed)[None, None]
        self.cumulative = np.cumsum(self.appeal * allowed, dtype=float)

    def draw(self, count: int) -> tuple[Tensor, Tensor, Tensor]:
        rng = self.rng
        picks = np.searchsorted(self.cumulative, rng.random(count) * self.cumulative[-1])
        centres = np.column_stack(np.unravel_index(picks, tuple(self.shape))) + rng.uniform(
            -0.5, 0.5, (count, 2)
        )
        angles, zooms = (
            rng.uniform(0, 2 * np.pi, count),
            np.exp(rng.uniform(np.log(ZOOM[0]), np.log(ZOOM[1]), count)),
        )
        cos, sin = np.cos(angles), np.sin(angles)
        linear = np.array([[cos, -sin], [sin, cos]]).transpose(2, 0, 1) * zooms[:, None, None]
        linear[:, :, 1] *= rng.choice([-1, 1], (count, 1))
        linear *= np.exp(rng.uniform(-STRETCH, STRETCH, (count, 1, 2)))
        affine = np.dstack([linear * self.step * self.side, 2 * centres + 1]) / self.shape[:, None]
        affine[:, :, 2] -= 1
        grid = functional.affine_grid(self._tensor(affine[:, ::-1]), [count, 1, self.side, self.side], False)
        grid = grid.reshape(1, -1, self.side, 2)
        patches, weights = (
            functional.grid_sample(image, grid, mode, "reflection", False)
            .reshape(-1, count, self.side, self.side)
            .transpose(0, 1)
            for image, mode in ((self.image, "bicubic"), (self.allowed, "nearest"))
        )
        components = patches.shape[1]
        # Other colours, and at times the negative, keep the network from learning the scene by heart.
        mixing = np.eye(components) + self.leakage * rng.normal(size=(count, components, components))
        mixing *= rng.choice([-1, 1], (count, 1, 1), p=[NEGATIVE_SHARE, 1 - NEGATIVE_SHARE])
        patches = torch.einsum("bij,bjyx->biyx", self._tensor(mixing), patches)
        reducers = self.reducers[rng.integers(len(self.reducers), size=count)][:, None]
        coarse = reducers @ patches @ reducers.mT
        coarse = coarse + self.noise * self._tensor(rng.normal(size=coarse.shape))
        return coarse, patches - self.enlarger @ coarse @ self.enlarger.T, weights * self.core

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.tensor(np.ascontiguousarray(array, np.float32), device=self.device)
