"""Zhou, Rangarajan and Gader, IEEE TGRS 2020."""

from typing import Any, ClassVar

from pydantic import Field

from fresco_bench import options
from fresco_bench.context import Context
from fresco_bench.fusion import Fusion
from fresco_bench.hookspecs import Register, hookimpl
from fresco_bench.pair import Pair
from fresco_bench.plugin import Method


class Iarf(Method):
    """Rigid and then dense registration, and fusion on a locally linear graph."""

    name = "iarf"
    tasks = ("msr",)
    paper: ClassVar[dict[str, Any]] = {"rounds": 20, "solver_steps": 5000, "unseen_rank": 0}

    class Options(options.Options):
        rounds: int = Field(2, ge=0)
        """Most rounds of fitting the dense field and the blur."""
        radius: int = Field(15, ge=2)
        """Of the wider of the two neighbourhoods, in MSI pixels."""
        graph_weight: float = Field(1, gt=0)
        """Weight of the locally linear embedding, beta."""
        solver_steps: int = Field(200, ge=1)
        """Most conjugate-gradient steps."""
        unseen_rank: int = Field(12, ge=0)
        """Of the spectral directions that the MSI does not see, solve for this many. 0 takes all."""

    def fuse(self, pair: Pair, context: Context) -> Fusion:
        from fresco_baselines.iarf.algorithm import fuse

        return fuse(pair, self.options, context)


@hookimpl
def register_methods(register: Register) -> None:
    register(Iarf)
