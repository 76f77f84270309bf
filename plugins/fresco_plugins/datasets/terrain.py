"""Terrain, from the US Army's HyperCube samples, and a synthetic scene of its size."""

from pathlib import Path

import numpy as np
from pydantic import Field

from fresco_bench import options
from fresco_bench.cube import Cube
from fresco_bench.fetch import PublicFile
from fresco_bench.paths import data_folder
from fresco_bench.plugin import Dataset
from fresco_bench.scene import Scene, Window
from fresco_plugins.datasets.published import PublishedScene, cleanest_bands

ROWS, COLUMNS, BANDS = 500, 307, 75
WINDOWS = Window(0, 0, 300, 300, 90), Window(120, 0, 300, 300)


class Terrain(PublishedScene):
    """Terrain: HYDICE, 500x307, cut to 75 bands, with the paper's windows."""

    name = "terrain"
    stand_in = "terrain-sim"
    file = PublicFile(
        "terrain/Terrain_std.mat",
        (
            "https://raw.githubusercontent.com/zsyOAOA/DP-GMM-HSI/"
            "f1a9d3ed0f3e17b5231aaecf6fe95d5065691c2a/data/Terrain_std.mat",
        ),
        git_blob_sha1="2f4b29673fabf5928471f5de2a6082b6f5dba74a",
    )
    windows = WINDOWS
    materials = 5
    rgb_bands = 38, 30, 15

    def find(self) -> Path | None:
        """Terrain circulates in several forms; the pinned file goes first."""
        if (data_folder() / self.file.path).is_file():
            return None
        names = {f"terrain.{suffix}" for suffix in ("hdr", "mat", "npy", "tif")}
        files = sorted((data_folder() / "terrain").glob("*"))
        return next((file for file in files if file.name.lower() in names), None)

    def read(self, path: Path) -> Cube:
        shapes = [
            (*sides, bands) for sides in ((ROWS, COLUMNS), (COLUMNS, ROWS)) for bands in (210, 166, BANDS)
        ]
        cube = self.read_shaped(path, *shapes)
        data = np.asarray(cube.data)
        upright = data if len(data) == ROWS else data.swapaxes(0, 1)
        return cleanest_bands(Cube(upright, cube.wavelengths_nm), BANDS)


class TerrainSim(Dataset):
    """A synthetic landscape of Terrain's size: 500x307x75, five materials."""

    name = "terrain-sim"
    synthetic = True

    class Options(options.Options):
        seed: int = Field(0, ge=0)
        """Picks the landscape. It is apart from the run's seed, so that all runs see one scene."""

    def load(self) -> Scene:
        from fresco_bench.bench.scenes import build_scene
        from fresco_plugins.datasets.landscape import WAVELENGTHS_NM, landscape

        pixels = landscape((ROWS, COLUMNS), np.random.default_rng(self.options.seed))
        return build_scene(
            self.name, pixels, windows=WINDOWS, wavelengths_nm=WAVELENGTHS_NM, materials=5, synthetic=True
        )
