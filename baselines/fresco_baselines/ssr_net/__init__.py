"""Zhang, Huang, Wang and Li, IEEE TGRS 2021."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import Field

from fresco_bench.context import Context
from fresco_bench.hookspecs import Register, hookimpl
from fresco_bench.plugin_host.fusion_network import FusionNetwork, NetworkOptions
from fresco_bench.plugin_host.simulator import PatchPairs, Sensors
from fresco_bench.scene import Scene

if TYPE_CHECKING:
    from torch import Tensor, nn

_START_PIXELS = 250_000
"""For the fitted start. More see more materials, and take longer."""


class SsrNet(FusionNetwork):
    """Three convolutions, supervised by spatial and spectral edges, for co-registered pairs."""

    name = "ssr-net"
    training_options = ("anneal", "fitted_start")
    paper: ClassVar[dict[str, Any]] = {
        **{"steps": 10_000, "batch": 1, "patch": 128},
        **{"anneal": False, "fitted_start": False},
    }

    class Options(NetworkOptions):
        steps: int = Field(2000, ge=1)
        """Training steps."""
        patch: int = Field(32, ge=2)
        """The side of a training patch in MSI pixels."""
        learning_rate: float = Field(1e-4, gt=0)
        """Adam's first rate."""
        anneal: bool = True
        """Lower the rate along half a cosine."""
        fitted_start: bool = True
        """Start from a least-squares fit of the first layer, which a short training would not reach."""

    def build(self, sensors: Sensors) -> "nn.Module":
        from fresco_baselines.ssr_net._network import Network

        return Network(sensors)

    def fit(
        self, network: Any, scenes: Sequence[Scene], scale: int, checkpoint: Path, context: Context
    ) -> None:
        if self.options.fitted_start:
            patches, rng = (
                PatchPairs(scenes, self._simulator(context), scale, self.options.patch),
                context.rng(),
            )
            network.start_from(
                patches.draw(1, rng) for _ in range(1 + _START_PIXELS // self.options.patch**2)
            )
        super().fit(network, scenes, scale, checkpoint, context)

    def loss(self, network: Any, hsi: "Tensor", msi: "Tensor", reference: "Tensor") -> "Tensor":
        from fresco_baselines.ssr_net._network import loss

        spatial, spectral = network.stages(hsi, msi)
        return loss(spatial, spectral, reference)

    def rate(self, done: float) -> float:
        return super().rate(done) if self.options.anneal else self.options.learning_rate


@hookimpl
def register_methods(register: Register) -> None:
    register(SsrNet)
