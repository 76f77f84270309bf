"""`fresco-bench check`: holding a plugin to what its base class promises, on small synthetic inputs."""

import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
from scipy import ndimage

from fresco_bench.context import Context
from fresco_bench.engine.method_call import execute, valid_pixels
from fresco_bench.errors import ContractError, UnavailableError, UnsupportedPairError
from fresco_bench.fusion import Unmixing
from fresco_bench.inspection import _protocol_contract, _training_check, reader_contract
from fresco_bench.ops.filters import block_mean
from fresco_bench.ops.masks import fill_invalid
from fresco_bench.pair import Pair
from fresco_bench.plugin import (
    AlignedResult,
    Comparison,
    Dataset,
    Method,
    Metric,
    NoReferenceMetric,
    Plugin,
    Protocol,
    SpatialDegradation,
    SpectralDegradation,
    Translator,
    Unmixer,
)
from fresco_bench.plugin_host.reader import Reader
from fresco_bench.plugin_host.trainable import TrainableMethod
from fresco_bench.simulation.normalising import build_scene

SCALE, BANDS, MATERIALS = 4, 20, 3
_USUAL_BANDS, _CAVE_BANDS = (BANDS, 5), (31, 3)
"""Of the HSI and the MSI. A network that declares none is often written for the second."""
_TRAINS, _FIRST_CALL = "trains on a synthetic scene", "shapes, finite values, inputs untouched"

Outputs = list[tuple[Any, tuple[int, ...]]]
"""What a plugin returned, each array with the shape that it must have."""


@dataclass(frozen=True)
class Finding:
    check: str
    status: Literal["ok", "skipped", "failed"]
    reason: str = ""


