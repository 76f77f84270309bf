"""Liang, Wang, Zhang and Fu, IEEE TGRS 2023."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from pydantic import Field

from fresco_bench.context import Context
from fresco_bench.fusion import Fusion
from fresco_bench.hookspecs import Register, hookimpl
from fresco_bench.pair import Pair
from fresco_bench.plugin_host.trainable import TrainableMethod, TrainableOptions
from fresco_bench.scene import Scene

if TYPE_CHECKING:
    from torch import nn


class Tsbsr(TrainableMethod):
    """A trained single-band transformer, corrected by an unmixing network fitted to the HSI."""

    name = "tsbsr"
    tasks = ("hsr",)
    default_training_set = "cave"
    network_options = ("features", "groups", "layers", "residual")
    training_options = ("steps", "batch", "learning_rate", "noise")
    paper: ClassVar[dict[str, Any]] = {
        **{"features": 96, "groups": 4, "layers": 6, "residual": False},
        **{"steps": 1_000_000, "batch": 32, "learning_rate": 1e-4, "noise": 10 / 255},
        **{"unmixing_steps": 20_000, "unmixing_width": 64, "crop": 0},
    }

    class Options(TrainableOptions):
        features: int = Field(24, ge=6, multiple_of=6)
        """Channels of the transformer."""
        groups: int = Field(1, ge=1)
        """Residual groups of Swin layers."""
        layers: int = Field(2, ge=1)
        """Swin layers in a group."""
        residual: bool = True
        """Predict only what cubic interpolation misses, from an input of unit contrast."""
        steps: int = Field(2500, ge=1)
        """Training steps of the transformer."""
        batch: int = Field(8, ge=1)
        """Patches per step."""
        learning_rate: float = Field(2e-3, gt=0)
        """AdamW's first rate, halved after every quarter of the steps."""
        noise: float = Field(0.004, ge=0)
        """The largest deviation of the noise added to training inputs."""
        unmixing_steps: int = Field(4000, ge=0)
        """Steps of fitting the unmixing network to the HSI. 0 returns the transformer's estimate."""
        unmixing_width: int = Field(32, ge=1)
        """Channels of its first layers. It has twice as many abundances."""
        crop: int = Field(8, ge=0)
        """Each step sees a random window of this side, in HSI pixels. 0 takes the whole image."""

    def network(self, scale: int) -> "nn.Module":
        from fresco_baselines.tsbsr.swin import SwinIR

        return SwinIR(scale, **self.options.model_dump(include=set(self.network_options)))

    def fit(
        self, network: "nn.Module", scenes: Sequence[Scene], scale: int, checkpoint: Path, context: Context
    ) -> None:
        import torch

        from fresco_baselines import supervised

        options, patches = self.options, supervised.Patches.of(scenes, 16, scale, context.simulator)

        def draw(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
            coarse, fine = patches.draw(options.batch, 1, rng)
            deviations = rng.uniform(0, options.noise, (len(coarse), 1, 1, 1))
            return rng.normal(coarse, deviations).astype(np.float32), fine

        def rate(done: float) -> float:
            return options.learning_rate / 2 ** int(4 * done)

        adam = torch.optim.AdamW(network.parameters(), fused=True)
        supervised.fit(network, adam, draw, rate, options.steps, checkpoint, context)

    def fuse(self, pair: Pair, context: Context) -> Fusion:
        from fresco_baselines import supervised
        from fresco_baselines.alignment import check_size
        from fresco_baselines.tsbsr.unmixing import correct

        check_size(pair, self.name)
        network, training = self.trained_network(pair, context)
        with context.stage("hsr"):
            first = supervised.apply(network, pair, 0, context, training.get("offset"))
            sri = (
                correct(np.asarray(first), pair, self.options, context)
                if self.options.unmixing_steps
                else first
            )
        return Fusion(hsi_sri=sri, details={"training": training})


@hookimpl
def register_methods(register: Register) -> None:
    register(Tsbsr)
