"""The method `fresco-plus`."""

from typing import Literal

from pydantic import Field

from fresco_bench import options
from fresco_bench.context import Context
from fresco_bench.fusion import TASKS, Fusion
from fresco_bench.hookspecs import Register, hookimpl
from fresco_bench.pair import Pair
from fresco_bench.plugin import Method


class FrescoPlus(Method):
    """Spectral regression, global registration, and a self-trained enlarger where the MSI shows nothing."""

    name = "fresco-plus"
    tasks = TASKS
    fractional_scale = True

    class Options(options.Options):
        registration: Literal["auto", "always", "never"] = "auto"
        """Whether to look for an overlap. `auto` does, except for MSR alone with a known response."""
        nonlinear: bool = True
        """Let cross-validation add a kernel correction to the linear spectral regression."""
        steps: int = Field(1000, ge=0)
        """Training steps of the enlarger. With 0, what the MSI does not show is interpolated."""
        width: int = Field(48, ge=1)
        """Channels of the enlarger."""
        blocks: int = Field(4, ge=1)
        """Residual blocks of the enlarger."""

    def fuse(self, pair: Pair, context: Context) -> Fusion:
        from fresco_plugins.methods.fresco_plus.pipeline import fuse

        return fuse(pair, self.options, context)


@hookimpl
def register_methods(register: Register) -> None:
    register(FrescoPlus)
