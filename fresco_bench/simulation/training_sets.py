"""What a network is trained on: the scenes of `train --dataset`, and the degradations of a run."""

import json
from functools import partial

from fresco_bench.errors import InputError
from fresco_bench.options import flatten
from fresco_bench.plugin import Dataset
from fresco_bench.plugin_host.registry import registry
from fresco_bench.plugin_host.simulator import Simulator
from fresco_bench.scene import Scene
from fresco_bench.simulation._scene_sets import each_scene, scenes_in
from fresco_bench.simulation.dataset_lookup import dataset_file, load_scene
from fresco_bench.simulation.degrading import degradations
from fresco_bench.simulation.protocol import RunSpec

_FLAGS = ("scale", "degradation", "spectral", "msi_bands", "sensor", "noise")
_OPTION_FLAGS = {"degradation_options": "--set-degradation", "spectral_options": "--set-spectral"}


def load_training_set(name: str) -> list[Scene]:
    """A dataset, a split, a file, a folder with an image per band, or a folder of such files and folders."""
    return training_scenes(RunSpec.parse({"dataset": name}))


def training_scenes(spec: RunSpec) -> list[Scene]:
    """Those of the spec's dataset. Of a protocol's dataset, that is its training split."""
    is_plugin = spec.dataset.partition(":")[0] in registry().of(Dataset)
    place = None if is_plugin else dataset_file(spec)
    if place is not None and place.is_dir():
        specs = [spec.model_copy(update={"dataset": str(path)}) for path in scenes_in(place)]
    else:
        specs = each_scene([spec], "training")
    if not specs:
        raise InputError(
            f"{spec.dataset} holds no cube or image. Give a folder of scenes, or a name from `list datasets`."
        )
    scenes = []
    for each in specs:
        if not isinstance(scene := load_scene(each), Scene):
            raise InputError(f"{each.dataset} is a ready pair. Train on whole scenes.")
        scenes.append(scene)
    return scenes


def simulator_of(spec: RunSpec) -> Simulator:
    """The spec's degradations and noise, and its protocol's training split."""
    protocol = spec.named_protocol()
    split = RunSpec.parse({"protocol": spec.protocol}) if protocol and protocol.training_split else None
    return Simulator(
        *degradations(spec),
        noise_db=spec.noise_db(),
        protocol=spec.protocol,
        flags=_flags(spec),
        training_scenes=partial(training_scenes, split) if split else None,
    )


def _flags(spec: RunSpec) -> tuple[str, ...]:
    """Those with which `train` degrades as this spec does."""
    usual = RunSpec.parse({"protocol": spec.protocol})
    words = ["--protocol", spec.protocol] if spec.protocol else []
    for name in _FLAGS:
        if (value := getattr(spec, name)) not in (None, getattr(usual, name)):
            words += [f"--{name.replace('_', '-')}", str(value)]
    for name, flag in _OPTION_FLAGS.items():
        for key, value in flatten(getattr(spec, name)).items():
            if value != getattr(usual, name).get(key):
                words += [flag, f"{key}={json.dumps(value, default=str)}"]
    for key, value in spec.flaws.model_dump(include={"hsi_noise", "msi_noise"}, exclude_none=True).items():
        words += ["--flaw", f"{key}={value}"]
    return tuple(words)
