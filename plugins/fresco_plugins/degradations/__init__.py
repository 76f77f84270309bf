"""Sensor models that turn a scene into an HSI and an MSI."""

from fresco_bench.hookspecs import Register, hookimpl
from fresco_plugins.degradations.spatial import Bicubic, Box, Gaussian, Mtf, Nearest, Uniform
from fresco_plugins.degradations.spectral import Blocks, Curves, NikonD700, Sensor


@hookimpl
def register_degradations(register: Register) -> None:
    for degradation in (Gaussian, Nearest, Uniform, Box, Mtf, Bicubic, Blocks, Sensor, Curves, NikonD700):
        register(degradation)
