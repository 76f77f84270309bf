"""A `--dataset` that stands for several scenes: a split, a protocol's scenes, or a folder."""

import logging
import os
from pathlib import Path
from typing import Literal

from fresco_bench.plugin import Dataset
from fresco_bench.plugin_host.registry import registry
from fresco_bench.simulation.protocol import RunSpec

logger = logging.getLogger("fresco_bench")

Role = Literal["test", "training"]

_CUBES = (".npy", ".npz", ".mat", ".hdr", ".h5", ".hdf5", ".he5", ".nc")
_RASTERS = (".tif", ".tiff", ".jp2", ".png", ".jpg", ".jpeg")


def each_scene(specs: list[RunSpec], role: Role = "test") -> list[RunSpec]:
    """A spec for each scene that each of these names. Those of one scene stay together."""
    known: dict[str, list[dict]] = {}
    found = []
    for spec in specs:
        source = repr([spec.dataset, spec.dataset_options, spec.protocol])
        if source not in known:
            known[source] = _of_split(spec, role) or _of_folder(spec.dataset) or [{}]
        found += [(index, spec.model_copy(update=scene)) for index, scene in enumerate(known[source])]
    return [spec for _, spec in sorted(found, key=lambda entry: entry[0])]


def _of_split(spec: RunSpec, role: Role) -> list[dict]:
    """The scenes that are at hand. If none is, all, so that loading fetches them or says where they go."""
    name, _, split = spec.dataset.partition(":")
    dataset, protocol = registry().of(Dataset).get(name), spec.named_protocol()
    if protocol and not split and name == protocol.dataset and "scene" not in spec.dataset_options:
        split = (protocol.test_split if role == "test" else protocol.training_split) or ""
    if dataset is None or split not in dataset.splits:
        return []
    wanted = [spec.dataset_options | {"scene": scene} for scene in dataset.splits[split]]
    ready = [options for options in wanted if dataset.configure(options).is_ready()]
    if 0 < len(ready) < len(wanted):
        logger.warning(
            f"Of the {len(wanted)} scenes of {name}:{split}, only these are at hand: "
            f"{', '.join(options['scene'] for options in ready)}."
        )
    return [{"dataset": name, "dataset_options": options} for options in ready or wanted]


def _of_folder(name: str) -> list[dict]:
    """Empty for a folder that is one scene: a provider's product, or a file per band."""
    if name in registry().of(Dataset) or not os.path.isdir(name):  # noqa: PTH112 (Path takes "" for ".")
        return []
    from fresco_bench.io.opening import reader_of

    members = [] if reader_of(Path(name)) else scenes_in(Path(name))
    if len(members) < 2 or all(path.suffix.lower() in _RASTERS and _shape(path)[0] == 1 for path in members):
        return []
    return [{"dataset": str(Path(name, path.relative_to(Path(name).absolute())))} for path in members]


def scenes_in(folder: Path) -> list[Path]:
    """The cubes, images and folders of band images in a folder, at any depth."""
    entries = sorted(path.absolute() for path in folder.iterdir() if not path.name.startswith("."))
    found = [path for path in entries if path.suffix.lower() in _CUBES]
    if rasters := [path for path in entries if path.suffix.lower() in _RASTERS]:
        found += [folder.absolute()] if _are_bands(rasters) else rasters
    return found + [member for path in entries if path.is_dir() for member in scenes_in(path)]


def _are_bands(files: list[Path]) -> bool:
    """Several one-band images of one size are one scene."""
    shapes = [_shape(file) for file in files]
    return len(shapes) > 1 and len(set(shapes)) == 1 and shapes[0][0] == 1


def _shape(file: Path) -> tuple[int, ...]:
    from fresco_bench.io.formats import raster

    with raster.opened(file) as dataset:
        return dataset.count, *dataset.shape
