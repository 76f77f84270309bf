"""Zhang, Huang, Wang and Li, IEEE TGRS 2021."""

from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import Field

from fresco_bench.hookspecs import Register, hookimpl
from fresco_bench.plugin_host.fusion_network import FusionNetwork, NetworkOptions
from fresco_bench.plugin_host.simulator import Sensors

if TYPE_CHECKING:
    from torch import Tensor, nn


class SsrNet(FusionNetwork):
    """Three convolutions, supervised by spatial and spectral edges, for co-registered pairs."""

    name = "ssr-net"
    training_options = ("anneal", "identity_start")
    paper: ClassVar[dict[str, Any]] = {
        **{"steps": 10_000, "batch": 1, "patch": 128, "learning_rate": 1e-4},
        **{"anneal": False, "identity_start": False},
    }

    class Options(NetworkOptions):
        steps: int = Field(3000, ge=1)
        """Training steps."""
        patch: int = Field(32, ge=2)
        """The side of a training patch in MSI pixels."""
        learning_rate: float = Field(3e-3, gt=0)
        """Adam's first rate."""
        anneal: bool = True
        """Lower the rate along half a cosine."""
        identity_start: bool = True
        """Start by passing the input through, which a short training cannot learn from random weights."""

    def build(self, sensors: Sensors) -> "nn.Module":
        from fresco_baselines.ssr_net._network import Network

        return Network(sensors, self.options.identity_start)

    def loss(self, network: Any, hsi: "Tensor", msi: "Tensor", reference: "Tensor") -> "Tensor":
        from fresco_baselines.ssr_net._network import loss

        spatial, spectral = network.stages(hsi, msi)
        return loss(spatial, spectral, reference)

    def rate(self, done: float) -> float:
        return super().rate(done) if self.options.anneal else self.options.learning_rate


@hookimpl
def register_methods(register: Register) -> None:
    register(SsrNet)
