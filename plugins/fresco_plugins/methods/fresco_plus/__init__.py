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
    """Registration, a local regression of spectra on the MSI, and a trained enlarger where it shows nothing."""

    name = "fresco-plus"
    tasks = TASKS
    fractional_scale = True

    class Options(options.Options):
        registration: Literal["auto", "always", "never"] = "auto"
        """Whether to look for an overlap. `never` is quicker, and far less exact. The others are the same."""
        nonlinear: bool = True
        """Let spectra depend on the MSI's hue in other ways than linearly."""
        steps: int | None = Field(None, ge=0)
        """Steps that train the enlarger on the MSI. By default none, or 1,000 for a size that is not shipped."""
        width: int = Field(48, ge=1)
        """Channels of the enlarger. Only the default has shipped weights."""
        blocks: int = Field(6, ge=1)
        """Residual blocks of the enlarger. Only the default has shipped weights."""

    def fuse(self, pair: Pair, context: Context) -> Fusion:
        from fresco_plugins.methods.fresco_plus.pipeline import fuse

        return fuse(pair, self.options, context)


@hookimpl
def register_methods(register: Register) -> None:
    register(FrescoPlus)
