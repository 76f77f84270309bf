"""Everything that defines one benchmark run."""

from collections.abc import Iterable, Mapping
from pathlib import Path, PurePath
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from fresco_bench.engine._outside_results import OutsideResults
from fresco_bench.engine.method_call import select_tasks
from fresco_bench.engine.method_choice import MethodChoice
from fresco_bench.fusion import Task
from fresco_bench.options import Options, flatten, parse
from fresco_bench.plugin import Dataset, Method, Protocol
from fresco_bench.plugin_host.registry import registry


class Misalignment(Options):
    """A pose relative to the scene, which replaces the dataset's own pair of windows."""

    shift: float = Field(0.0, ge=0)
    """How far the HSI's window lies from the MSI's along the scene's longer side, in window sides."""
    angle: float = 0.0
    """Degrees by which the HSI's window is turned clockwise."""
    room: float | None = Field(None, ge=0)
    """Leave room for this shift at any angle, so that a series of poses has windows of one size."""


class Flaws(Options):
    """How two real sensors differ from the ideal ones. The run's seed draws each flaw."""

    warp: float = Field(0.0, ge=0, le=10)
    """The largest displacement of a smooth warp of the HSI's grid, in HSI pixels."""
    gain: float = Field(0.0, ge=0, lt=1)
    """Each MSI band's gain lies this near to 1."""
    bias: float = Field(0.0, ge=0)
    """Each MSI band's bias is at most this share of its mean."""
    gamma: float = Field(0.0, ge=0, lt=1)
    """Each MSI band's gamma lies this near to 1."""
    changed: float = Field(0.0, ge=0, le=0.5)
    """The share of the MSI's ground that has changed since the HSI was taken."""
    stripes: float = Field(0.0, ge=0, le=0.3)
    """The standard deviation of the gain of each column and band of the HSI."""
    hsi_noise: float | None = Field(None, ge=-20, le=200)
    """The HSI's signal-to-noise ratio in dB, in place of `noise`."""
    msi_noise: float | None = Field(None, ge=-20, le=200)
    geocoding: float = Field(0.0, ge=-180, le=180)
    """Degrees between the scan and the HSI's grid, to which it is resampled by nearest neighbour."""
    oversampling: float = Field(1.0, ge=1, le=16)
    """The side of the instrument's pixel in cells of the HSI's grid."""
    drift: float = Field(0.0, ge=0, le=30)
    """The largest error of the HSI's georeferencing, which varies over the scene, in HSI pixels."""
    wobble: float = Field(0.0, ge=0, le=10)
    """The largest shift of a scan line across the track, in HSI pixels."""


_OPTIONAL_SETTINGS = {"protocol", "whole", "results"}
_OPTIONAL_FLAWS = {"geocoding", "oversampling", "drift", "wobble"}
"""They enter a run's digests only if set, so that stored runs without them keep their names."""


