"""Ying, Shen and Cao, IEEE TGRS 2021."""

from pydantic import Field

from fresco_bench import options
from fresco_bench.context import Context
from fresco_bench.fusion import Fusion
from fresco_bench.hookspecs import Register, hookimpl
from fresco_bench.pair import Pair
from fresco_bench.plugin import Method


class UhifRim(Method):
    """Local affine registration built into the degradation operator, then a Sylvester equation."""

    name = "uhif-rim"
    tasks = ("msr",)

    class Options(options.Options):
        atoms: int = Field(6, ge=1)
        """Spectra in the dictionary."""
        msi_weight: float = Field(0.1, gt=0)
        """Weight of the fit to the MSI, eta."""
        ridge: float = Field(1e-5, gt=0)
        """Weight of the squared coefficients, gamma."""
        registration_steps: int = Field(1000, ge=0)
        """Steps on the smallest level of the pyramid. 0 takes the pair as aligned."""
        solver_steps: int = Field(20, ge=1)
        """Most conjugate-gradient steps."""

    def fuse(self, pair: Pair, context: Context) -> Fusion:
        from fresco_baselines.uhif_rim.algorithm import fuse

        return fuse(pair, self.options, context)


@hookimpl
def register_methods(register: Register) -> None:
    register(UhifRim)
