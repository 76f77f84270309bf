"""Turning `--dataset` into a scene: a plugin's, or the user's own file."""

import logging
import os
from pathlib import Path

import numpy as np

from fresco_bench.errors import InputError, unknown
from fresco_bench.io import previews
from fresco_bench.pair import Pair
from fresco_bench.plugin import Dataset
from fresco_bench.plugin_host.registry import registry
from fresco_bench.scene import Scene
from fresco_bench.simulation.degrading import Case, References
from fresco_bench.simulation.normalising import build_scene, checksum
from fresco_bench.simulation.protocol import RunSpec

logger = logging.getLogger("fresco_bench")


def dataset_file(spec: RunSpec) -> Path | None:
    """The file or folder that the spec names, without a `:VARIABLE`; None if it names a plugin."""
    known = registry().plugins["datasets"]
    if spec.dataset in known:
        return None
    for text in (spec.dataset, spec.dataset.rpartition(":")[0]):
        if os.path.exists(text):  # noqa: PTH110 (Path takes "" for the working folder.)
            return Path(text)
    if spec.dataset.partition(":")[0] in known:
        raise InputError(f"{spec.dataset} is a set of scenes. Give one as NAME:SCENE, or use `sweep`.")
    if Path(spec.dataset).suffix or {os.sep, "/"} & set(spec.dataset):
        raise InputError(f"{spec.dataset} does not exist. Give a file, or a name from `list datasets`.")
    raise unknown("dataset", spec.dataset, known)


def load_scene(spec: RunSpec) -> Scene | Case:
    """The scene or ready pair that the spec names. Both have `name`, `checksum` and `synthetic`."""
    file = dataset_file(spec)
    if file is None:
        dataset = registry().get(Dataset, spec.dataset)
        return dataset.configure(spec.dataset_options).load()
    if spec.dataset_options:
        raise InputError(f"A file takes no dataset option. Leave out {', '.join(spec.dataset_options)}.")
    from fresco_bench.io import read_cube
    from fresco_bench.io.formats.ready_pair import read_ready_pair

    name = Path(spec.dataset).absolute().name
    if name in registry().plugins["datasets"]:
        name = f"./{name}"  # The user's data never runs under a dataset's name.
    if file == Path(spec.dataset) and (ready := read_ready_pair(file)):
        return ready_case(name, *ready)
    cube = read_cube(spec.dataset, keep_fill=True)
    for note in cube.notes:
        logger.info(note)
    scene = build_scene(name, cube.data, wavelengths_nm=cube.wavelengths_nm)
    if dropped := cube.shape[2] - scene.data.shape[2]:
        logger.info(f"Left out {dropped} bad or constant bands of {name}.")
    return scene


def ready_case(
    name: str,
    hsi: np.ndarray,
    msi: np.ndarray,
    response: np.ndarray,
    msi_sri: np.ndarray,
    hsi_sri: np.ndarray,
) -> Case:
    """A pair that came with its references. All four images are divided by their peak if it exceeds 1."""
    images = [np.array(image, np.float32, order="C") for image in (hsi, msi, msi_sri, hsi_sri)]
    if not all(np.isfinite(array).all() for array in (*images, response)):
        raise InputError(f"The ready pair {name} holds NaN or infinity. Fill those values, or crop them off.")
    peak = max(1.0, *(float(truth.max()) for truth in images[2:]))
    hsi, msi, msi_sri, hsi_sri = (image / peak for image in images)
    pair = Pair(hsi, msi, np.asarray(response, np.float32), len(hsi_sri) / len(hsi))
    bands = hsi.shape[2]
    for truth, grid in ((msi_sri, msi.shape[:2]), (hsi_sri, pair.hsr_shape)):
        if truth.shape != (*grid, bands):
            raise InputError(
                f"A reference in {name} has shape {truth.shape}, but the pair needs {(*grid, bands)}. "
                "Check SRI_M against MSI, and SRI_H against HSI."
            )
    references = References(np.maximum(msi_sri, 0), np.maximum(hsi_sri, 0), previews.rgb_bands(None, bands))
    return Case(name, checksum(*images, pair.response), pair, references, {})
