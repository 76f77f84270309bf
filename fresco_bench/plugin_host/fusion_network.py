"""The base class of a supervised network that fuses a co-registered pair."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from pydantic import Field

from fresco_bench.context import Context
from fresco_bench.errors import ContractError, DivergedError, InputError, UnavailableError
from fresco_bench.fusion import Fusion
from fresco_bench.pair import Pair
from fresco_bench.plugin_host._weights import Facts
from fresco_bench.plugin_host.simulator import PatchPairs, Sensors, Simulator
from fresco_bench.plugin_host.trainable import TrainableMethod, TrainableOptions
from fresco_bench.scene import Scene

if TYPE_CHECKING:
    from torch import Tensor, nn

_CURVE_POINTS = 500
"""Of the loss curve. Each is the mean of the steps since the last, and makes a GPU wait."""


class NetworkOptions(TrainableOptions):
    batch: int = Field(4, ge=1)
    """Patches per step."""
    patch: int = Field(64, ge=2)
    """The side of a training patch in MSI pixels."""
    learning_rate: float = Field(1e-3, gt=0)
    """Adam's first rate."""
    tile: int = Field(512, ge=8)
    """A larger image is fused in tiles of this side, in MSI pixels."""
    margin: int = Field(32, ge=0)
    """What the network sees around a tile, in MSI pixels. It should cover the receptive field."""


