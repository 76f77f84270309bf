"""One method on one pair, scored. Nothing here writes a file or touches MLflow."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fresco_bench.bench.scoring import evaluate, select_metrics
from fresco_bench.bench.simulate import Case, References, degradations, scored_tasks, simulate
from fresco_bench.bench.spec import RunSpec
from fresco_bench.bench.wald import on_reference_grid
from fresco_bench.context import Context
from fresco_bench.errors import UnsupportedPairError
from fresco_bench.execute import execute
from fresco_bench.fusion import Fusion, Task
from fresco_bench.pair import Pair
from fresco_bench.plugin import Method, Metric
from fresco_bench.result import describe, plain
from fresco_bench.scene import RealPair, Scene


@dataclass(frozen=True)
class Trial:
    """All that one run produced."""

    record: dict[str, Any]
    """What `result.json` holds."""
    curves: dict[str, list[tuple[int, float]]]
    pair: Pair
    references: References
    fusion: Fusion
    """Its SRIs are arrays, NaN at nodata."""


def prepare(spec: RunSpec) -> tuple[Method, tuple[Task, ...], list[Metric]]:
    """Look up the method, its tasks and the metrics. Refuses a bad name or option without loading data."""
    method, tasks = spec.build()
    degradations(spec)
    return method, tasks, select_metrics(spec.metrics, spec.metric_options)


def perform(spec: RunSpec, scene: Scene | Case, context: Context) -> Trial:
    """Simulate the pair, run the method and score it. The context takes the spec's seed and tasks."""
    method, tasks, metrics = prepare(spec)
    context.seed, context.tasks = spec.seed, scored_tasks(scene, tasks)
    if not context.tasks:
        raise UnsupportedPairError(
            f"{scene.name} is a real pair, which has a reference for HSR alone. "
            "Leave out --task msr, and give --register with a method that does only MSR."
        )
    with context.stage("simulate"):
        case = simulate(spec, scene)
    pair, references = case.pair, case.references
    fusion = execute(method, pair, context)

    sris, scores = {}, {}
    for task in context.tasks:
        # Computing a lazy result is the method's work.
        with context.stage("total"), context.stage(task):
            sris[task] = np.asarray(fusion.sri(task))
    scale = pair.scale
    if isinstance(scene, RealPair):
        sris["hsr"], scale = on_reference_grid(sris["hsr"], scene), scene.factor
    fusion = replace(fusion, msi_sri=sris.get("msr"), hsi_sri=sris.get("hsr"))
    # Before scoring, so that the peak memory is not that of a metric's network.
    record = describe(method, spec.preset, pair, fusion, context)
    with context.stage("score"):
        for task, sri in sris.items():
            overlap = references.overlap if task == "hsr" else None
            scores[task] = evaluate(sri, references.sri(task), metrics, scale, references.rgb_bands, overlap)

    record |= {
        "dataset": case.name,
        "dataset_options": spec.dataset_options,
        "synthetic": case.synthetic,
        "data_checksum": case.checksum,
        **case.protocol,
        "hsi_shape": pair.hsi.shape,
        "msi_shape": pair.msi.shape,
        "materials": pair.materials,
        "seconds": context.seconds,
        "metrics": {task: found.values for task, found in scores.items()},
        "metric_options": {metric.name: metric.options.model_dump(mode="json") for metric in metrics},
        "metric_files": {
            metric.name: files
            for metric in metrics
            if any(metric.name in found.values for found in scores.values())
            and (files := _files_read(metric))
        },
        "absent_metrics": {task: found.absent for task, found in scores.items()},
    }
    return Trial(plain(record), context.curves, pair, references, fusion)


def _files_read(metric: Metric) -> str:
    """Names and hashes, since a network's scores compare only with those of the same weights."""
    return ", ".join(
        f"{path.name} (SHA-256 {hashlib.sha256(path.read_bytes()).hexdigest()[:16]})"
        for path in metric.option_files().values()
    )
