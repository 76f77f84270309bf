"""One method on one pair, scored. Nothing here writes a file or touches MLflow."""

import hashlib
from dataclasses import dataclass, replace
from math import hypot
from typing import Any

import numpy as np

from fresco_bench.context import Context
from fresco_bench.engine.align_first import unwrapped
from fresco_bench.engine.method_call import execute
from fresco_bench.engine.record import describe
from fresco_bench.errors import UnsupportedPairError
from fresco_bench.fusion import Fusion, Task
from fresco_bench.pair import Pair
from fresco_bench.plugin import Method, Metric
from fresco_bench.plugin_host.simulator import Simulator
from fresco_bench.plugin_host.trainable import TrainableMethod
from fresco_bench.scene import RealPair, Scene
from fresco_bench.scoring.calibration import calibrate
from fresco_bench.scoring.with_reference import evaluate, select_metrics
from fresco_bench.simulation.degrading import Case, References, degradations, scored_tasks, simulate
from fresco_bench.simulation.protocol import RunSpec
from fresco_bench.simulation.training_sets import simulator_of
from fresco_bench.simulation.wald import on_reference_grid
from fresco_bench.system.strict_json import plain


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
    if spec.results is not None:
        context.tasks = context.tasks[:1]  # A file holds one result.
    if not context.tasks:
        raise UnsupportedPairError(
            f"{scene.name} is a real pair, which has a reference for HSR alone. "
            "Leave out --task msr, and give --register with a method that does only MSR."
        )
    with context.stage("simulate"):
        case = simulate(spec, scene)
    pair, references = case.pair, case.references
    caveats = _check_alignment(method, case, context)
    if isinstance(plugin := unwrapped(method), TrainableMethod):
        context.simulator = simulator_for(spec, scene)
    fusion = execute(method, pair, context)

    sris, scores = {}, {}
    for task in context.tasks:
        # Computing a lazy result is the method's work.
        with context.stage("total"), context.stage(task):
            sris[task] = np.asarray(fusion.sri(task))
    stated, scale = {task: fusion.uncertainty(task) for task in sris}, pair.scale
    if isinstance(scene, RealPair):
        sris["hsr"], scale = on_reference_grid(sris["hsr"], scene), scene.factor
        if (errors := stated["hsr"]) is not None:
            stated["hsr"] = np.sqrt(np.maximum(on_reference_grid(np.asarray(errors) ** 2, scene), 0))
    fusion = replace(fusion, msi_sri=sris.get("msr"), hsi_sri=sris.get("hsr"))
    # Before scoring, so that the peak memory is not that of a metric's network.
    record = describe(method, spec.preset, pair, fusion, context)
    if isinstance(plugin, TrainableMethod) and (usage := plugin.usage()):
        record = usage | record
        caveats += [f"was trained under {each}" for each in usage["training"].get("other_degradation", ())]
    record |= {"caveat": "; ".join(caveats)} if caveats else {}
    with context.stage("score"):
        for task, sri in sris.items():
            overlap = references.overlap if task == "hsr" and (spec.pose or not spec.whole) else None
            scores[task] = evaluate(sri, references.sri(task), metrics, scale, references.rgb_bands, overlap)

        calibration = {
            task: calibrate(np.asarray(errors), sri, references.sri(task))
            for task, sri in sris.items()
            if (errors := stated.get(task)) is not None
        }

    record |= {"calibration": calibration} if calibration else {}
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


def simulator_for(spec: RunSpec, scene: Scene | Case) -> Simulator | None:
    """None for a pair that was not simulated."""
    return None if isinstance(scene, Case | RealPair) else simulator_of(spec)


def _check_alignment(method: Method, case: Case, context: Context) -> list[str]:
    """Only the benchmark knows that two windows of one size show different ground. Returns the caveat."""
    if method.alignment not in ("assumed", "required") or not (windows := case.protocol.get("windows")):
        return []
    msi, hsi = windows["msi"], windows["hsi"]
    turn, shift = (
        (msi["angle"] - hsi["angle"]) % 360,
        hypot(*(msi[key] - hsi[key] for key in ("row", "column"))),
    )
    if turn or shift:
        message = (
            f"{method.name} assumes a co-registered pair, but these images are {min(turn, 360 - turn):g} degrees "
            f"and {shift:.0f} pixels apart. Give --register to align them first, or --whole for an aligned pair."
        )
        if method.alignment == "required":
            raise UnsupportedPairError(message)
        context.warn(message)
    return ["assumes a co-registered pair, which this is not"] if turn or shift else []


def _files_read(metric: Metric) -> str:
    """Names and hashes, since a network's scores compare only with those of the same weights."""
    return ", ".join(
        f"{path.name} (SHA-256 {hashlib.sha256(path.read_bytes()).hexdigest()[:16]})"
        for path in metric.option_files().values()
    )
