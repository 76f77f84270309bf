"""Providers' products. Every command imports these modules, so each imports rasterio or h5py on use."""

from fresco_bench import Register, hookimpl
from fresco_plugins.readers._acolite import Acolite
from fresco_plugins.readers._snap import Snap
from fresco_plugins.readers._stac_item import StacItem
from fresco_plugins.readers.aviris3 import Aviris3
from fresco_plugins.readers.dlr import Desis, Enmap
from fresco_plugins.readers.emit import Emit
from fresco_plugins.readers.hls import Hls
from fresco_plugins.readers.hyperion import Hyperion
from fresco_plugins.readers.landsat import Landsat
from fresco_plugins.readers.neon import Neon
from fresco_plugins.readers.pace import Pace
from fresco_plugins.readers.prisma import Prisma
from fresco_plugins.readers.sentinel2 import Sentinel2
from fresco_plugins.readers.tanager import Tanager


@hookimpl
def register_readers(register: Register) -> None:
    for reader in (
        StacItem,  # Asked last, so that a product that lies beside its item is read from there.
        Enmap,
        Desis,
        Prisma,
        Emit,
        Aviris3,
        Tanager,
        Pace,
        Neon,
        Hyperion,
        Sentinel2,
        Landsat,
        Hls,
        Snap,
        Acolite,
    ):
        register(reader)
