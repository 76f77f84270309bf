"""Turning `train --dataset` into scenes."""

from pathlib import Path

from fresco_bench.errors import InputError
from fresco_bench.scene import Scene
from fresco_bench.simulation.dataset_lookup import dataset_file, load_scene
from fresco_bench.simulation.protocol import RunSpec

_CUBES = (".npy", ".npz", ".mat", ".hdr", ".h5", ".hdf5", ".he5", ".nc")
_RASTERS = (".tif", ".tiff", ".jp2", ".png", ".jpg", ".jpeg")


def load_training_set(name: str) -> list[Scene]:
    """A dataset, a file, a folder with an image per band, or a folder of any of those files and folders."""
    place = dataset_file(RunSpec(dataset=name))
    sources = [str(path) for path in _members(place)] if place is not None and place.is_dir() else [name]
    if not sources:
        raise InputError(
            f"{name} holds no cube or image. Give a folder of scenes, or a name from `list datasets`."
        )
    scenes = []
    for source in sources:
        scene = load_scene(RunSpec(dataset=source))
        if not isinstance(scene, Scene):
            raise InputError(f"{source} is a ready pair. Train on whole scenes.")
        scenes.append(scene)
    return scenes


def _members(folder: Path) -> list[Path]:
    entries = sorted(path.absolute() for path in folder.iterdir() if not path.name.startswith("."))
    found = [path for path in entries if path.suffix.lower() in _CUBES]
    if rasters := [path for path in entries if path.suffix.lower() in _RASTERS]:
        found += [folder.absolute()] if _are_bands(rasters) else rasters
    return found + [member for path in entries if path.is_dir() for member in _members(path)]


def _are_bands(files: list[Path]) -> bool:
    """Several one-band images of one size are one scene."""
    from fresco_bench.io.formats import raster

    shapes = []
    for file in files:
        with raster.opened(file) as dataset:
            shapes.append((dataset.count, *dataset.shape))
    return len(shapes) > 1 and len(set(shapes)) == 1 and shapes[0][0] == 1
