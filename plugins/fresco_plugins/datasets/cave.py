"""The CAVE multispectral images (Yasuma, Mitsunaga, Iso and Nayar, Columbia University)."""

import re
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import ClassVar

import numpy as np

from fresco_bench import options
from fresco_bench.errors import InputError, unknown
from fresco_bench.plugin import Dataset
from fresco_bench.scene import Scene, Window
from fresco_bench.system.downloads import PublicFile
from fresco_bench.system.folders import data_folder
from fresco_plugins.datasets.published import not_the_scene, unverified

DEFAULT_SCENE = "stuffed_toys"
DEFAULT_CHECKSUM = "ccaf46879df0691e0860232401898211739f7b6d1e4e9efa65f198cf1bb02e43"
"""Of the default scene's pixels. None is published for the archive."""
SHAPE = 512, 512, 31
_DHIF_TRAIN = (
    *(
        "balloons",
        "beads",
        "cd",
        "chart_and_stuffed_toy",
    ),
    *(
        "clay",
        "cloth",
        "egyptian_statue",
        "face",
    ),
    *(
        "fake_and_real_beers",
        "fake_and_real_food",
        "fake_and_real_lemon_slices",
        "fake_and_real_lemons",
    ),
    *(
        "fake_and_real_peppers",
        "fake_and_real_strawberries",
        "fake_and_real_sushi",
        "fake_and_real_tomatoes",
    ),
    *(
        "feathers",
        "flowers",
        "glass_tiles",
        "hairs",
    ),
)
_DHIF_TEST = (
    *(
        "jelly_beans",
        "oil_painting",
        "paints",
        "photo_and_face",
    ),
    *(
        "pompoms",
        "real_and_fake_apples",
        "real_and_fake_peppers",
        "sponges",
    ),
    *(
        "stuffed_toys",
        "superballs",
        "thread_spools",
        "watercolors",
    ),
)
_BDT_TEST = (
    *(
        "balloons",
        "cd",
        "chart_and_stuffed_toy",
        "clay",
    ),
    *(
        "fake_and_real_beers",
        "fake_and_real_lemon_slices",
        "fake_and_real_tomatoes",
        "feathers",
    ),
    *(
        "flowers",
        "hairs",
        "jelly_beans",
    ),
)
_BDT_TRAIN = tuple(name for name in (*_DHIF_TRAIN, *_DHIF_TEST) if name not in (*_BDT_TEST, "watercolors"))
"""The papers train on 20 of the other 21 and do not say which. Leaving out watercolors is our guess."""


class Cave(Dataset):
    """CAVE: an indoor scene, 512x512x31, 400 to 700 nm."""

    name = "cave"
    file = PublicFile(
        "cave/complete_ms_data.zip",
        ("https://cave.cs.columbia.edu/old/databases/multispectral/zip/complete_ms_data.zip",),
    )
    splits: ClassVar[dict[str, tuple[str, ...]]] = {
        "bdt-train": _BDT_TRAIN,
        "bdt-test": _BDT_TEST,
        "dhif-train": _DHIF_TRAIN,
        "dhif-test": _DHIF_TEST,
    }

    class Options(options.Options):
        scene: str = DEFAULT_SCENE
        """The name of one of the scenes, such as balloons or feathers."""
        whole: bool = False
        """Let both images show the whole scene, aligned, as most papers do."""
        full_scale: bool = False
        """Divide by the files' full scale, 65535, and not by the scene's maximum. It matters to a fixed peak."""

    def is_ready(self) -> bool:
        return bool(self.options.scene in _unpacked() or self.file.find())

    def load(self) -> Scene:
        from dataclasses import replace

        from fresco_bench.simulation.normalising import build_scene

        wanted = self.options.scene
        files = _unpacked().get(wanted)
        source = files[0].parent if files else self.file.fetch()
        try:
            bands = [_read_band(file) for file in files] if files else _read_archive(source, wanted)
        except (OSError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(f"{source} is damaged ({error}). Replace it.") from None
        if len(bands) != SHAPE[2] or any(band.shape != SHAPE[:2] for band in bands):
            raise not_the_scene(
                self.name, source, (*min(band.shape for band in bands), len(bands)), str(SHAPE)
            )
        windows = Window(60, 60, 300, 300, 90), Window(160, 80, 300, 300)
        if self.options.whole:
            windows = Window(0, 0, *SHAPE[:2]), Window(0, 0, *SHAPE[:2])
        scene = build_scene(
            # Beside a protocol's other scenes, the bare name would read as the whole dataset.
            self.name if wanted == DEFAULT_SCENE and not self.options.full_scale else f"{self.name}-{wanted}",
            np.dstack(bands),
            windows=windows,
            rgb_bands=(24, 15, 6),
            wavelengths_nm=np.linspace(400, 700, SHAPE[2]),
            materials=4,
        )
        if self.options.full_scale:
            # The checksum stays, so that weights still know the scene that they were trained on.
            share = max(band.max() for band in bands) / (255 if bands[0].dtype == np.uint8 else 65535)
            scene = replace(scene, data=scene.data * np.float32(share))
        if wanted == DEFAULT_SCENE and scene.checksum != DEFAULT_CHECKSUM:
            return replace(scene, name=unverified(self.name, source))
        return scene


def _by_scene(paths: Iterable[Path]) -> dict[str, list[Path]]:
    """Group files named `SCENE_ms_NN.png`, in the order of their bands."""
    scenes: dict[str, list[Path]] = {}
    for name, path in sorted({path.name: path for path in paths}.items()):
        if match := re.fullmatch(r"(\w+)_ms_\d\d\.png", name):
            scenes.setdefault(match[1], []).append(path)
    return scenes


def _unpacked() -> dict[str, list[Path]]:
    return _by_scene((data_folder() / "cave").rglob("*.png"))


def _read_archive(archive: Path, scene: str) -> list[np.ndarray]:
    with zipfile.ZipFile(archive) as members:
        scenes = _by_scene(map(Path, members.namelist()))
        if scene not in scenes:
            raise unknown("CAVE scene", scene, scenes)
        return [_read_band(zipfile.Path(members, path.as_posix())) for path in scenes[scene]]


def _read_band(path: Path | zipfile.Path) -> np.ndarray:
    from PIL import Image

    with path.open("rb") as file:
        band = np.asarray(Image.open(file))
    return band if band.ndim == 2 else band[..., 0]  # Grey may be stored as colour.
