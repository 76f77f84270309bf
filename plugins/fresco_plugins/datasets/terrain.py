"""Terrain, from the US Army's HyperCube samples, and a synthetic scene of its size."""

import logging
from itertools import permutations
from pathlib import Path

import numpy as np
from pydantic import Field

from fresco_bench import options
from fresco_bench.cube import Cube
from fresco_bench.errors import InputError
from fresco_bench.plugin import Dataset
from fresco_bench.scene import Scene, Window
from fresco_bench.system.downloads import PublicFile
from fresco_bench.system.folders import data_folder
from fresco_plugins.datasets.published import PublishedScene, cleanest_bands

logger = logging.getLogger("fresco_bench")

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
        if self.is_known(path):
            return cleanest_bands(self._read_pinned(path), BANDS)
        shapes = [
            (*sides, bands) for sides in ((ROWS, COLUMNS), (COLUMNS, ROWS)) for bands in (210, 166, BANDS)
        ]
        cube = self.read_shaped(path, *shapes)
        data = np.asarray(cube.data)
        upright = data if len(data) == ROWS else data.swapaxes(0, 1)
        return cleanest_bands(Cube(upright, cube.wavelengths_nm), BANDS)

    def _read_pinned(self, path: Path) -> Cube:
        """Its hash vouches for it, so any order of axes and any number of bands from 75 will do."""
        from fresco_bench.io import read_cube

        data = np.asarray(read_cube(f"{path}:Ori_H", band_axis="last", keep_fill=True).data)
        upright = next(
            (
                view
                for view in map(data.transpose, permutations(range(3)))
                if view.shape[:2] == (ROWS, COLUMNS)
            ),
            None,
        )
        if upright is None or upright.shape[2] < BANDS:
            raise InputError(
                f"{path} is the pinned file and is intact, but its shape {data.shape} does not hold the paper's "
                f"{ROWS}x{COLUMNS}x{BANDS}. Give its path as --dataset to run it with windows that fit."
            )
        if np.ptp(np.nanmax(upright, (0, 1))) == 0:
            logger.warning(
                f"Every band of {path.name} has the same maximum, so it was scaled band by band. Its spectra are "
                "not physical, and its scores may differ from the paper's."
            )
        return Cube(upright)


class TerrainSim(Dataset):
    """A synthetic landscape of Terrain's size: 500x307x75, five materials."""

    name = "terrain-sim"
    synthetic = True

    class Options(options.Options):
        seed: int = Field(0, ge=0)
        """Picks the landscape. It is apart from the run's seed, so that all runs see one scene."""

    def load(self) -> Scene:
        from fresco_bench.simulation.normalising import build_scene
        from fresco_plugins.datasets.landscape import WAVELENGTHS_NM, landscape

        pixels = landscape((ROWS, COLUMNS), np.random.default_rng(self.options.seed))
        return build_scene(
            self.name, pixels, windows=WINDOWS, wavelengths_nm=WAVELENGTHS_NM, materials=5, synthetic=True
        )
