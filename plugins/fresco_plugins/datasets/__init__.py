"""Scenes to benchmark on, and the published protocols that use them."""

from fresco_bench.hookspecs import Register, hookimpl
from fresco_plugins.datasets.cave import Cave
from fresco_plugins.datasets.indian_pines import IndianPines, IndianPinesLarge
from fresco_plugins.datasets.pavia import Pavia
from fresco_plugins.datasets.protocols import PROTOCOLS
from fresco_plugins.datasets.real_pairs import Berlin, Hysu, Neon, Paris
from fresco_plugins.datasets.terrain import Terrain, TerrainSim
from fresco_plugins.datasets.unmixing_scenes import JasperRidge, Samson


@hookimpl
def register_datasets(register: Register) -> None:
    scenes = IndianPines, IndianPinesLarge, Pavia, Terrain, TerrainSim, JasperRidge, Samson, Cave
    for dataset in (*scenes, Neon, Paris, Berlin, Hysu):
        register(dataset)


@hookimpl
def register_protocols(register: Register) -> None:
    for protocol in PROTOCOLS:
        register(protocol)
