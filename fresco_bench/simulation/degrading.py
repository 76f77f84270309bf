"""Making a pair with known truth from a scene."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from fresco_bench.errors import ContractError, InputError
from fresco_bench.fusion import TASKS, Task
from fresco_bench.ops.masks import fill_invalid
from fresco_bench.pair import Pair
from fresco_bench.plugin import SpatialDegradation, SpectralDegradation
from fresco_bench.plugin_host.registry import registry
from fresco_bench.scene import RealPair, Scene, Window
from fresco_bench.simulation import flaws, windows
from fresco_bench.simulation._scanning import Scanner
from fresco_bench.simulation.protocol import RunSpec

WALD = "Wald's protocol"
SUPPORT_LEVEL = 0.01
"""An MSI band's support is where its response exceeds this share of its peak."""


@dataclass(frozen=True)
class References:
    """The truth about a pair. No method receives it."""

    msi_sri: np.ndarray
    """Float32 in [0, 1], NaN at nodata. Empty for a real pair, which has no reference for MSR."""
    hsi_sri: np.ndarray
    rgb_bands: tuple[int, int, int]
    overlap: np.ndarray | None = None
    """On the HSR grid: True where the MSI shows the same ground. None if that is not known."""

    def sri(self, task: Task) -> np.ndarray:
        return self.msi_sri if task == "msr" else self.hsi_sri


@dataclass(frozen=True)
class Case:
    """A pair beside its truth: simulated here, or read ready-made from a file."""

    name: str
    checksum: str
    pair: Pair
    references: References
    protocol: dict[str, Any]
    """How the pair was made, for the record."""
    synthetic: bool = False


def scored_tasks(source: Scene | Case, tasks: tuple[Task, ...]) -> tuple[Task, ...]:
    """Those of the tasks for which the source has a reference."""
    return tuple(task for task in tasks if task in (("hsr",) if isinstance(source, RealPair) else TASKS))


def degradations(spec: RunSpec) -> tuple[SpatialDegradation, SpectralDegradation]:
    name, options = spec.spectral_degradation()
    spatial = registry().get(SpatialDegradation, spec.degradation)
    spectral = registry().get(SpectralDegradation, name)
    return spatial.configure(spec.degradation_options), spectral.configure(options)


def simulate(spec: RunSpec, source: Scene | Case) -> Case:
    """The pair that the spec asks for. A ready pair is taken as it is, but for noise and what is withheld."""
    if isinstance(source, RealPair):
        source = _real_case(source)
    case, scanner = _observe(spec, source) if isinstance(source, Scene) else (_as_given(spec, source), None)
    pair = case.pair
    # A stream of its own: a method's generator starts from the same seed.
    rng = np.random.default_rng([spec.seed, 1])
    hsi_db, msi_db = spec.noise_db()
    if hsi_db is not None:
        noisy = add_noise(pair.hsi, pair.hsi_valid, hsi_db, rng)
        pair = replace(pair, hsi=scanner.with_repeats(noisy) if scanner else noisy)
    if msi_db is not None:
        pair = replace(pair, msi=add_noise(pair.msi, pair.msi_valid, msi_db, rng))
    if spec.estimate_response:
        from fresco_bench.ops.response import estimate_response

        support = pair.response > SUPPORT_LEVEL * pair.response.max(1, keepdims=True)
        estimate = estimate_response(pair.hsi[pair.hsi_valid], pair.msi[pair.msi_valid], support)
        pair = replace(pair, response=estimate.astype(np.float32), response_support=support)
    pair = replace(
        pair,
        offset=None if spec.hide_offset else pair.offset,
        materials=pair.materials if spec.materials is None else spec.materials,
        scene_checksum=case.checksum,
    )
    protocol = {"noise_db": spec.noise, "flaws": spec.flaws.model_dump(exclude_defaults=True)}
    return replace(case, pair=pair, protocol=case.protocol | protocol)


def add_noise(image: np.ndarray, valid: np.ndarray, snr_db: float, rng: np.random.Generator) -> np.ndarray:
    """Add white Gaussian noise, `snr_db` below the mean power of each band."""
    sigma = np.sqrt(np.mean(image[valid] ** 2, 0, dtype=float) / 10 ** (snr_db / 10))
    return (image + sigma * rng.standard_normal(image.shape, np.float32)).astype(np.float32)


def _displacement(spec: RunSpec, window: Window, streams: list[np.random.Generator]) -> np.ndarray | None:
    """Of each fine pixel of the HSI's window, in the scene's rows and columns."""
    asked, shape, scale = spec.flaws, windows.cut_shape(window), spec.scale
    warping, drifting, rolling = streams
    fields = []
    if asked.warp:
        fields.append(flaws.smooth_warp(shape, asked.warp * scale, warping))
    if asked.drift:
        fields.append(flaws.drift(shape, asked.drift * scale, drifting))
    if asked.wobble:
        roll = flaws.wobble(shape, asked.wobble * scale, scale * asked.oversampling, asked.geocoding, rolling)
        fields.append(roll @ windows.to_scene(window)[:, :2].T)
    return np.sum(fields, 0) if fields else None


