"""Yokoya, Yairi and Iwasaki, IEEE TGRS 2012."""

from pydantic import Field

from fresco_bench import options
from fresco_bench.context import Context
from fresco_bench.fusion import Fusion
from fresco_bench.hookspecs import Register, hookimpl
from fresco_bench.pair import Pair
from fresco_bench.plugin import Method


class Cnmf(Method):
    """Coupled non-negative matrix factorisation, for aligned pairs."""

    name = "cnmf"
    tasks = ("msr",)
    alignment = "assumed"

    class Options(options.Options):
        endmembers: int = Field(30, ge=1)
        """The fewest endmembers. The virtual dimensionality of the HSI may raise it."""
        steps: int = Field(200, ge=1)
        """Most multiplicative updates in each loop."""
        cycles: int = Field(1, ge=1)
        """Most rounds of unmixing the MSI and then the HSI."""

    def fuse(self, pair: Pair, context: Context) -> Fusion:
        from fresco_baselines.cnmf.algorithm import fuse

        return fuse(pair, self.options, context)


@hookimpl
def register_methods(register: Register) -> None:
    register(Cnmf)
