"""Muon (Jordan et al. 2024) for convolutions, which torch's own does not take."""

from collections.abc import Iterable

import torch
from torch import Tensor

NEWTON_SCHULZ = 3.4445, -4.7750, 2.0315
"""Five rounds of X = a X + (b G + c G G) X, with G = X X', bring every singular value near 1."""
MOMENTUM = 0.95


class Muon(torch.optim.Optimizer):
    """Nesterov momentum whose step is made orthogonal, so that weak directions learn as fast as strong ones."""

    def __init__(self, parameters: Iterable[Tensor], rate: float, weight_decay: float) -> None:
        super().__init__(parameters, {"lr": rate, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        a, b, c = NEWTON_SCHULZ
        for group in self.param_groups:
            for weight in group["params"]:
                momentum = self.state[weight].setdefault("momentum", torch.zeros_like(weight))
                momentum.lerp_(weight.grad, 1 - MOMENTUM)
                update = weight.grad.lerp(momentum, MOMENTUM).flatten(1)
                update = update / (update.norm() + 1e-12)
                for _ in range(5):
                    gram = update @ update.T
                    update = a * update + (b * gram + c * gram @ gram) @ update
                weight.mul_(1 - group["lr"] * group["weight_decay"])
                weight.sub_(update.reshape(weight.shape), alpha=group["lr"])
