"""The inputs behind `tests/released/version-1`, all synthetic. The first release made that folder from them."""

import numpy as np
import torch
from synthetic import mixed_scene, observe

from fresco_bench import Context

SCENE = mixed_scene(16, 16, 6)
PAIR = observe(SCENE, SCENE, msi_bands=3)
TINY_NETWORK = {"features": 2, "steps": 3, "patch": 4}


def descend(resumable, checkpoint, before_step=lambda step: None):
    """Six steps of Adam towards random targets. Returns the weights, and the steps that were taken."""
    torch.manual_seed(0)
    model, rng, taken = torch.nn.Linear(2, 1), np.random.default_rng(0), []
    adam = torch.optim.Adam(model.parameters(), 0.1)
    with resumable(Context(), checkpoint, {"model": model, "adam": adam, "rng": rng}, "Training", 6) as steps:
        for step in steps:
            before_step(step)
            adam.zero_grad()
            ((model(torch.ones(2)) - rng.normal()) ** 2).backward()
            adam.step()
            taken.append(step)
    return model.weight.detach().numpy(), taken
