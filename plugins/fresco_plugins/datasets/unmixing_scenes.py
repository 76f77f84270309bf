"""Two scenes from Feiyun Zhu's collection for unmixing (arXiv:1708.05125)."""

from pathlib import Path

import numpy as np

from fresco_bench.cube import Cube
from fresco_bench.scene import Window
from fresco_bench.system.downloads import PublicFile
from fresco_plugins.datasets.published import PublishedScene

SOURCE = (
    "https://raw.githubusercontent.com/mhaut/HSI-datasets/29efb503bdde94f620ba3873d3a56039fef18257/Unmixing"
)


class JasperRidge(PublishedScene):
    """Jasper Ridge: AVIRIS, 100x100x198; trees, water, soil and a road."""

    name = "jasper-ridge"
    file = PublicFile(
        "jasper-ridge/JasperRidge2_R198.mat",
        (f"{SOURCE}/JasperRidge2_R198.mat",),
        sha256="0e4118a6452f6044978a8ca3762fb0f791115467904936d463c4e111e56e682e",
    )
    windows = Window(0, 0, 80, 80, 90), Window(20, 8, 80, 80)
    materials = 4
    rgb_bands = 28, 15, 6

    def read(self, path: Path) -> Cube:
        channels = np.r_[3:107, 112:153, 166:219]
        return Cube(self.read_shaped(path, (100, 100, 198)).data, np.linspace(380, 2500, 224)[channels])


class Samson(PublishedScene):
    """Samson: 95x95x156, visible and near infrared; soil, trees and water."""

    name = "samson"
    file = PublicFile(
        "samson/Samson.mat",
        (f"{SOURCE}/Samson.mat",),
        sha256="4ce4b636feb6f429f8d03ac4ecc94bb97fd87d380ff25ce505765e372d6a1cd9",
    )
    windows = Window(0, 0, 76, 76, 90), Window(19, 8, 76, 76)
    materials = 3

    def read(self, path: Path) -> Cube:
        return Cube(self.read_shaped(path, (95, 95, 156)).data, np.linspace(401, 899, 156))
