"""Li, Wang and Li, Remote Sensing 2020."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import Field

from fresco_bench.context import Context
from fresco_bench.fusion import Fusion
from fresco_bench.hookspecs import Register, hookimpl
from fresco_bench.pair import Pair
from fresco_bench.plugin_host.trainable import TrainableMethod, TrainableOptions
from fresco_bench.scene import Scene

if TYPE_CHECKING:
    from torch import nn


class McNet(TrainableMethod):
    """A network of mixed 2-D and 3-D convolutions, trained on other scenes."""

    name = "mc-net"
    tasks = ("hsr",)
    default_training_set = "cave"
    network_options = ("features", "blocks", "residual")
    training_options = ("steps", "batch", "patch", "patch_bands", "texture", "learning_rate")
    paper: ClassVar[dict[str, Any]] = {
        **{"features": 64, "blocks": 4, "residual": False, "texture": 0},
        **{"steps": 112_500, "batch": 16, "patch": 32, "patch_bands": 0, "learning_rate": 1e-4},
    }

    class Options(TrainableOptions):
        features: int = Field(16, ge=1)
        """Channels of every layer."""
        blocks: int = Field(1, ge=1)
        """Mixed convolutional blocks."""
        residual: bool = True
        """Predict only what cubic interpolation misses, from an input of unit contrast."""
        steps: int = Field(3500, ge=1)
        """Training steps."""
        batch: int = Field(4, ge=1)
        """Patches per step."""
        patch: int = Field(12, ge=2)
        """The side of a patch in HSI pixels."""
        patch_bands: int = Field(5, ge=0)
        """Adjacent bands in a patch. 0 takes all."""
        texture: float = Field(0.3, ge=0)
        """Most white noise added to each band of a fine patch, as a share of its contrast."""
        learning_rate: float = Field(2e-3, gt=0)
        """Adam's first rate, halved after every 17.5% of the steps."""

    def network(self, scale: int) -> "nn.Module":
        from fresco_baselines.mc_net.network import Network

        return Network(scale, self.options.features, self.options.blocks, self.options.residual)

    def fit(
        self, network: "nn.Module", scenes: Sequence[Scene], scale: int, checkpoint: Path, context: Context
    ) -> None:
        import torch

        from fresco_baselines import supervised

        options, patches = (
            self.options,
            supervised.Patches.of(scenes, self.options.patch, scale, context.simulator),
        )
        supervised.fit(
            network,
            torch.optim.Adam(network.parameters(), fused=True),
            lambda rng: patches.draw(options.batch, options.patch_bands, rng, options.texture),
            lambda done: options.learning_rate / 2 ** int(done / 0.175),
            options.steps,
            checkpoint,
            context,
        )

    def fuse(self, pair: Pair, context: Context) -> Fusion:
        from fresco_baselines import supervised

        network, training = self.trained_network(pair, context)
        with context.stage("hsr"):
            sri = supervised.apply(
                network, pair, 4 * self.options.blocks + 3, context, training.get("offset")
            )
        return Fusion(hsi_sri=sri, details={"training": training})


@hookimpl
def register_methods(register: Register) -> None:
    register(McNet)
