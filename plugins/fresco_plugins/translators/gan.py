"""The three networks of one translation, and a step of the game that trains them."""

from copy import deepcopy
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from fresco_plugins.translators import paper_networks, small_networks
from fresco_plugins.translators.grid import PatchGrid
from fresco_plugins.translators.options import GanOptions

ADAM_BETAS = (0.5, 0.999)


class Gan:
    """An enlarger f, its inverse g, and a discriminator d with a head for each of `materials`."""

    def __init__(self, materials: int, grid: PatchGrid, options: GanOptions, seed: int, device: str) -> None:
        family: Any = paper_networks if options.networks == "paper" else small_networks
        # Built on the CPU, so that a seed gives the same start on every device.
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            networks = [family.Enlarger(grid), family.Reducer(grid), family.discriminator(materials)]
        self.enlarger, self.reducer, self.discriminator = (
            network.to(device, memory_format=torch.channels_last) for network in networks
        )
        self.averaged: nn.Module = deepcopy(self.enlarger) if options.averaging else self.enlarger
        self.options = options
        self._translating = [*self.enlarger.parameters(), *self.reducer.parameters()]
        self._translator_adam = torch.optim.Adam(self._translating, betas=ADAM_BETAS, fused=True)
        self._discriminator_adam = torch.optim.Adam(
            self.discriminator.parameters(), betas=ADAM_BETAS, fused=True
        )

    def state(self) -> dict[str, Any]:
        """All that a step changes, for a checkpoint."""
        return {
            "enlarger": self.enlarger,
            "reducer": self.reducer,
            "discriminator": self.discriminator,
            "translator_adam": self._translator_adam,
            "discriminator_adam": self._discriminator_adam,
            **({"averaged": self.averaged} if self.options.averaging else {}),
        }

    def step(self, coarse: Tensor, fine: Tensor, heads: Tensor, step: int) -> dict[str, Tensor]:
        """Learn from unpaired patches, of which the i-th are judged by head `heads[i]`. Return the losses."""
        options = self.options
        rate = options.learning_rate * min(1, 2 * (1 - step / options.steps))
        reduced = self.reducer(fine)
        enlarged, restored = self.enlarger(torch.cat([coarse, reduced])).chunk(2)

        verdict = self._judge(enlarged, heads)
        losses = {
            "adversarial": (verdict - 1).square().mean(),
            "inverse": functional.l1_loss(self.reducer(enlarged), coarse)
            + functional.l1_loss(restored, fine),
            "scale": _mean_shift(enlarged, coarse) + _mean_shift(reduced, fine),
            "discriminator": (verdict.square().mean() + (self._judge(fine, heads) - 1).square().mean()) / 2,
        }
        total = (
            losses["adversarial"]
            + options.inverse_weight * losses["inverse"]
            + options.scale_weight * losses["scale"]
        )
        # Both players move at once, so that one pass through d serves both.
        losses["discriminator"].backward(inputs=list(self.discriminator.parameters()), retain_graph=True)
        total.backward(inputs=self._translating)
        for adam in (self._translator_adam, self._discriminator_adam):
            adam.param_groups[0]["lr"] = rate
            adam.step()
            adam.zero_grad()
        if options.averaging:
            self._average(min(options.averaging, step / (step + 9)))
        return {name: loss.detach() for name, loss in losses.items()}

    def _judge(self, patches: Tensor, heads: Tensor) -> Tensor:
        return self.discriminator(patches).take_along_dim(heads.view(-1, 1, 1, 1), 1)

    @torch.no_grad()
    def _average(self, decay: float) -> None:
        for mean, latest in zip(self.averaged.parameters(), self.enlarger.parameters(), strict=True):
            mean.lerp_(latest, 1 - decay)
        for kept, current in zip(self.averaged.buffers(), self.enlarger.buffers(), strict=True):
            kept.copy_(current)


def _mean_shift(translated: Tensor, source: Tensor) -> Tensor:
    return functional.mse_loss(translated.mean((1, 2, 3)), source.mean((1, 2, 3)))
