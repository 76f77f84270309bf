"""Methods that learn from other scenes first, and the choice of their weights."""

import inspect
import json
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import Field

from fresco_bench.context import Context
from fresco_bench.errors import InputError, UnavailableError, UnsupportedPairError
from fresco_bench.options import Options
from fresco_bench.pair import Pair
from fresco_bench.plugin import Dataset, Method, SpatialDegradation
from fresco_bench.plugin_host import _weights
from fresco_bench.plugin_host._weights import Facts
from fresco_bench.plugin_host.registry import _FILE_MODULES, registry
from fresco_bench.plugin_host.simulator import Simulator
from fresco_bench.scene import Scene
from fresco_bench.system._shell import for_shell
from fresco_bench.system.devices import reset_peak_memory
from fresco_bench.system.folders import cache_folder

if TYPE_CHECKING:
    from torch import nn

    from fresco_bench.plugin_host._network_cost import CostMeter


class TrainableOptions(Options):
    weights: Path | None = None
    """A file that `fresco-bench train` wrote. By default the one in the cache that fits best."""
    steps: int = Field(1000, ge=1)
    """Training steps."""


class TrainableMethod(Method, ABC):
    """A method with a network that `fresco-bench train` fits, once for each scale, degradation and seed."""

    Options = TrainableOptions
    default_training_set: ClassVar[str] = ""
    """The dataset to train on if neither the user nor a protocol names one."""
    default_degradation: ClassVar[str | None] = "gaussian"
    """Under which a run without weights or a protocol trains. None takes the run's own."""
    network_options: ClassVar[tuple[str, ...]] = ()
    """The options that shape the network. Weights fit only if these are equal."""
    training_options: ClassVar[tuple[str, ...]] = ("steps",)
    """The options that steer training. Weights must match those that a run changes from both presets."""

    _in_use: "tuple[Facts, CostMeter] | None" = None
    _folder: Path | None = None
    """Takes weights and checkpoints in place of the cache."""

    @abstractmethod
    def network(self, scale: int) -> "nn.Module":
        """A new network, on the CPU."""

    @abstractmethod
    def fit(
        self, network: "nn.Module", scenes: Sequence[Scene], scale: int, checkpoint: Path, context: Context
    ) -> None:
        """Train in place, under `context.simulator`. Resume from `checkpoint` by `ops.checkpoints.resumable`."""

    def train(self, scenes: Sequence[Scene], scale: int, context: Context) -> Path:
        """Fit a network and cache its weights. Returns their file."""
        return self._train(scenes, scale, context, on_demand=False)

    def trained_network(self, pair: Pair, context: Context) -> tuple["nn.Module", dict[str, Any]]:
        """The network for this pair, ready to apply, and what it was trained on."""
        from fresco_bench.ops import checkpoints
        from fresco_bench.plugin_host._network_cost import CostMeter

        path = self.weights_file(int(pair.scale), pair.scene_checksum, context)
        network = self.network(int(pair.scale))
        facts = _weights.for_record(checkpoints.load(path, {}), path)
        try:
            checkpoints.load(path, {"network": network})
        except InputError:
            raise InputError(
                f"{path} does not fit the network of {self.name} as it is now. Train it again:\n"
                f"  {self._command(int(pair.scale), 'NAME_OR_FOLDER', context)}"
            ) from None
        if differences := self._differences(facts, context.simulator):
            facts["other_degradation"] = differences
            context.warn(
                f"{self.name} was trained under another degradation: {'; '.join(differences)}. To match, run:\n"
                f"  {self._command(int(pair.scale), 'NAME_OR_FOLDER', context)}"
            )
        if context.simulator and facts.get("seed", context.seed) != context.seed:
            context.warn(
                f"Seed {context.seed} of {self.name} uses the weights of seed {facts['seed']}, so its seeds give "
                f"no deviation. For weights of its own, train with --seed {context.seed}."
            )
        self._in_use = facts, CostMeter(network.to(context.device).eval())
        return network, facts

    def usage(self) -> dict[str, Any]:
        """For the record, once the results are computed: the weights' training, and the network's cost."""
        return {"training": self._in_use[0], "network": self._in_use[1].read()} if self._in_use else {}

    def weights_file(self, scale: int, scene_checksum: str | None, context: Context) -> Path:
        """Find weights that have not seen the scene under test, or train them on the default set."""
        if self.options.weights is not None:
            return self._named_weights(Path(self.options.weights), scale, scene_checksum, context)
        chosen = self.options.model_dump(include=set(self.training_options), exclude_defaults=True)
        keys = [
            *self.network_options,
            *(key for key, value in chosen.items() if value != self.paper.get(key)),
        ]
        fitting = {path: facts for path, facts in _weights.cached().items() if self._fits(facts, scale, keys)}
        simulator = self._simulator_on_demand(context.simulator)
        # What one run trained for itself must not decide the result of another.
        usable = {
            path: facts
            for path, facts in fitting.items()
            if not (
                simulator and facts.get("on_demand") and any(self._misfit(facts, simulator, context.seed))
            )
        }
        if not usable:
            try:
                return self._train_on_demand(scale, scene_checksum, simulator, context)
            except UnavailableError:
                if not (usable := fitting):
                    raise
        best_first = sorted(
            usable,
            key=lambda path: (
                self._misfit(usable[path], context.simulator, context.seed),
                -usable[path]["finished"],
            ),
        )
        for path in best_first:
            if not _weights.has_seen(usable[path], scene_checksum):
                if path != best_first[0]:
                    context.warn(
                        f"The newest weights of {self.name} have seen this scene, so {path.name} is used."
                    )
                return path
        raise self._refusal(scale, context)

    def _train(self, scenes: Sequence[Scene], scale: int, context: Context, *, on_demand: bool) -> Path:
        import torch
        from filelock import FileLock

        from fresco_bench.ops import checkpoints

        facts = self._key(scenes, scale, context)
        facts["id"] = checkpoints.fingerprint(facts)
        name = f"{self.name}-x{scale}-{facts['id']}.safetensors"
        path = (self._folder or _weights.folder()) / name
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            # A second run that needs the same weights waits for them.
            with FileLock(path.with_suffix(".lock")), torch.random.fork_rng(devices=[]):
                with context.stage("training"):
                    torch.manual_seed(context.seed)
                    network = self.network(scale).to(context.device)
                    if _weights.facts_of(path) is None:
                        checkpoint = (self._folder or cache_folder()) / "checkpoints" / name
                        self.fit(network, scenes, scale, checkpoint, context)
                    else:
                        context.note(f"{name} is trained already, and is now the newest.")
                        facts = checkpoints.load(path, {"network": network})
                made = {"steps": self.options.steps, "seconds": context.seconds["training"]}
                facts = made | {"device": context.device_used, "curves": context.curves} | facts
                checkpoints.save(
                    path, {"network": network}, facts | {"finished": time.time(), "on_demand": on_demand}
                )
        except OSError as error:
            raise InputError(
                f"Cannot write {path}: {error.strerror}. Set FRESCO_BENCH_CACHE to another folder."
            ) from None
        return path

    def _key(self, scenes: Sequence[Scene], scale: int, context: Context) -> Facts:
        """All that decides the weights."""
        key: Facts = {
            "method": self.name,
            "scale": scale,
            "options": self.options.model_dump(include={*self.network_options, *self.training_options}),
            "seed": context.seed,
            "data": [{"name": s.name, "checksum": s.checksum, "synthetic": s.synthetic} for s in scenes],
        }
        if simulator := context.simulator:
            key |= {"protocol": simulator.protocol, "degradation": self._degradation(simulator)}
            key["offset"] = simulator.spatial.offset(scale)
        return key

    def _degradation(self, simulator: Simulator) -> Facts:
        """The parts that this kind of network is trained under."""
        return {"spatial": simulator.facts()["spatial"]}

    def _differences(self, facts: Facts, simulator: Simulator | None) -> list[str]:
        if simulator is None:
            return []
        if simulator.protocol and "degradation" not in facts:
            return [f"its own degradation, not that of {simulator.protocol}"]
        return _weights.differences(facts.get("degradation", {}), self._degradation(simulator))

    def _misfit(self, facts: Facts, simulator: Simulator | None, seed: int) -> tuple[bool, bool, bool]:
        """Whether the degradation, the protocol and the seed differ, which matter in that order."""
        other_protocol = simulator is not None and facts.get("protocol") != simulator.protocol
        return bool(self._differences(facts, simulator)), other_protocol, facts.get("seed") != seed

    def _named_weights(self, path: Path, scale: int, scene_checksum: str | None, context: Context) -> Path:
        facts = _weights.facts_of(path)
        if facts is None or not self._fits(facts, scale, self.network_options):
            raise InputError(
                f"{path} holds no weights of {self.name} for {self._wanted(scale)} and these options. Check it."
            )
        if _weights.has_seen(facts, scene_checksum):
            raise self._refusal(scale, context)
        return path

    def _simulator_on_demand(self, simulator: Simulator | None) -> Simulator | None:
        if simulator is None or simulator.protocol or self.default_degradation is None:
            return simulator
        return replace(simulator, spatial=registry().get(SpatialDegradation, self.default_degradation)())

    def _train_on_demand(
        self, scale: int, scene_checksum: str | None, simulator: Simulator | None, context: Context
    ) -> Path:
        scenes = self._default_scenes(scale, context)
        if any(scene.checksum == scene_checksum for scene in scenes):
            raise self._refusal(scale, context)
        context.note(
            f"{self.name} has no weights for scale {scale} and seed {context.seed} yet, so it is trained on "
            f"{', '.join(scene.name for scene in scenes)} first."
        )
        training = Context(
            context.seed,
            requested_device=context.requested_device,
            show_progress=context.show_progress,
            simulator=simulator,
        )
        path = self._train(scenes, scale, training, on_demand=True)
        # Done once for all pairs, so it is no part of this pair's time or memory.
        context.seconds["training"] = training.seconds["training"]
        context.gpu_seconds |= training.gpu_seconds
        reset_peak_memory()
        return path

    def _default_scenes(self, scale: int, context: Context) -> list[Scene]:
        if context.simulator and context.simulator.training_scenes:
            return context.simulator.training_scenes()
        name = self.default_training_set
        if name and (dataset := registry().get(Dataset, name)()).is_ready():
            return [dataset.load()]
        raise UnavailableError(
            f"{self.name} has no weights for {self._wanted(scale)}, and no training set at hand. Train it, on a "
            f"dataset or a folder of scenes:\n  {self._command(scale, name or 'NAME_OR_FOLDER', context)}"
        )

    def _fits(self, facts: Facts, scale: int, keys: Sequence[str]) -> bool:
        ours = self.options.model_dump(mode="json")
        same = all(facts.get("options", {}).get(key) == ours[key] for key in keys)
        return same and (facts.get("method"), facts.get("scale")) == (self.name, scale)

    def _wanted(self, scale: int) -> str:
        return f"scale {scale}"

    def _refusal(self, scale: int, context: Context) -> UnsupportedPairError:
        return UnsupportedPairError(
            f"{self.name} would be tested on the scene that it is trained on. Train it on another:\n"
            f"  {self._command(scale, 'NAME_OR_FOLDER', context)}"
        )

    def _command(self, scale: int, dataset: str, context: Context) -> str:
        words = ["fresco-bench", "train", self.name, "--dataset", dataset]
        if type(self).__module__.startswith(_FILE_MODULES):
            words += ["--plugin", inspect.getfile(type(self))]
        words += context.simulator.flags if context.simulator else ["--scale", str(scale)]
        changed = self.options.model_dump(
            mode="json", include={*self.network_options, *self.training_options}, exclude_defaults=True
        )
        for key, value in changed.items():
            words += ["--set", f"{key}={json.dumps(value)}"]
        return for_shell(words)