class FusionNetwork(TrainableMethod, ABC):
    """Define `build`. Training on simulated patch pairs, the weights' cache and fusion are then given."""

    Options = NetworkOptions
    tasks = ("msr",)
    alignment = "required"
    default_degradation = None
    training_options: ClassVar[tuple[str, ...]] = ()
    """Those beside `steps`, `batch`, `patch` and `learning_rate`."""

    sensors: Sensors
    """Set before the network is built."""

    def __init_subclass__(cls) -> None:
        """An option that is declared as neither kind counts as shaping the network, which is the safe guess."""
        super().__init_subclass__()
        if not issubclass(cls.Options, NetworkOptions):
            raise ContractError(f"The Options of {cls.__name__} must extend FusionNetwork.Options.")
        usual = ("steps", "batch", "patch", "learning_rate")
        cls.training_options = tuple(dict.fromkeys([*usual, *cls.training_options]))
        if "network_options" not in vars(cls):
            others = {*NetworkOptions.model_fields, *cls.training_options}
            cls.network_options = tuple(name for name in cls.Options.model_fields if name not in others)

    @abstractmethod
    def build(self, sensors: Sensors) -> "nn.Module":
        """A new module whose `forward(hsi, msi)` returns the result. All are `(batch, bands, rows, columns)`."""

    def loss(self, network: "nn.Module", hsi: "Tensor", msi: "Tensor", reference: "Tensor") -> "Tensor":
        """By default the mean absolute error."""
        return (self._checked(network(hsi, msi), reference.shape) - reference).abs().mean()

    def rate(self, done: float) -> float:
        """The learning rate when this share of the steps is done. By default half a cosine."""
        return self.options.learning_rate * (1 + math.cos(math.pi * done)) / 2

    def network(self, scale: int) -> "nn.Module":
        return self.build(replace(self.sensors, scale=scale))

    def fit(
        self, network: "nn.Module", scenes: Sequence[Scene], scale: int, checkpoint: Path, context: Context
    ) -> None:
        import torch

        from fresco_bench.ops.checkpoints import resumable

        options, rng = self.options, context.rng()
        patches = PatchPairs(scenes, self._simulator(context), scale, options.patch)
        optimiser = torch.optim.Adam(network.parameters())
        recent = {"sum": torch.zeros((), device=context.device), "count": 0}
        parts = {"network": network, "optimiser": optimiser, "rng": rng, "recent": recent}
        every = -(-options.steps // _CURVE_POINTS)
        with resumable(context, checkpoint, parts, f"Training {self.name}", options.steps) as steps:
            for step in steps:
                torch.manual_seed(int(rng.integers(2**32)))  # So that dropout resumes alike.
                batch = (
                    torch.tensor(part, device=context.device) for part in patches.draw(options.batch, rng)
                )
                optimiser.param_groups[0]["lr"] = self.rate(step / options.steps)
                optimiser.zero_grad()
                loss = self.loss(network, *batch)
                loss.backward()
                optimiser.step()
                recent.update(sum=recent["sum"] + loss.detach(), count=recent["count"] + 1)  # type: ignore[operator]
                if recent["count"] == every or step + 1 == options.steps:
                    if not math.isfinite(mean := float(recent["sum"] / recent["count"])):  # type: ignore[operator]
                        raise DivergedError(f"Training diverged by step {step}. Lower learning_rate.")
                    recent.update(sum=0, count=0)
                    context.log(step, loss=mean)

    def fuse(self, pair: Pair, context: Context) -> Fusion:
        import torch

        self.sensors = Sensors.of(pair)
        network, training = self.trained_network(pair, context)
        scale, (rows, columns, bands) = self.sensors.scale, pair.hsi.shape
        # The MSI may end within the last HSI pixel, or just beyond it.
        sides = np.maximum([rows, columns], -(-np.array(pair.msi.shape[:2]) // scale))
        hsi, msi = _padded(pair.hsi, sides), _padded(pair.msi, scale * sides)
        result = np.empty((*msi.shape[:2], bands), np.float32)
        tile, margin = (-(-length // scale) for length in (self.options.tile, self.options.margin))
        with context.stage("msr"), torch.no_grad():
            for top, left in product(*(range(0, side, tile) for side in sides)):
                first, stop = (
                    np.maximum([top - margin, left - margin], 0),
                    np.array([top, left]) + tile + margin,
                )
                inputs = [
                    torch.tensor(image[tuple(map(slice, step * first, step * stop))], device=context.device)
                    .permute(2, 0, 1)[None]
                    .contiguous()
                    for image, step in ((hsi, 1), (msi, scale))
                ]
                fused = self._checked(network(*inputs), (1, bands, *inputs[1].shape[2:]))
                down, across = scale * ([top, left] - first)
                kept = fused[0, :, down : down + scale * tile, across : across + scale * tile]
                place = np.s_[scale * top : scale * (top + tile), scale * left : scale * (left + tile)]
                result[place] = kept.permute(1, 2, 0).cpu().numpy()
        return Fusion(
            msi_sri=result[: pair.msi.shape[0], : pair.msi.shape[1]], details={"training": training}
        )

    def _checked(self, result: "Tensor", shape: Sequence[int]) -> "Tensor":
        found = tuple(result.shape) if hasattr(result, "shape") else f"a {type(result).__name__}"
        if found != tuple(shape):
            raise ContractError(f"The network of {self.name} returned {found}, not {tuple(shape)}.")
        return result

    def _simulator(self, context: Context) -> Simulator:
        if context.simulator is None:
            raise UnavailableError(
                f"{self.name} needs a degradation to train under. Use `fresco-bench train`."
            )
        return context.simulator

    def _key(self, scenes: Sequence[Scene], scale: int, context: Context) -> Facts:
        import torch

        from fresco_bench.ops.checkpoints import fingerprint

        if len(counts := {scene.data.shape[2]: scene.name for scene in scenes}) > 1:
            listing = ", ".join(f"{name} has {count}" for count, name in counts.items())
            raise InputError(
                f"{self.name} takes one number of bands, but {listing}. Give scenes of one sensor."
            )
        self.sensors = self._simulator(context).sensors(scenes[0], scale)
        if self.band_counts not in (None, tuple(self._bands())):
            raise InputError(
                f"{self.name} takes {self.band_counts} HSI and MSI bands, but training would have "
                f"{tuple(self._bands())}. Choose another --protocol, --dataset or --msi-bands."
            )
        # An edit of the network must train anew, and not find the weights of the version before.
        source = ""
        with suppress(OSError, TypeError):
            source = Path(inspect.getfile(type(self))).read_bytes().hex()
        with torch.random.fork_rng(devices=[]):
            shapes = [(name, tuple(value.shape)) for name, value in self.network(scale).state_dict().items()]
        return super()._key(scenes, scale, context) | {
            "bands": self._bands(),
            "code": fingerprint(source, shapes),
        }

    def _default_scenes(self, scale: int, context: Context) -> list[Scene]:
        scenes = super()._default_scenes(scale, context)
        if (found := scenes[0].data.shape[2]) != self.sensors.hsi_bands:
            raise UnavailableError(
                f"{self.name} has no weights for {self._wanted(scale)}, and its training set has {found} bands. "
                f"Train it on scenes of this sensor:\n  {self._command(scale, 'NAME_OR_FOLDER', context)}"
            )
        return scenes

    def _degradation(self, simulator: Simulator) -> Facts:
        return simulator.facts()

    def _bands(self) -> list[int]:
        return [self.sensors.hsi_bands, self.sensors.msi_bands]

    def _fits(self, facts: Facts, scale: int, keys: Sequence[str]) -> bool:
        return super()._fits(facts, scale, keys) and facts.get("bands") == self._bands()

    def _wanted(self, scale: int) -> str:
        return f"scale {scale}, {self.sensors.hsi_bands} HSI bands and {self.sensors.msi_bands} MSI bands"


def _padded(image: np.ndarray, sides: np.ndarray) -> np.ndarray:
    return np.pad(image, [(0, sides[0] - image.shape[0]), (0, sides[1] - image.shape[1]), (0, 0)], "edge")
