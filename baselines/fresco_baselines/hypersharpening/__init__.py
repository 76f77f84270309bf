"""Pansharpening adapted to an MSI, as in Yokoya, Grohnfeldt and Chanussot, IEEE GRS Magazine 2017."""

from fresco_bench.context import Context
from fresco_bench.fusion import Fusion
from fresco_bench.hookspecs import Register, hookimpl
from fresco_bench.pair import Pair
from fresco_bench.plugin import Method


class Gsa(Method):
    """Adaptive Gram-Schmidt component substitution, for aligned pairs."""

    name = "gsa"
    tasks = ("msr",)
    alignment = "assumed"

    def fuse(self, pair: Pair, context: Context) -> Fusion:
        from fresco_baselines.hypersharpening.algorithm import gsa, sharpen

        return sharpen(pair, self.name, gsa)


class Sfim(Method):
    """Hypersharpening by smoothing-filter-based intensity modulation, for aligned pairs."""

    name = "sfim"
    tasks = ("msr",)
    alignment = "assumed"

    def fuse(self, pair: Pair, context: Context) -> Fusion:
        from fresco_baselines.hypersharpening.algorithm import sfim, sharpen

        return sharpen(pair, self.name, sfim)


class MtfGlp(Method):
    """Hypersharpening by a generalised Laplacian pyramid, for aligned pairs."""

    name = "mtf-glp"
    tasks = ("msr",)
    alignment = "assumed"

    def fuse(self, pair: Pair, context: Context) -> Fusion:
        from fresco_baselines.hypersharpening.algorithm import mtf_glp, sharpen

        return sharpen(pair, self.name, mtf_glp)


@hookimpl
def register_methods(register: Register) -> None:
    for method in (Gsa, Sfim, MtfGlp):
        register(method)
