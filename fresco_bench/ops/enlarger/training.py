"""Training the detail network on one image."""

import numpy as np
import torch
from torch import Tensor

from fresco_bench.context import Context
from fresco_bench.errors import DivergedError
from fresco_bench.ops.enlarger.examples import Examples
from fresco_bench.ops.enlarger.network import DetailNetwork

BATCH = 8
RATE = 2e-3
BETAS = 0.9, 0.99
WEIGHT_DECAY = 0.05
WARM_UP = 0.1
"""The share of the steps over which the rate rises. It then falls to nothing."""
LOG_EVERY = 20
JUDGING_BATCH = 8 * BATCH


def train(
    network: DetailNetwork,
    examples: Examples,
    importance: np.ndarray,
    steps: int,
    context: Context,
    rate: float = RATE,
    hold_out: bool = True,
) -> float:
    """Train, and return the share of the network's detail that ground it has not seen bears out.

    With `hold_out`, a fifth of the image is kept back for half of the steps, scored, and then learned from.
    """
    everything = examples.valid
    held_out = _fifth(everything) & hold_out
    if held_out.any():
        examples.restrict(everything & ~held_out)
    optimiser = torch.optim.AdamW(network.parameters(), rate, BETAS, weight_decay=WEIGHT_DECAY, fused=True)
    component_weights = torch.tensor(importance, dtype=torch.float32, device=context.device)[:, None, None]
    share = 1.0
    for step in context.steps("Learning to enlarge", steps):
        if step == steps // 2 and held_out.any():
            examples.restrict(held_out)
            share = _borne_out(network, examples, component_weights)
            examples.restrict(everything)
        optimiser.param_groups[0]["lr"] = rate * min(
            (step + 1) / steps / WARM_UP, (1 - step / steps) / (1 - WARM_UP)
        )
        coarse, detail, weights = examples.draw(BATCH)
        errors = (((network(coarse) - detail) * component_weights) ** 2 * weights).sum(1).mean((1, 2))
        # The root keeps a few patches of high contrast from ruling the batch.
        loss = (errors + 1e-6).sqrt().mean()
        optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1)
        optimiser.step()
        if step % LOG_EVERY == 0:
            if not loss.isfinite():
                raise DivergedError(f"The enlarger diverged at step {step}. Try another --seed.")
            context.log(step, enlarger_loss=loss.item())
    return share


def _fifth(valid: np.ndarray) -> np.ndarray:
    """Scattered blocks that make up a fifth of the image; none if that would leave nothing to learn from."""
    rows, columns = (5 * np.arange(side) // side for side in valid.shape)
    held_out = ((rows[:, None] + 2 * columns) % 5 == 0) & valid
    return held_out & (valid & ~held_out).any()


@torch.no_grad()
def _borne_out(network: DetailNetwork, examples: Examples, component_weights: Tensor) -> float:
    """The least-squares gain <predicted, true> / <predicted, predicted>, between 0 and 1."""
    coarse, detail, weights = examples.draw(JUDGING_BATCH)
    weights = weights * component_weights**2
    predicted = network.averaged(coarse)
    return float(
        ((predicted * detail * weights).sum() / ((predicted**2 * weights).sum() + 1e-12)).clamp(0, 1)
    )