def _observe(spec: RunSpec, scene: Scene) -> tuple[Case, Scanner]:
    spatial, spectral = degradations(spec)
    response = np.asarray(spectral.response(scene), np.float32)
    if spec.whole:
        whole = Window(0, 0, *(side - side % spec.scale for side in scene.data.shape[:2]))
        scene = replace(scene, msi_window=whole, hsi_window=whole)
    msi_window, hsi_window = windows.place(scene, spec.pose, spec.scale)
    msi_truth, msi_valid = windows.cut(scene, msi_window)
    # A stream for each flaw, so that one can be varied while the others stay.
    asked, streams = spec.flaws, np.random.default_rng([spec.seed, 2]).spawn(6)
    warping, changing, calibrating, striping, drifting, rolling = streams
    warp = _displacement(spec, hsi_window, [warping, drifting, rolling])
    hsi_truth, fine_valid = windows.cut(scene, hsi_window, warp)
    if asked.changed:
        msi_truth = flaws.with_changes(msi_truth, asked.changed, changing)

    scanner = Scanner.of(spatial, hsi_truth.shape, spec.scale, asked.geocoding, asked.oversampling)
    scan = scanner.scan(hsi_truth)
    hsi = scanner.geocode(flaws.striped(scan, asked.stripes, striping) if asked.stripes else scan)
    if response.ndim != 2 or response.shape[1] != hsi.shape[2]:
        raise ContractError(f"{spectral.name} returned {response.shape}, not (MSI bands, {hsi.shape[2]}).")
    # An HSI pixel is valid if no nodata is blurred into it.
    hsi_valid = np.ones(hsi.shape[:2], bool)
    if not fine_valid.all():
        nodata = scanner.scan((~fine_valid)[..., None].astype("f"), spline_order=1)
        hsi_valid = np.abs(scanner.geocode(nodata)[..., 0]) < 1e-6
    if not (hsi_valid.any() and msi_valid.any()):
        raise InputError(f"A window of {scene.name} holds only nodata. Crop the scene to its valid part.")

    msi, calibrated = msi_truth @ response.T, not (asked.gain or asked.bias or asked.gamma)
    if not calibrated:
        msi = flaws.miscalibrated(msi, asked.gain, asked.bias, asked.gamma, calibrating)
    pair = Pair(
        hsi=fill_invalid(hsi, hsi_valid),
        msi=fill_invalid(msi, msi_valid),
        response=response,
        scale=spec.scale,
        offset=spatial.offset(spec.scale),
        hsi_mask=None if hsi_valid.all() else hsi_valid,
        msi_mask=None if msi_valid.all() else msi_valid,
        wavelengths_nm=scene.wavelengths_nm,
        calibrated=calibrated,
        materials=scene.materials if spec.materials is None else spec.materials,
    )
    msi_truth[~msi_valid] = hsi_truth[~fine_valid] = np.nan
    overlap = windows.seen_from(hsi_window, msi_window, msi_valid, warp)
    protocol = {
        **({"protocol": spec.protocol} if spec.protocol else {}),
        "degradation": spatial.name,
        "degradation_options": spatial.options.model_dump(mode="json"),
        "spectral": spectral.name,
        "spectral_options": spectral.options.model_dump(mode="json"),
        "pose": None if spec.pose is None else spec.pose.model_dump(),
        "windows": {"msi": asdict(msi_window), "hsi": asdict(hsi_window)},
        "true_overlap": float(overlap.mean()),
    }
    references = References(msi_truth, hsi_truth, scene.rgb_bands, overlap)
    return Case(scene.name, scene.checksum, pair, references, protocol, scene.synthetic), scanner


def _real_case(scene: RealPair) -> Case:
    truth = (
        scene.data if scene.mask is None else np.where(scene.mask[..., None], scene.data, np.float32(np.nan))
    )
    references = References(truth[:0], truth, scene.rgb_bands)
    protocol = {"degradation": WALD, "reduction_factor": scene.factor, "nyquist_gain": scene.nyquist_gain}
    return Case(scene.name, scene.checksum, scene.pair, references, protocol, scene.synthetic)


def _as_given(spec: RunSpec, case: Case) -> Case:
    fixed = (
        "protocol",
        "whole",
        "pose",
        "degradation",
        "degradation_options",
        "spectral",
        "spectral_options",
        "msi_bands",
        "sensor",
    )
    default = RunSpec()
    changed = [name for name in fixed if getattr(spec, name) != getattr(default, name)]
    changed += [
        f"flaw {name}" for name in spec.flaws.model_dump(exclude_defaults=True) if "noise" not in name
    ]
    if spec.scale not in (default.scale, case.pair.scale):
        changed.append("scale")
    if changed:
        raise InputError(
            f"{case.name} is a ready pair, so its {changed[0].replace('_', ' ')} cannot be chosen. "
            "Leave that setting out, or give a single cube to simulate from."
        )
    return case
