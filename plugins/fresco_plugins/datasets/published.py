"""What the datasets that come as one public file share."""

import logging
from abc import abstractmethod
from pathlib import Path
from typing import ClassVar

import numpy as np

from fresco_bench.cube import Cube
from fresco_bench.errors import InputError
from fresco_bench.plugin import Dataset
from fresco_bench.scene import Scene, Window
from fresco_bench.system.downloads import PublicFile

logger = logging.getLogger("fresco_bench")


class PublishedScene(Dataset):
    """A scene in one file. A copy other than the pinned one runs as `NAME-unverified`."""

    file: ClassVar[PublicFile]
    windows: ClassVar[tuple[Window, Window]]
    """The MSI's and the HSI's."""
    materials: ClassVar[int]
    rgb_bands: ClassVar[tuple[int, int, int] | None] = None

    @abstractmethod
    def read(self, path: Path) -> Cube:
        """The pixels and wavelengths of the bands to keep."""

    def find(self) -> Path | None:
        """A copy of the user's that `file` does not know of."""
        return None

    def is_known(self, path: Path) -> bool:
        return self.file.matches(path)

    def is_ready(self) -> bool:
        return bool(self.find() or self.file.find())

    def load(self) -> Scene:
        from fresco_bench.simulation.normalising import build_scene

        path = self.find() or self.file.fetch()
        cube = self.read(path)
        return build_scene(
            self.name if self.is_known(path) else unverified(self.name, path),
            cube.data,
            windows=self.windows,
            rgb_bands=self.rgb_bands,
            wavelengths_nm=cube.wavelengths_nm,
            materials=self.materials,
        )

    def read_shaped(self, path: Path, *shapes: tuple[int, int, int]) -> Cube:
        """Read a file that must have one of these shapes."""
        from fresco_bench.io import read_cube

        cube = read_cube(path, keep_fill=True)
        if cube.shape not in shapes:
            raise not_the_scene(self.name, path, cube.shape, " or ".join(map(str, shapes)))
        return cube


def unverified(name: str, path: Path) -> str:
    logger.warning(f"{path} is not the known copy of {name}, so it runs as {name}-unverified.")
    return f"{name}-unverified"


def not_the_scene(name: str, path: Path, shape: tuple[int, ...], expected: str) -> InputError:
    return InputError(
        f"{path} is not {name}: it has shape {shape}, not {expected}. "
        "Replace it, or give its path as --dataset to run it under its own name."
    )


def cleanest_bands(cube: Cube, count: int) -> Cube:
    """Keep the `count` bands with the highest signal-to-noise ratio, in their order.

    A band's noise is what a linear regression on all other bands leaves unexplained.
    """
    from fresco_bench.ops.masks import sample_pixels
    from fresco_bench.simulation.normalising import usable_bands

    data = np.asarray(cube.data, np.float32)
    kept = np.flatnonzero(usable_bands(data))
    if len(kept) > count:
        valid = np.asarray(np.isfinite(data)[..., kept].all(2))
        pixels = sample_pixels(data, valid, 50_000, np.random.default_rng(0))[:, kept].astype(float)
        pixels -= pixels.mean(0)
        pixels /= np.maximum(np.linalg.norm(pixels, axis=0), 1e-30)
        # The diagonal of the inverse correlation matrix is variance over residual variance.
        ratios = np.diag(np.linalg.inv(pixels.T @ pixels + 1e-10 * np.eye(len(kept))))
        kept = np.sort(kept[np.argsort(-ratios, kind="stable")[:count]])
    return Cube(data[..., kept], None if cube.wavelengths_nm is None else cube.wavelengths_nm[kept])