@dataclass(frozen=True)
class Sample:
    """A synthetic scene, and an aligned pair of it."""

    truth: np.ndarray
    pair: Pair
    unmixing: Unmixing

    @classmethod
    def draw(
        cls, rows: int, columns: int, masked: bool = False, bands: tuple[int, int] = _USUAL_BANDS
    ) -> "Sample":
        """`bands` are the HSI's and the MSI's."""
        rng = np.random.default_rng(0)
        fine = np.exp(30 * ndimage.gaussian_filter(rng.normal(size=(rows, columns, MATERIALS)), (3, 3, 0)))
        fine = (fine / fine.sum(2, keepdims=True)).astype(np.float32)
        spectra = ndimage.gaussian_filter1d(rng.random((MATERIALS, bands[0]), np.float32), 1.5)
        blocks = np.arange(bands[0]) * bands[1] // bands[0] == np.arange(bands[1])[:, None]
        response = (blocks / blocks.sum(1, keepdims=True)).astype(np.float32)
        unmixing, truth = Unmixing(spectra, block_mean(fine, SCALE), fine), fine @ spectra
        pair = Pair(block_mean(truth, SCALE), truth @ response.T, response, SCALE, 1.5, materials=MATERIALS)
        if masked:
            coarse, detailed = (np.add(*np.indices(i.shape[:2])) > len(i) // 4 for i in (pair.hsi, pair.msi))
            hsi, msi = fill_invalid(pair.hsi, coarse), fill_invalid(pair.msi, detailed)
            pair = replace(pair, hsi=hsi, msi=msi, hsi_mask=coarse, msi_mask=detailed)
        return cls(truth, pair, unmixing)

    def arrays(self) -> list[np.ndarray]:
        values = (self.truth, *vars(self.pair).values(), *vars(self.unmixing).values())
        return [value for value in values if isinstance(value, np.ndarray)]


def check(plugin: type[Plugin], options: Mapping[str, Any], sample: Path | None = None) -> Iterator[Finding]:
    """Every call is also checked for shapes, finite values and untouched inputs. A reader may get a `sample`."""
    if isinstance(configured := plugin.configure(options), Reader):
        return _findings(reader_contract.steps(configured, sample))
    if isinstance(configured, Protocol):
        return _findings(_protocol_contract.steps(configured))
    declared = configured.band_counts if isinstance(configured, Method) else None
    findings = _on_samples(plugin, options, declared or _USUAL_BANDS)
    if isinstance(configured, Method) and not declared and _faulty(findings):
        if not _faulty(on_cave := _on_samples(plugin, options, _CAVE_BANDS)):
            advice = f"Only with CAVE's bands. Declare `band_counts = {_CAVE_BANDS}`, so that other pairs are refused."
            findings = [replace(on_cave[0], reason=advice), *on_cave[1:]]
        elif findings[0].status == "failed":
            advice = " If it takes fixed numbers of bands, declare `band_counts = (HSI, MSI)`."
            findings[0] = replace(findings[0], reason=findings[0].reason + advice)
    return iter(findings)


def _faulty(findings: list[Finding]) -> bool:
    """Whether training or the first call went wrong."""
    return any(finding.status != "ok" for finding in findings if finding.check in (_TRAINS, _FIRST_CALL))


def _on_samples(plugin: type[Plugin], options: Mapping[str, Any], bands: tuple[int, int]) -> list[Finding]:
    draw, options = partial(Sample.draw, bands=bands), dict(options)
    first: list[list[np.ndarray]] = []

    def on(sample: Sample) -> list[np.ndarray]:
        return _checked_call(plugin.configure(options), sample)

    def repeats() -> None:
        if not first:
            raise UnsupportedPairError("There is no first result to compare with.")
        if not all(map(np.array_equal, first[0], on(draw(48, 48)))):
            raise ContractError(
                "Two runs differ. Draw random numbers from `context.rng()` or `context.seed`."
            )

    def trains(method: type[TrainableMethod], folder: Path) -> None:
        scene = draw(_training_check.SCENE_SIDE, _training_check.SCENE_SIDE)
        brief = method.configure({"steps": _training_check.STEPS} | options)
        options["weights"] = _training_check.briefly_trained(
            brief, scene.truth, scene.pair.response, SCALE, folder
        )

    steps: dict[str, Callable[[], object]] = {
        _FIRST_CALL: lambda: first.append(on(draw(48, 48))),
        "same seed, same result": repeats,
    }
    if not issubclass(plugin, Dataset):
        steps["non-square"] = partial(on, draw(40, 56))
        steps["masks"] = partial(on, draw(48, 48, masked=True))
    if not issubclass(plugin, TrainableMethod) or "weights" in options:
        return list(_findings(steps))
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        found = list(_findings({_TRAINS: partial(trains, plugin, Path(folder))}))
        return found + list(_findings(steps if "weights" in options else {}))


def _findings(steps: Mapping[str, Callable[[], object]]) -> Iterator[Finding]:
    for name, step in steps.items():
        try:
            step()
        except (UnsupportedPairError, UnavailableError) as error:
            yield Finding(name, "skipped", str(error))
        except Exception as error:
            hint = " Inputs must not be changed: copy first." * ("read-only" in str(error))
            yield Finding(name, "failed", f"{type(error).__name__}: {error}{hint}")
        else:
            yield Finding(name, "ok")


def _checked_call(plugin: Plugin, sample: Sample) -> list[np.ndarray]:
    before = [array.copy() for array in sample.arrays()]
    outputs = _call(plugin, sample, Context(requested_device="cpu"))
    for output, shape in outputs:
        if np.shape(output) != shape:
            raise ContractError(f"It returned shape {np.shape(output)}, not {shape}.")
        if not np.isfinite(output).all():
            raise ContractError("It returned values that are not finite.")
    if not all(map(np.array_equal, before, sample.arrays())):
        raise ContractError("It changed its inputs. Copy them first.")
    return [np.asarray(output) for output, _ in outputs]


def _call(plugin: Plugin, sample: Sample, context: Context) -> Outputs:
    pair, (rows, columns, _) = sample.pair, sample.truth.shape
    match plugin:
        case Method():
            fusion = execute(plugin, pair, context)
            masks = {task: valid_pixels(pair, task) for task in context.tasks}
            return [
                (np.asarray(fusion.sri(task))[mask], (int(mask.sum()), pair.hsi.shape[2]))
                for task, mask in masks.items()
            ]
        case Unmixer():
            found = plugin.unmix(pair, MATERIALS, context)
            names = ("endmembers", "hsi_abundances", "msi_abundances")
            return [(getattr(found, name), getattr(sample.unmixing, name).shape) for name in names]
        case Translator():
            return [(plugin.translate(sample.unmixing, pair, context), (rows, columns, MATERIALS))]
        case SpatialDegradation():
            if not -1 < plugin.offset(SCALE) < SCALE:
                raise ContractError(f"Its offset at scale {SCALE} lies outside the coarse pixel.")
            return [(plugin.apply(sample.truth, SCALE), pair.hsi.shape)]
        case SpectralDegradation():
            response = plugin.response(
                build_scene("synthetic", sample.truth, wavelengths_nm=np.linspace(400, 900, BANDS))
            )
            return [(response, (len(response), BANDS))]
        case Metric():
            return _score(plugin, sample)
        case Dataset():
            return _load(plugin)
    raise ContractError("It must extend SpatialDegradation or SpectralDegradation.")


def _score(metric: Metric, sample: Sample) -> Outputs:
    valid, truth = sample.pair.msi_valid, sample.truth
    noise = np.random.default_rng(1).standard_normal(truth.shape, np.float32) * valid[..., None]

    def score(estimate: np.ndarray) -> float:
        if isinstance(metric, NoReferenceMetric):
            pair, reduced = sample.pair, (block_mean(image, SCALE) for image in (estimate, sample.pair.msi))
            return metric.judge(
                AlignedResult(estimate, pair.msi, pair.hsi, next(reduced), next(reduced), SCALE)
            )
        return metric.score(Comparison(estimate, truth, valid, SCALE, (15, 10, 5)))

    good, poor = (score(np.clip(truth + level * noise, 0, 1)) for level in (0.01, 0.2))
    if good != poor and (good > poor) != metric.higher_is_better:
        raise ContractError(
            f"It gives {good:.4g} to slight noise and {poor:.4g} to heavy noise. Check `higher_is_better`."
        )
    return [(good, ()), (poor, ())]


def _load(dataset: Dataset) -> Outputs:
    from fresco_bench.simulation import windows

    if not dataset.is_ready():
        raise UnavailableError("Its data is not at hand.")
    scene = dataset.load()
    if (
        scene.data.ndim != 3
        or scene.data.min() < 0
        or scene.data.max() > 1
        or scene.synthetic != dataset.synthetic
    ):
        raise ContractError(
            "Its scene must be (rows, columns, bands) in [0, 1], and `synthetic` if the class is."
        )
    for window in (scene.msi_window, scene.hsi_window):
        windows.cut(scene, window)
    return [(scene.data, scene.data.shape), (scene.data[0, 0, list(scene.rgb_bands)], (3,))]
