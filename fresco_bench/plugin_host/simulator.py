"""What a network is told of the sensors, and the training pairs that are simulated for it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from fresco_bench.errors import InputError
from fresco_bench.pair import Pair
from fresco_bench.plugin import Degradation, SpatialDegradation, SpectralDegradation
from fresco_bench.scene import Scene
from fresco_bench.system.strict_json import plain

if TYPE_CHECKING:
    from torch import Tensor

    from fresco_bench.ops.resample import Kernel


@dataclass(frozen=True)
class Sensors:
    """What is the same in every pair that a network meets. It never includes the PSF."""

    scale: int
    offset: float
    """HSI pixel `i` is centred at `scale * i + offset` of the MSI's grid."""
    response: np.ndarray
    """The SRF, `(MSI bands, HSI bands)`."""

    @classmethod
    def of(cls, pair: Pair) -> Self:
        return cls(round(pair.scale), pair.grid_offset, np.array(pair.response))

    @property
    def hsi_bands(self) -> int:
        return self.response.shape[1]

    @property
    def msi_bands(self) -> int:
        return self.response.shape[0]

    def upsample(self, hsi: "Tensor", kernel: "Kernel" = "cubic") -> "Tensor":
        """Interpolate `(batch, bands, rows, columns)` to the MSI's grid. torch's own ignores the offset."""
        import torch

        from fresco_bench.ops.resample import kernel_taps

        for axis, along in ((2, (-1, 1)), (3, (-1,))):
            size = hsi.shape[axis]
            taps, weights = kernel_taps(
                (np.arange(size * self.scale) - self.offset) / self.scale, size, kernel
            )
            terms = [
                hsi.index_select(axis, torch.tensor(tap, device=hsi.device))
                * hsi.new_tensor(weight).view(along)
                for tap, weight in zip(taps.T, weights.T, strict=True)
            ]
            hsi = sum(terms[1:], terms[0])
        return hsi


@dataclass(frozen=True)
class Simulator:
    """How a run's pair is made, so that training can make others alike."""

    spatial: SpatialDegradation
    spectral: SpectralDegradation
    noise_db: tuple[float | None, float | None] = (None, None)
    """The signal-to-noise ratios of the HSI and the MSI."""
    protocol: str | None = None
    flags: tuple[str, ...] = ()
    """Those that ask `train` for the same."""
    training_scenes: Callable[[], list[Scene]] | None = None
    """Loads the protocol's training split, if it has one."""

    def sensors(self, scene: Scene, scale: int) -> Sensors:
        return Sensors(
            scale, self.spatial.offset(scale), np.asarray(self.spectral.response(scene), np.float32)
        )

    def facts(self) -> dict[str, Any]:
        """As JSON values that hold on any machine."""
        return {"spatial": _described(self.spatial), "spectral": _described(self.spectral)} | {
            "noise_db": list(self.noise_db)
        }


def _described(degradation: Degradation) -> dict[str, Any]:
    changed = degradation.options.model_dump(exclude_defaults=True)
    options = {key: value.name if isinstance(value, PurePath) else value for key, value in changed.items()}
    return {"name": degradation.name, "options": plain(options)}


class Batch(NamedTuple):
    """Float32 `(batch, bands, rows, columns)`."""

    hsi: np.ndarray
    msi: np.ndarray
    reference: np.ndarray


class PatchPairs:
    """Aligned patches of training scenes, each turned and flipped at random and then degraded."""

    def __init__(self, scenes: Sequence[Scene], simulator: Simulator, scale: int, side: int) -> None:
        """`side` is in MSI pixels, and is rounded up to a multiple of the scale. A patch holds no nodata."""
        self._simulator, self._scale, self._side = simulator, scale, -(-side // scale) * scale
        corners = [self._corners(scene) for scene in scenes]
        self._sources = [
            (scene.data, simulator.sensors(scene, scale).response, places)
            for scene, places in zip(scenes, corners, strict=True)
            if len(places)
        ]
        if not self._sources:
            raise InputError(
                f"No training scene has {self._side} x {self._side} valid pixels. "
                "Use a larger one, or a smaller `patch`."
            )
        # Some thousand pixels of each scene, all of them valid.
        samples = [
            (data.reshape(-1, data.shape[2])[places[:: 1 + len(places) // 4096]], response)
            for data, response, places in self._sources
        ]
        # Noise follows the power of the scene, as in a test pair, and not that of the patch.
        self._levels = [
            [np.sqrt(np.mean(image**2, 0)) for image in (data, data @ response.T)]
            for data, response in samples
        ]

    def draw(self, count: int, rng: np.random.Generator) -> Batch:
        triples = [self._one(int(index), rng) for index in rng.integers(len(self._sources), size=count)]
        stacks = (np.moveaxis(np.stack(images), 3, 1) for images in zip(*triples, strict=True))
        return Batch(*(np.ascontiguousarray(stack, np.float32) for stack in stacks))

    def _one(self, index: int, rng: np.random.Generator) -> list[np.ndarray]:
        data, response, corners = self._sources[index]
        row, column = divmod(int(corners[rng.integers(len(corners))]), data.shape[1])
        patch = np.rot90(data[row : row + self._side, column : column + self._side], int(rng.integers(4)))
        reference = np.ascontiguousarray(patch[:: rng.choice([-1, 1])])
        clean = self._simulator.spatial.apply(reference, self._scale), reference @ response.T
        observed = [
            image if db is None else image + level * 10 ** (-db / 20) * rng.standard_normal(image.shape)
            for image, level, db in zip(clean, self._levels[index], self._simulator.noise_db, strict=True)
        ]
        return [*observed, reference]

    def _corners(self, scene: Scene) -> np.ndarray:
        """The flat index of each pixel at which a patch may begin."""
        from scipy.ndimage import minimum_filter

        valid = np.ones(scene.data.shape[:2], bool) if scene.mask is None else scene.mask
        return np.flatnonzero(minimum_filter(valid, self._side, mode="constant", origin=-(self._side // 2)))
