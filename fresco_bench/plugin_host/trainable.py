"""Methods that learn from other scenes first, and the cache of their weights."""

import json
import shlex
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import Field

from fresco_bench.context import Context
from fresco_bench.errors import InputError, UnavailableError, UnsupportedPairError
from fresco_bench.options import Options
from fresco_bench.pair import Pair
from fresco_bench.plugin import Dataset, Method
from fresco_bench.scene import Scene
from fresco_bench.system.devices import reset_peak_memory
from fresco_bench.system.folders import cache_folder

if TYPE_CHECKING:
    from torch import nn


class TrainableOptions(Options):
    weights: Path | None = None
    """A file that `fresco-bench train` wrote. By default the newest in the cache that fits."""
    steps: int = Field(1000, ge=1)
    """Training steps."""


class TrainableMethod(Method, ABC):
    """A method with a network that `fresco-bench train` fits, once for each scale."""

    Options = TrainableOptions
    default_training_set: ClassVar[str]
    network_options: ClassVar[tuple[str, ...]] = ()
    """The options that shape the network. Weights fit only if these are equal."""
    training_options: ClassVar[tuple[str, ...]] = ("steps",)
    """The options that steer training. Weights must match those that a run changes from both presets."""

    @abstractmethod
    def network(self, scale: int) -> "nn.Module":
        """A new network, on the CPU."""

    @abstractmethod
    def fit(
        self, network: "nn.Module", scenes: Sequence[Scene], scale: int, checkpoint: Path, context: Context
    ) -> None:
        """Train in place, resuming from `checkpoint` by `ops.checkpoints.resumable`."""

    def train(self, scenes: Sequence[Scene], scale: int, context: Context) -> Path:
        """Fit a network and cache its weights. Returns their file."""
        import torch
        from filelock import FileLock

        from fresco_bench.ops import checkpoints

        facts = {
            "method": self.name,
            "scale": scale,
            "options": self.options.model_dump(include={*self.network_options, *self.training_options}),
            "seed": context.seed,
            "data": [{"name": s.name, "checksum": s.checksum, "synthetic": s.synthetic} for s in scenes],
        }
        name = f"{self.name}-x{scale}-{checkpoints.fingerprint(facts)}.safetensors"
        path = cache_folder() / "weights" / name
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            # A second run that needs the same weights waits for them.
            with FileLock(path.with_suffix(".lock")), torch.random.fork_rng(devices=[]):
                with context.stage("training"):
                    torch.manual_seed(context.seed)
                    network = self.network(scale).to(context.device)
                    if _facts(path) is None:
                        self.fit(network, scenes, scale, cache_folder() / "checkpoints" / name, context)
                    else:
                        context.note(f"{name} is trained already, and is now the newest.")
                        facts = checkpoints.load(path, {"network": network})
                facts = {"steps": self.options.steps, "seconds": context.seconds["training"]} | facts
                checkpoints.save(path, {"network": network}, facts | {"finished": time.time()})
        except OSError as error:
            raise InputError(
                f"Cannot write {path}: {error.strerror}. Set FRESCO_BENCH_CACHE to another folder."
            ) from None
        return path

    def trained_network(self, pair: Pair, context: Context) -> tuple["nn.Module", dict[str, Any]]:
        """The network for this pair, ready to apply, and what it was trained on."""
        from fresco_bench.ops import checkpoints

        path = self.weights_file(int(pair.scale), pair.scene_checksum, context)
        network = self.network(int(pair.scale))
        facts = checkpoints.load(path, {"network": network})
        return network.to(context.device).eval(), facts | {"file": path.name}

    def weights_file(self, scale: int, scene_checksum: str | None, context: Context) -> Path:
        """Find weights that have not seen the scene under test, or train them on the default set."""
        if (path := self.options.weights) is not None:
            facts = _facts(path)
            if facts is None or not self._fits(facts, scale, self.network_options):
                raise InputError(
                    f"{path} holds no weights of {self.name} for scale {scale} and these options. Check it."
                )
            if _has_seen(facts, scene_checksum):
                raise self._refusal(scale)
            return Path(path)
        chosen = self.options.model_dump(include=set(self.training_options), exclude_defaults=True)
        wanted = [
            *self.network_options,
            *(key for key, value in chosen.items() if value != self.paper.get(key)),
        ]
        cached = {path: _facts(path) for path in (cache_folder() / "weights").glob("*.safetensors")}
        fitting = {
            path: facts for path, facts in cached.items() if facts and self._fits(facts, scale, wanted)
        }
        if not fitting:
            return self._train_on_default(scale, scene_checksum, context)
        newest_first = sorted(fitting, key=lambda path: -fitting[path]["finished"])
        for path in newest_first:
            if not _has_seen(fitting[path], scene_checksum):
                if path != newest_first[0]:
                    context.warn(
                        f"The newest weights of {self.name} have seen this scene, so {path.name} is used."
                    )
                return path
        raise self._refusal(scale)

    def _train_on_default(self, scale: int, scene_checksum: str | None, context: Context) -> Path:
        from fresco_bench.plugin_host.registry import registry

        dataset = registry().get(Dataset, self.default_training_set)()
        if not dataset.is_ready():
            raise UnavailableError(
                f"{self.name} has no weights for scale {scale}, and its training set is not at hand. Train it, "
                f"on that set or another dataset or folder:\n  {self._command(scale, dataset.name)}"
            )
        scene = dataset.load()
        if scene.checksum == scene_checksum:
            raise self._refusal(scale)
        context.note(
            f"{self.name} has no weights for scale {scale} yet, so it is trained on {scene.name} first."
        )
        training = Context(requested_device=context.requested_device, show_progress=context.show_progress)
        path = self.train([scene], scale, training)
        # Done once for all pairs, so it is no part of this pair's time or memory.
        context.seconds["training"] = training.seconds["training"]
        context.gpu_seconds |= training.gpu_seconds
        reset_peak_memory()
        return path

    def _fits(self, facts: dict[str, Any], scale: int, keys: Sequence[str]) -> bool:
        same = all(facts.get("options", {}).get(key) == getattr(self.options, key) for key in keys)
        return same and (facts.get("method"), facts.get("scale")) == (self.name, scale)

    def _refusal(self, scale: int) -> UnsupportedPairError:
        return UnsupportedPairError(
            f"{self.name} would be tested on the scene that it is trained on. Train it on another:\n"
            f"  {self._command(scale, 'NAME_OR_FOLDER')}"
        )

    def _command(self, scale: int, dataset: str) -> str:
        words = ["fresco-bench", "train", self.name, "--dataset", dataset, "--scale", str(scale)]
        changed = self.options.model_dump(
            include={*self.network_options, *self.training_options}, exclude_defaults=True
        )
        for key, value in changed.items():
            words += ["--set", f"{key}={json.dumps(value)}"]
        return shlex.join(words)


def _facts(path: Path) -> dict[str, Any] | None:
    from fresco_bench.ops import checkpoints

    try:
        return checkpoints.load(path, {})
    except InputError:
        return None


def _has_seen(facts: dict[str, Any], scene_checksum: str | None) -> bool:
    return any(scene["checksum"] == scene_checksum for scene in facts["data"])
