"""Registration, then Blind STEREO (Kanatsoulis, Fu, Sidiropoulos and Ma, IEEE TSP 2018)."""

from typing import Any, ClassVar, Literal

from pydantic import Field

from fresco_bench import options
from fresco_bench.context import Context
from fresco_bench.fusion import Fusion
from fresco_bench.hookspecs import Register, hookimpl
from fresco_bench.pair import Pair
from fresco_bench.plugin import Method


class NbFusion(Method):
    """Local affine registration, then coupled CP decomposition with an unknown blur."""

    name = "nbfusion"
    tasks = ("msr",)
    paper: ClassVar[dict[str, Any]] = {"rank": 400, "start_steps": 500}

    class Options(options.Options):
        measure: Literal["ned", "ntg"] = "ned"
        """What registration minimises: the normalised edge difference, or total gradient."""
        registration_steps: int = Field(1000, ge=0)
        """Steps on the smallest level of the pyramid. 0 takes the pair as aligned."""
        rank: int = Field(300, ge=1)
        """The CP rank, F. At most a quarter of the number of HSI pixels is used."""
        start_steps: int = Field(100, ge=1)
        """Sweeps of alternating least squares on the MSI alone."""
        sweeps: int = Field(3, ge=0)
        """Sweeps over both images."""

    def fuse(self, pair: Pair, context: Context) -> Fusion:
        from fresco_baselines.nbfusion.algorithm import fuse

        return fuse(pair, self.options, context)


@hookimpl
def register_methods(register: Register) -> None:
    register(NbFusion)
