"""Judging methods on the pair as it is, by how much of the MSI's detail their results show.

Reducing an HSI averages away what geocoding did to its pixels, so a method that blurs or breaks into blocks on
the real pair can still win by Wald's protocol. In its own bands, the MSI is a reference at full resolution.
"""

import json
import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fresco_bench.benchmark.sweep.code_version import source_digest
from fresco_bench.benchmark.sweep.dispatch import each_finished, open_workers
from fresco_bench.benchmark.sweep.isolation import Call
from fresco_bench.benchmark.sweep.job import Resources
from fresco_bench.benchmark.sweep.labels import portable
from fresco_bench.benchmark.sweep.plan import digest
from fresco_bench.context import Context
from fresco_bench.engine.common_area import on_valid
from fresco_bench.engine.method_call import execute
from fresco_bench.errors import UnsupportedPairError
from fresco_bench.fusion import Task
from fresco_bench.lazy import strips
from fresco_bench.ops.filters import high_pass
from fresco_bench.ops.masks import fill_invalid
from fresco_bench.ops.pose import Pose, pixel_grid
from fresco_bench.ops.warp import sample
from fresco_bench.pair import Pair
from fresco_bench.plugin_host.registry import registry
from fresco_bench.simulation.normalising import checksum
from fresco_bench.simulation.protocol import RunSpec
from fresco_bench.system.folders import cache_folder
from fresco_bench.system.staging import write_whole

logger = logging.getLogger("fresco_bench")

FOLDER = "full_resolution"
LEAST_UNEXPLAINED = 1e-6
"""Less is rounding, and would give a gain without bound."""

Finding = dict[str, Any]
"""Of one method in one window: `unexplained`, or the `reason` why there is none."""


def unexplained_detail(projected: np.ndarray, msi: np.ndarray, valid: np.ndarray, sigma: float) -> float:
    """The share of the MSI's detail that a result in the MSI's bands lacks.

    With D the image less its blur by the HSI's PSF, it is the mean over the MSI's bands b of
    min_w |D(msi_b) - D(projected) w|^2 / |D(msi_b)|^2. The fit forgives an inexact SRF, gain or bias.
    """
    shown, wanted = (high_pass(image, sigma, valid)[valid].astype(float) for image in (projected, msi))
    wanted = wanted[:, np.ptp(msi[valid], axis=0) > 0]
    if not wanted.size:
        raise UnsupportedPairError("The MSI has no detail in this window.")
    residuals = wanted - shown @ np.linalg.lstsq(shown, wanted)[0]
    return max(float(np.mean(np.sum(residuals**2, 0) / np.sum(wanted**2, 0))), LEAST_UNEXPLAINED)


def findings(
    specs: Mapping[str, RunSpec],
    windows: Mapping[str, tuple[Pair, Pose | None]],
    psf_sigma: float,
    out: Path,
    plugins: Sequence[Path],
    device: str,
) -> dict[str, list[Finding]]:
    """By method, a finding for each window. `specs` are under their runs' keys. What `out` holds is not redone."""
    found: dict[str, Finding] = {}
    keys: dict[str, list[str]] = {}
    calls, code = [], source_digest(frozenset({__name__}))
    for pair, pose in windows.values():
        pixels = checksum(pair.hsi, pair.msi, pair.hsi_valid, pair.msi_valid)
        for run, spec in specs.items():
            key = digest(run, pixels, code)
            keys.setdefault(spec.method, []).append(key)
            with suppress(OSError, ValueError, LookupError, TypeError):
                found[key] = {"unexplained": float(json.loads(_file(out, key).read_bytes())["unexplained"])}
            if key not in found:
                task = partial(_measure, spec, pair, pose, psf_sigma, plugins, device)
                calls.append(Call(key, task, Resources(device)))
    logger.info(f"At full resolution, {len(found)} runs are done already; {len(calls)} to do.")
    with open_workers(None, {}, out, device) as workers:
        for key, outcome in each_finished(calls, workers):
            found[key] = outcome.record or {"reason": portable(outcome.reason)}
            if outcome.record:
                write_whole(_file(out, key), json.dumps(outcome.record).encode())
    return {method: [found[key] for key in its] for method, its in keys.items()}


def _file(out: Path, key: str) -> Path:
    return out / FOLDER / f"{key}.json"


def _measure(
    spec: RunSpec,
    pair: Pair,
    pose: Pose | None,
    psf_sigma: float,
    plugins: Sequence[Path],
    device: str,
    _supplies: object,
) -> Finding:
    """MSR is judged if the method does it, since that lies on the MSI's grid whatever the transform."""
    for file in plugins:
        registry().add_file(file)
    places = None if pose is None else pose.invert(pixel_grid(pair.msi.shape))
    if places is None or not (valid := pair.msi_valid & on_valid(places, pair.hsi_valid)).any():
        raise UnsupportedPairError("No overlap of the images was found.")
    method, tasks = spec.model_copy(update={"task": "both"}).build()
    task: Task = "msr" if "msr" in tasks else "hsr"
    context = Context(spec.seed, (task,), device, False, cache_folder() / "checkpoints")
    result = execute(method, pair, context).sri(task)
    assert result is not None
    projected = np.concatenate([strip @ pair.response.T for _, strip in strips(result)])
    projected = fill_invalid(projected, np.asarray(np.isfinite(projected).all(2)))
    if task == "hsr":
        projected = sample(projected, places * pair.scale + pair.grid_offset, "lanczos")
    return {"unexplained": unexplained_detail(projected, pair.msi, valid, psf_sigma * pair.scale)}
