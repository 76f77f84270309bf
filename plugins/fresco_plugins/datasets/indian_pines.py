"""AVIRIS over Indian Pine, 12 June 1992 (Baumgardner, Biehl and Landgrebe, doi:10.4231/R7RX991C)."""

import shutil
import tempfile
import zipfile
import zlib
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from fresco_bench.cube import Cube
from fresco_bench.errors import InputError, UnavailableError
from fresco_bench.plugin import Dataset
from fresco_bench.scene import Scene, Window
from fresco_bench.system.downloads import PublicFile
from fresco_plugins.datasets.published import PublishedScene, cleanest_bands, not_the_scene

WATER_BANDS = np.r_[103:108, 149:163, 219]
SMALLEST_LINE = 600, 1000
"""The rows and columns that the paper's windows need."""
SPECTROMETERS = (
    (31, (400.02, 547.60, 696.50)),
    (63, (686.91, 985.27, 1282.55)),
    (63, (1273.00, 1581.30, 1888.28)),
    (63, (1883.24, 2192.37, 2498.96)),
)
"""The number of bands of each, with its first, middle and last centre in nanometres."""


def wavelengths_nm() -> np.ndarray:
    """The centres of the 200 bands outside water absorption: a parabola for each spectrometer."""
    parts = [
        np.polyval(np.polyfit([0, 1, 2], nm, 2), np.linspace(0, 2, bands)) for bands, nm in SPECTROMETERS
    ]
    return np.delete(np.concatenate(parts), WATER_BANDS).round(2)


class IndianPines(Dataset):
    """Indian Pines: AVIRIS, 145x145x200; farmland. It comes with the installation."""

    name = "indian-pines"

    def load(self) -> Scene:
        from fresco_bench.simulation.normalising import build_scene

        # Read in place, because importing tensorly takes longer than the rest of loading.
        package = find_spec("tensorly")
        path = Path(getattr(package, "origin", "")).parent / "datasets/data/Indian_pines_corrected.npy"
        if not path.is_file():
            raise UnavailableError(
                "Indian Pines comes with TensorLy, which is missing or incomplete. Run: pip install tensorly"
            )
        return build_scene(
            self.name,
            np.load(path),
            windows=(Window(0, 0, 112, 112, 90), Window(32, 8, 112, 112)),
            rgb_bands=(28, 17, 8),
            wavelengths_nm=wavelengths_nm(),
            materials=4,
        )


class IndianPinesLarge(PublishedScene):
    """The whole east-west flight line, cut to 106 bands, with the paper's middle level of misalignment."""

    name = "indian-pines-large"
    file = PublicFile(
        "indian-pines-large/10_4231_R7RX991C.zip",
        ("https://purr.purdue.edu/publications/1947/serve/1?render=archive",),
    )
    line = PublicFile("indian-pines-large/19920612_AVIRIS_IndianPine_EW-line_R.tif")
    windows = Window(100, 200, 400, 400), Window(100, 300, 400, 400, -45)
    materials = 4

    def find(self) -> Path | None:
        return self.line.find()

    def load(self) -> Scene:
        if not self.find():
            self._unpack(self.file.fetch())
        return super().load()

    def is_known(self, path: Path) -> bool:
        return True  # No checksum is published.

    def read(self, path: Path) -> Cube:
        from fresco_bench.io import read_cube

        cube = read_cube(path, keep_fill=True)
        rows, columns, bands = cube.shape
        if bands != 220 or (np.sort([rows, columns]) < SMALLEST_LINE).any():
            raise not_the_scene(self.name, path, cube.shape, "about (614, 1848, 220)")
        data = np.delete(np.asarray(cube.data), WATER_BANDS, 2)
        return cleanest_bands(Cube(data if rows < columns else data.swapaxes(0, 1), wavelengths_nm()), 106)

    def _unpack(self, archive: Path) -> None:
        target = self.line.cached
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=target.parent) as folder:
                bundle, line = Path(folder, "bundle.zip"), Path(folder, target.name)
                nested = _extract(archive, bundle)
                if not _extract(bundle if nested else archive, line):
                    raise zipfile.BadZipFile(f"it holds no {line.name}")
                line.replace(target)
        except (OSError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(
                f"{archive} could not be unpacked into {target.parent}: {error}. "
                f"Replace it, or put {target.name} in the data folder."
            ) from None


def _extract(archive: Path, target: Path) -> bool:
    """Copy out the member that has the target's name, if there is one."""
    with zipfile.ZipFile(archive) as members:
        name = next((name for name in members.namelist() if Path(name).name == target.name), None)
        if name:
            with members.open(name) as source, target.open("wb") as copy:
                shutil.copyfileobj(source, copy)
    return name is not None
