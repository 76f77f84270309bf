"""Unmixers: both images of a pair as mixtures of the same materials."""

from fresco_bench.hookspecs import Register, hookimpl
from fresco_plugins.unmixers.coupled_nmf import CoupledNMF
from fresco_plugins.unmixers.ll1 import LL1


@hookimpl
def register_unmixers(register: Register) -> None:
    register(LL1)
    register(CoupledNMF)
