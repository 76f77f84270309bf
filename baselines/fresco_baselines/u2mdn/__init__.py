"""Qu, Qi, Kwan, Yokoya and Chanussot, IEEE TGRS 2021."""

from typing import Any, ClassVar

from pydantic import Field

from fresco_bench import options
from fresco_bench.context import Context
from fresco_bench.fusion import Fusion
from fresco_bench.hookspecs import Register, hookimpl
from fresco_bench.pair import Pair
from fresco_bench.plugin import Method


class U2mdn(Method):
    """A Dirichlet autoencoder shared by both images, which works pixel by pixel."""

    name = "u2mdn"
    tasks = ("msr",)
    paper: ClassVar[dict[str, Any]] = {"steps": 5000, "batch": 0, "learning_rate": 1e-3, "anneal": False}

    class Options(options.Options):
        components: int = Field(35, ge=2)
        """Pieces of the stick, c."""
        first_width: int = Field(8, ge=1)
        """The width of the first hidden layer. The authors advise 3, with 15 components, for 31 bands."""
        steps: int = Field(2500, ge=1)
        """Iterations, each with a step on either image."""
        batch: int = Field(512, ge=0)
        """Pixels of each image per step. 0 takes all."""
        learning_rate: float = Field(5e-3, gt=0)
        """The rate of both Adam optimisers."""
        anneal: bool = True
        """Let the rate fall linearly to 0, which small batches need."""

    def fuse(self, pair: Pair, context: Context) -> Fusion:
        from fresco_baselines.u2mdn.algorithm import fuse

        return fuse(pair, self.options, context)


@hookimpl
def register_methods(register: Register) -> None:
    register(U2mdn)
