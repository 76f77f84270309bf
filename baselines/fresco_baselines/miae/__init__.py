"""Liu, Wu, Xiao and Wu, IEEE TGRS 2022."""

from typing import Any, ClassVar

from pydantic import Field

from fresco_bench import options
from fresco_bench.context import Context
from fresco_bench.fusion import Fusion
from fresco_bench.hookspecs import Register, hookimpl
from fresco_bench.pair import Pair
from fresco_bench.plugin import Method


class Miae(Method):
    """A model-inspired autoencoder, fitted to the pair itself, for aligned pairs."""

    name = "miae"
    tasks = ("msr",)
    alignment = "assumed"
    paper: ClassVar[dict[str, Any]] = {"endmembers": 80, "steps": 10_000, "batch_pixels": 40_000}

    class Options(options.Options):
        endmembers: int = Field(30, ge=1)
        """Spectra in the decoder, and the width of every layer. The authors take 30 or 80, by scene."""
        stages: int = Field(3, ge=1)
        """Unrolled steps of the encoder."""
        steps: int = Field(1500, ge=1)
        """Training steps."""
        batch_pixels: int = Field(1600, ge=1)
        """MSI pixels per step, in patches of 5 x 5 HSI pixels. A step takes at least one patch."""
        learning_rate: float = Field(5e-3, gt=0)
        """Adam's rate, which falls linearly to 0 after the first tenth of the steps."""

    def fuse(self, pair: Pair, context: Context) -> Fusion:
        from fresco_baselines.miae.algorithm import fuse

        return fuse(pair, self.options, context)


@hookimpl
def register_methods(register: Register) -> None:
    register(Miae)
