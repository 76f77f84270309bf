"""Simoes, Bioucas-Dias, Almeida and Chanussot, IEEE TGRS 2015."""

from pydantic import Field

from fresco_bench import options
from fresco_bench.context import Context
from fresco_bench.fusion import Fusion
from fresco_bench.hookspecs import Register, hookimpl
from fresco_bench.pair import Pair
from fresco_bench.plugin import Method


class HySure(Method):
    """Subspace fusion with vector total variation, for aligned pairs."""

    name = "hysure"
    tasks = ("msr",)
    alignment = "assumed"

    class Options(options.Options):
        rank: int = Field(10, ge=1)
        """The dimension of the spectral subspace."""
        msi_weight: float = Field(1, gt=0)
        """Weight of the fit to the MSI."""
        total_variation: float = Field(5e-4, ge=0)
        """Weight of the vector total variation."""
        blur_smoothness: float = Field(10, gt=0)
        """Weight of the differences between taps of the estimated blur."""
        steps: int = Field(200, ge=1)
        """ADMM iterations."""

    def fuse(self, pair: Pair, context: Context) -> Fusion:
        from fresco_baselines.hysure.algorithm import fuse

        return fuse(pair, self.options, context)


@hookimpl
def register_methods(register: Register) -> None:
    register(HySure)
