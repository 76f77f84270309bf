"""Interpolation of each band, which does not use the MSI."""

from typing import ClassVar, Literal

from fresco_bench.context import Context
from fresco_bench.fusion import Fusion
from fresco_bench.hookspecs import Register, hookimpl
from fresco_bench.pair import Pair
from fresco_bench.plugin import Method


class Lanczos(Method):
    """Interpolation with a three-lobed windowed sinc (Duchon, 1979)."""

    name = "lanczos"
    tasks = ("hsr",)
    fractional_scale = True
    kernel: ClassVar[Literal["lanczos", "cubic"]] = "lanczos"

    def fuse(self, pair: Pair, context: Context) -> Fusion:
        from fresco_bench.ops.resample import enlarge

        return Fusion(hsi_sri=enlarge(pair.hsi, pair.scale, pair.grid_offset, pair.hsr_shape, self.kernel))


class Bicubic(Lanczos):
    """Interpolation by cubic convolution (Keys, 1981)."""

    name = "bicubic"
    kernel = "cubic"


@hookimpl
def register_methods(register: Register) -> None:
    register(Lanczos)
    register(Bicubic)
