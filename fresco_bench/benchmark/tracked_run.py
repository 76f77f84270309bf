"""Benchmarking one method on one scene, with its files and its MLflow run."""

import json
import logging
import os
import re
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np

from fresco_bench.benchmark.scored_run import Trial, perform, prepare
from fresco_bench.context import Context
from fresco_bench.engine.record import Result
from fresco_bench.io import previews
from fresco_bench.simulation._scene_sets import each_scene
from fresco_bench.simulation.dataset_lookup import dataset_file, load_scene
from fresco_bench.simulation.protocol import RunSpec
from fresco_bench.system.devices import reset_peak_memory
from fresco_bench.system.folders import cache_folder
from fresco_bench.system.staging import check_output, staged_output, write_record
from fresco_bench.tracking import mlflow_runs

logger = logging.getLogger("fresco_bench")

RESULTS = Path("results")
"""Holds a folder for each run that names no `out`."""
PICTURE_BYTES = 4 * 2**20


def run(
    method: str = "fresco",
    dataset: str | os.PathLike[str] | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    track: bool = True,
    device: str = "auto",
    progress: bool = False,
    **settings: Any,
) -> Result:
    """Cut a pair from a scene, run a method on it, score it, and record it in MLflow.

    The dataset is by default `indian-pines`, or a protocol's first test scene.
    `settings` are the fields of `RunSpec`, such as `protocol`, `degradation`, `pose` and `options`. With `out`,
    that folder gets the record, the pictures and the SRIs. Without, the record and the pictures go to a
    folder under `results/` that the same settings use again. `record["out"]` names it.
    """
    spec = RunSpec.parse({"method": method, **({} if dataset is None else {"dataset": dataset}), **settings})
    prepare(spec)
    spec, *others = each_scene([spec])
    if others:
        first = spec.dataset_options.get("scene", spec.dataset)
        logger.warning(f"This runs on {first} alone. `sweep` takes the other {len(others)} scenes too.")
    reset_peak_memory()
    context = Context(
        requested_device=device, show_progress=progress, checkpoints=cache_folder() / "checkpoints"
    )
    folder = RESULTS / _folder_name(spec) if out is None else Path(out)
    file = dataset_file(spec)
    rules: dict[str, Any] = {"overwrite": overwrite or out is None, "inputs": [file] if file else []}
    check_output(folder, needed_bytes=PICTURE_BYTES, **rules)
    with context.stage("load"):
        scene = load_scene(spec)
    trial = perform(spec, scene, context)

    record = trial.record | {"out": str(folder.absolute())}
    with staged_output(folder, **rules) as staging:
        figures = _write(trial, record, staging, with_cubes=out is not None)
    if track and (run_id := mlflow_runs.log_run(record, trial.curves, [folder / name for name in figures])):
        logger.info(f"Recorded in MLflow as run {run_id}; `fresco-bench ui` shows it.")
    return Result(trial.fusion.msi_sri, trial.fusion.hsi_sri, record, trial.fusion.observed)


def _folder_name(spec: RunSpec) -> str:
    label = re.sub(r"[^\w-]+", "_", f"{spec.method}-{Path(spec.dataset).stem}")[:60]
    settings = json.dumps(spec.for_digest(), sort_keys=True, default=str)
    return f"{label}-{sha256(settings.encode()).hexdigest()[:8]}"


def _write(trial: Trial, record: dict[str, Any], folder: Path, *, with_cubes: bool) -> list[str]:
    """Returns the names of the figures."""
    from fresco_bench.benchmark.run_figures import save_figures

    write_record(folder, record)
    for name, sri in (("msi_sri", trial.fusion.msi_sri), ("hsi_sri", trial.fusion.hsi_sri)):
        if with_cubes and sri is not None:
            np.save(folder / f"{name}.npy", np.asarray(sri))
            previews.save_preview(folder / f"{name}.png", sri, trial.references.rgb_bands)
    return [path.name for path in save_figures(trial, folder)]
