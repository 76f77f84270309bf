"""Pavia University, by Paolo Gamba of the University of Pavia."""

from pathlib import Path

import numpy as np

from fresco_bench.cube import Cube
from fresco_bench.scene import Window
from fresco_bench.system.downloads import PublicFile
from fresco_plugins.datasets.published import PublishedScene


class Pavia(PublishedScene):
    """Pavia University: ROSIS, 610x340x103, with the paper's windows."""

    name = "pavia"
    file = PublicFile(
        "pavia/PaviaU.mat",
        (
            "https://huggingface.co/datasets/danaroth/pavia/resolve/main/PaviaU.mat",
            "https://github.com/gokriznastic/HybridSN/raw/master/data/PaviaU.mat",
            "https://www.ehu.eus/ccwintco/uploads/e/ee/PaviaU.mat",
        ),
        sha256="28447fa87f7a5797845e9a189c0da85e23b1d06a4ba7361e5ff44efbf834d2fb",
    )
    windows = Window(0, 19, 300, 300, 90), Window(100, 0, 300, 300)
    materials = 4
    rgb_bands = 52, 30, 7

    def read(self, path: Path) -> Cube:
        return Cube(self.read_shaped(path, (610, 340, 103)).data, np.linspace(430, 860, 103))