class RunSpec(MethodChoice):
    """A method, a scene and the protocol by which a pair is cut from it and scored."""

    method: str = "fresco"
    dataset: str = "indian-pines"
    """A dataset's name, `NAME:SCENE` or `NAME:SPLIT`; or the path of a cube or of a ready pair."""
    dataset_options: dict[str, Any] = Field(default_factory=dict)
    pose: Misalignment | None = None
    scale: int = Field(4, ge=1)
    degradation: str = "gaussian"
    """The spatial degradation, which makes the HSI."""
    degradation_options: dict[str, Any] = Field(default_factory=dict)
    spectral: str | None = None
    """The spectral degradation, which makes the MSI. By default `sensor` if one is named, else `blocks`."""
    spectral_options: dict[str, Any] = Field(default_factory=dict)
    msi_bands: int | None = Field(None, ge=1)
    """Short for the option `bands` of `blocks`."""
    sensor: str | None = None
    """Short for the option `sensor` of `sensor`."""
    noise: float | None = Field(None, ge=-20, le=200)
    """Signal-to-noise ratio in dB of the Gaussian noise added to every band of both images."""
    flaws: Flaws = Flaws()
    hide_offset: bool = False
    estimate_response: bool = False
    """Give the method an estimate of the response and its support, not the true one."""

    metrics: tuple[str, ...] | None = None
    """By default, all."""
    metric_options: dict[str, Any] = Field(default_factory=dict)
    """Keys are `METRIC.OPTION`."""
    protocol: str | None = None
    """A name from `list protocols`. `parse` lays the other settings over its own."""
    whole: bool = False
    """Both images show the whole scene, co-registered, in place of the dataset's windows."""
    results: str | None = None
    """In a sweep, a folder of results that were computed elsewhere. `method` is then only their name."""

    @field_validator("dataset", "results", mode="before")
    @classmethod
    def _path_as_text(cls, value: Any) -> Any:
        return str(value) if isinstance(value, PurePath) else value

    @model_validator(mode="after")
    def _one_source_of_bands(self) -> Self:
        if self.sensor and self.msi_bands:
            raise ValueError("a sensor has its own bands, so give either a sensor or a number of MSI bands")
        return self

    @classmethod
    def parse(cls, settings: Mapping[str, Any]) -> Self:
        """Validate a user's settings, raising `InputError`."""
        spec = parse(cls, settings)
        given = {name: getattr(spec, name) for name in spec.model_fields_set}
        if protocol := spec.named_protocol():
            given = _under(protocol, given)
        name, _, part = given.get("dataset", "").partition(":")
        dataset = registry().of(Dataset).get(name)
        if part and dataset and part not in dataset.splits and not Path(given["dataset"]).exists():
            given |= {"dataset": name, "dataset_options": given.get("dataset_options", {}) | {"scene": part}}
        if spec.results is not None:
            given |= {"register": False, "preset": "fast"}
        elif protocol and given.get("whole") and "task" not in given:
            # On a co-registered pair the two tasks are one, so a method does the first that it can.
            does_msr = spec.register or "msr" in registry().get(Method, spec.method).tasks
            given["task"] = "msr" if does_msr else "hsr"
        return parse(cls, given)

    def named_protocol(self) -> type[Protocol] | None:
        return None if self.protocol is None else registry().get(Protocol, self.protocol)

    def build(self) -> tuple[Method, tuple[Task, ...]]:
        if self.results is None:
            return super().build()
        method = OutsideResults.named(self.method).configure(self.options)
        return method, select_tasks(method, self.task)

    def noise_db(self) -> tuple[float | None, float | None]:
        """The signal-to-noise ratios of the HSI and the MSI."""
        hsi, msi = (self.noise if db is None else db for db in (self.flaws.hsi_noise, self.flaws.msi_noise))
        return hsi, msi

    def for_digest(self, exclude: Iterable[str] = ()) -> dict[str, Any]:
        """The settings by which a run is named and keyed."""
        unset = _OPTIONAL_FLAWS - self.flaws.model_dump(exclude_defaults=True).keys()
        unused = [name for name in _OPTIONAL_SETTINGS if not getattr(self, name)]
        left_out: dict[str, Any] = {"flaws": unset} | dict.fromkeys([*exclude, *unused], True)
        return self.model_dump(exclude=left_out)

    def spectral_degradation(self) -> tuple[str, dict[str, Any]]:
        """The name and options of the spectral degradation, with the short forms spelt out."""
        short = {"bands": self.msi_bands, "sensor": self.sensor}
        options = self.spectral_options | {key: value for key, value in short.items() if value}
        return self.spectral or ("sensor" if self.sensor else "blocks"), options


def _under(protocol: type[Protocol], given: dict[str, Any]) -> dict[str, Any]:
    """The protocol's settings under the user's. A part that the user replaces loses the protocol's options."""
    fixed = {"dataset": protocol.dataset, **protocol.settings}
    chosen = given | {"dataset": given.get("dataset", protocol.dataset).partition(":")[0]}
    if given.get("sensor") or given.get("msi_bands"):
        chosen["spectral"] = given.get("spectral")
    for part in ("dataset", "degradation", "spectral"):
        if part in chosen and chosen[part] != fixed.get(part, RunSpec.model_fields[part].default):
            fixed = {key: value for key, value in fixed.items() if key not in (part, f"{part}_options")}
    if "flaws" in given:
        given = given | {"flaws": given["flaws"].model_dump(exclude_unset=True)}
    tables = [key for key in fixed if key in given and key != "pose" and isinstance(fixed[key], Mapping)]
    return fixed | given | {key: flatten(fixed[key]) | flatten(given[key]) for key in tables}
