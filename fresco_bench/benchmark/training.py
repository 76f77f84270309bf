"""`train`: fitting a method's network under a run's degradations, as an MLflow run."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from fresco_bench.context import Context
from fresco_bench.errors import InputError
from fresco_bench.plugin_host import _weights
from fresco_bench.plugin_host.registry import registry
from fresco_bench.plugin_host.trainable import TrainableMethod
from fresco_bench.simulation.protocol import RunSpec
from fresco_bench.simulation.training_sets import simulator_of, training_scenes
from fresco_bench.tracking import mlflow_runs

logger = logging.getLogger("fresco_bench")


def train(
    settings: Mapping[str, Any],
    datasets: Sequence[str] = (),
    seeds: Sequence[int] = (0,),
    *,
    device: str = "auto",
    track: bool = True,
) -> Iterator[tuple[Path, dict[str, Any]]]:
    """Train on the scenes of all `datasets` together, once for each seed. Yields the weights and their facts.

    `settings` are the fields of `RunSpec`.
    """
    spec = RunSpec.parse(settings)
    method, _ = spec.build()
    if not isinstance(method, TrainableMethod):
        raise InputError(
            f"{spec.method} needs no training. Those that do: {', '.join(registry().of(TrainableMethod))}."
        )
    if others := spec.flaws.model_dump(exclude_defaults=True).keys() - {"hsi_noise", "msi_noise"}:
        raise InputError(f"Training pairs have no flaw but noise. Leave out {', '.join(sorted(others))}.")
    if not (datasets or spec.protocol or method.default_training_set):
        raise InputError(f"{spec.method} has no training set of its own. Give --protocol or --dataset.")
    simulator = simulator_of(spec)
    contexts = [
        Context(seed, requested_device=device, show_progress=True, simulator=simulator)
        for seed in dict.fromkeys(seeds)
    ]
    names = datasets or [spec.dataset if spec.protocol else method.default_training_set]
    sources = [RunSpec.parse({**settings, "dataset": name}) for name in names]
    scenes = list({scene.checksum: scene for source in sources for scene in training_scenes(source)}.values())
    for context in contexts:
        path = method.train(scenes, spec.scale, context)
        facts = _weights.for_record(_weights.facts_of(path) or {}, path)
        if track and (run_id := mlflow_runs.log_training(facts)):
            logger.info(f"Recorded in MLflow as run {run_id}; `fresco-bench ui` shows it.")
        yield path, facts
