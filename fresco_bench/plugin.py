"""The base classes that plugins extend.

A plugin's module is imported by every command, so it imports torch and other slow libraries inside the
functions that need them.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

import numpy as np

from fresco_bench import options as settings
from fresco_bench.context import Context
from fresco_bench.errors import UnavailableError, unknown
from fresco_bench.fusion import Fusion, Task, Unmixing
from fresco_bench.pair import Pair
from fresco_bench.scene import Scene

PRESETS = ("fast", "paper")


class Plugin:
    """A named thing with options. The first line of a subclass's docstring is its summary in `list`."""

    name: ClassVar[str]
    Options: ClassVar[type[settings.Options]] = settings.Options
    """The defaults are the `fast` preset."""
    paper: ClassVar[Mapping[str, Any]] = {}
    """The options that the `paper` preset changes."""

    def __init__(self, options: settings.Options | None = None) -> None:
        self.options: Any = self.Options() if options is None else options

    @classmethod
    def configure(cls, options: Mapping[str, Any] | None = None, preset: str = "fast") -> Self:
        """Build the plugin from a preset and changes to it."""
        if preset not in PRESETS:
            raise unknown("preset", preset, PRESETS)
        base = cls.paper if preset == "paper" else {}
        return cls(settings.resolve(cls.Options, cls.name, base, options or {}))


class Method(Plugin, ABC):
    """Recovers one or both super-resolved images from a pair."""

    tasks: ClassVar[tuple[Task, ...]]
    fractional_scale: ClassVar[bool] = False
    """If False, the HSI is resampled to a whole scale before the method sees it."""
    alignment: ClassVar[Literal["any", "assumed", "required"]] = "any"
    """On a pair that is not co-registered, `assumed` runs with a warning and `required` is refused."""
    band_counts: ClassVar[tuple[int, int] | None] = None
    """The numbers of HSI and MSI bands, if it takes no others."""

    @abstractmethod
    def fuse(self, pair: Pair, context: Context) -> Fusion:
        """Return an SRI for each of `context.tasks`, or raise `UnsupportedPairError`."""


class Unmixer(Plugin, ABC):
    """Explains both images by one set of materials."""

    @abstractmethod
    def unmix(self, pair: Pair, materials: int, context: Context) -> Unmixing:
        """Return the endmembers and both images' abundances."""


class Translator(Plugin, ABC):
    """Enlarges the HSI's abundances, with the MSI's as examples of fine detail."""

    @abstractmethod
    def translate(self, unmixing: Unmixing, pair: Pair, context: Context) -> np.ndarray:
        """Return abundances of shape `(*pair.hsr_shape, materials)`."""


class Degradation(Plugin):
    """A model of a sensor, used to simulate a pair."""


class SpatialDegradation(Degradation, ABC):
    """Makes the HSI from fine pixels."""

    @abstractmethod
    def apply(self, image: np.ndarray, scale: int) -> np.ndarray:
        """Reduce `(rows, columns, bands)` to `(rows // scale, columns // scale, bands)`."""

    @abstractmethod
    def offset(self, scale: int) -> float:
        """Coarse pixel `i` is centred at fine position `scale * i + offset`."""


class SpectralDegradation(Degradation, ABC):
    """Makes the MSI from many bands."""

    @abstractmethod
    def response(self, scene: Scene) -> np.ndarray:
        """Return the `(MSI bands, scene bands)` matrix."""


class Dataset(Plugin, ABC):
    """A scene to benchmark on."""

    synthetic: ClassVar[bool] = False
    stand_in: ClassVar[str | None] = None
    """A synthetic dataset to suggest when this one is not at hand."""
    splits: ClassVar[Mapping[str, Sequence[str]]] = {}
    """Named sets of scenes, which `--dataset NAME:SPLIT` picks. Each scene is a value of the option `scene`."""

    @abstractmethod
    def load(self) -> Scene:
        """Return the scene, or raise `UnavailableError` saying which file to put where.

        A measured pair is a `RealPair`, as `simulation.wald.by_walds_protocol` makes it.
        """

    def is_ready(self) -> bool:
        """Whether `load` would work without a download."""
        return True


class Protocol(Plugin):
    """What a published comparison fixes. It is data alone."""

    dataset: ClassVar[str]
    test_split: ClassVar[str | None] = None
    """One of the dataset's `splits`."""
    training_split: ClassVar[str | None] = None
    settings: ClassVar[Mapping[str, Any]] = {}
    """Settings of a run, such as `scale`, `degradation_options` and `metric_options`. The user's win."""
    source: ClassVar[str] = ""
    quoted: ClassVar[Mapping[str, Mapping[str, float]]] = {}
    """The source's means over the test split, by method and then by metric or `parameters`."""


@dataclass(frozen=True)
class Comparison:
    """An estimate beside its reference, both float32 `(rows, columns, bands)` in [0, 1]."""

    estimate: np.ndarray
    reference: np.ndarray
    valid: np.ndarray
    """True at the pixels that count. Elsewhere the two images are finite and equal."""
    scale: float
    rgb_bands: tuple[int, int, int]


class Metric(Plugin, ABC):
    """Scores an estimate against its reference."""

    higher_is_better: ClassVar[bool]

    @abstractmethod
    def score(self, comparison: Comparison) -> float:
        """Return the score, or raise `UnavailableError` saying why there is none."""

    def option_files(self) -> dict[str, Path]:
        """The files it reads, by the option that names each. A sweep sends them to its workers."""
        return {}


@dataclass(frozen=True, eq=False)
class AlignedResult:
    """A window of the overlap: two images on the fine grid, and three on the HSI's. All are finite."""

    result: np.ndarray
    msi: np.ndarray
    hsi: np.ndarray
    reduced_result: np.ndarray
    """Blurred as a spectrometer usually does, and sampled."""
    reduced_msi: np.ndarray
    scale: float


class NoReferenceMetric(Metric, ABC):
    """Scores a result against the images that it was made from. `fuse` reports these."""

    @abstractmethod
    def judge(self, aligned: AlignedResult) -> float:
        """Return the score, or raise `UnavailableError` saying why there is none."""

    def score(self, comparison: Comparison) -> float:
        raise UnavailableError("It judges a result by its pair, not by a reference: `fuse` reports it.")
