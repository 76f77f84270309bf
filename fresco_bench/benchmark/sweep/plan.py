"""Turning specs into keyed jobs. Scenes and weights are gathered here, in the parent, once."""

import hashlib
import json
import os
import pickle
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from fresco_bench.benchmark.scored_run import prepare, simulator_for
from fresco_bench.benchmark.sweep.code_version import code_version
from fresco_bench.benchmark.sweep.job import Job, Outcome
from fresco_bench.benchmark.sweep.labels import METHOD_SETTINGS, identity, pair_name, scale_of
from fresco_bench.context import Context
from fresco_bench.engine._outside_results import result_file
from fresco_bench.engine.align_first import unwrapped
from fresco_bench.errors import InputError, UnavailableError
from fresco_bench.options import flatten
from fresco_bench.plugin import Method, Metric, Plugin
from fresco_bench.plugin_host.fusion_network import FusionNetwork
from fresco_bench.plugin_host.simulator import Sensors
from fresco_bench.plugin_host.trainable import TrainableMethod
from fresco_bench.plugin_host.two_stage import TwoStageMethod
from fresco_bench.scene import RealPair, Scene
from fresco_bench.simulation.dataset_lookup import load_scene
from fresco_bench.simulation.degrading import Case, degradations, scored_tasks
from fresco_bench.simulation.protocol import RunSpec
from fresco_bench.system.devices import kind_of
from fresco_bench.system.strict_json import plain


@dataclass
class Plan:
    """The jobs of one command."""

    jobs: list[Job] = field(default_factory=list)
    supplies: dict[str, Path] = field(default_factory=dict)
    """The files that jobs need, under `DIGEST/NAME`."""
    settled: dict[str, Outcome] = field(default_factory=dict)
    """By key, the jobs that are known beforehand not to run, such as for want of weights."""


def make_plan(
    specs: list[RunSpec],
    plugins: list[Path],
    scratch: Path,
    device: str,
    context: Context,
    loaded: Mapping[str, Scene] | None = None,
) -> Plan:
    """A job for each distinct run. A method that needs weights is trained now; `scratch` takes the scenes.

    `loaded` holds scenes that are in memory already, by the name that specs give as their dataset.
    """
    planner = _Planner(plugins, scratch, kind_of(device), context)
    # All scenes first, so that a missing one is refused before any training.
    scenes = [planner.scene(spec, (loaded or {}).get(spec.dataset)) for spec in specs]
    first_seed = min(spec.seed for spec in specs)
    jobs: dict[str, Job] = {}
    for spec, (scene, file) in zip(specs, scenes, strict=True):
        job = planner.job(spec, scene, file, illustrated=spec.seed == first_seed)
        jobs.setdefault(job.key, job)
    planner.plan.jobs = list(jobs.values())
    return planner.plan


def digest(*values: Any) -> str:
    return hashlib.sha256(json.dumps(plain(values), sort_keys=True, default=repr).encode()).hexdigest()[:16]


class _Planner:
    def __init__(self, plugins: list[Path], scratch: Path, device: str, context: Context) -> None:
        self.plan, self._scratch, self._device, self._context = Plan(), scratch, device, context
        self._scenes: dict[str, tuple[Scene | Case, str]] = {}
        self._result_scenes: dict[Path, str] = {}
        self._names: dict[Path, str] = {}
        self._metric_files: dict[str, dict[str, str]] = {}
        self._plugins = tuple(self._supply(path) for path in plugins)

    def scene(self, spec: RunSpec, loaded: Scene | None) -> tuple[Scene | Case, str]:
        source = digest(spec.dataset, spec.dataset_options)
        if source not in self._scenes:
            try:
                scene = loaded or load_scene(spec)
            except UnavailableError as error:
                raise UnavailableError(f"{error}\nOr give --dataset to sweep another scene.") from None
            file = self._scratch / f"{source}.pickle"
            file.write_bytes(pickle.dumps(scene))
            self._scenes[source] = scene, self._supply(file)
        return self._scenes[source]

    def job(self, spec: RunSpec, scene: Scene | Case, file: str, *, illustrated: bool) -> Job:
        method, tasks, metrics = prepare(spec)
        method, tasks, obstacle = unwrapped(method), scored_tasks(scene, tasks) or tasks, None
        tasks = tasks if spec.results is None else tasks[:1]
        spectral_files = self._files(degradations(spec)[1])
        try:
            method_files = (
                self._files(method) | self._weights(method, spec, scene) | self._result(spec, scene)
            )
        except Exception as error:  # It concerns this method alone.
            method_files, obstacle = {}, Outcome.of(error)
        metric_files = {
            key: name for metric in metrics for key, name in self._files_of_metric(metric).items()
        }
        metric_options = flatten({metric.name: metric.options.model_dump() for metric in metrics})

        pair, code = _pair_digest(spec, scene), code_version(spec)
        parts = [method.unmixer.name, method.translator.name] if isinstance(method, TwoStageMethod) else []
        key = digest(
            [method.name, parts, flatten(method.options.model_dump()) | method_files, tasks, spec.register],
            [sorted(metric.name for metric in metrics), metric_options | metric_files],
            [pair, spectral_files, code, self._device, obstacle and obstacle.reason],
        )
        if obstacle:
            self.plan.settled[key] = obstacle
        columns = identity(spec, scene)
        # Two files may share a name, so the slot takes the path too.
        slot = digest(columns, os.path.normpath(spec.dataset), tasks)
        columns |= {
            "scale": scale_of(spec, scene),
            "scene": _protocol_scene(spec, scene),
            "synthetic": scene.synthetic,
            "data_checksum": scene.checksum[:12],
            "code_version": code,
            "higher_is_better": {metric.name: metric.higher_is_better for metric in metrics},
        }
        return Job(
            spec=spec,
            key=key,
            slot=slot,
            columns=columns,
            tasks=tasks,
            scene=file,
            plugins=self._plugins,
            method_files=method_files,
            metric_files=metric_files,
            pair=pair,
            unmixing=method.unmixing_key
            if isinstance(method, TwoStageMethod) and not spec.register
            else None,
            illustrated=illustrated,
            spectral_files=spectral_files,
        )

    def _weights(self, method: Method, spec: RunSpec, scene: Scene | Case) -> dict[str, str]:
        if not isinstance(method, TrainableMethod):
            return {}
        simulator, scale = simulator_for(spec, scene), round(scale_of(spec, scene))
        if isinstance(method, FusionNetwork):
            if isinstance(scene, Case | RealPair):
                method.sensors = Sensors.of(scene.pair)
            elif simulator:
                method.sensors = simulator.sensors(scene, scale)
        context = replace(self._context, seed=spec.seed, simulator=simulator)
        return {"weights": self._supply(method.weights_file(scale, scene.checksum, context))}

    def _result(self, spec: RunSpec, scene: Scene | Case) -> dict[str, str]:
        if spec.results is None:
            return {}
        file = result_file(Path(spec.results), pair_name(spec, scene))
        if self._result_scenes.setdefault(file, scene.checksum) != scene.checksum:
            raise InputError(f"{file} would be the result of two scenes with one name. Rename one of them.")
        return {"result_file": self._supply(file)}

    def _files_of_metric(self, metric: Metric) -> dict[str, str]:
        known = digest(metric.name, metric.options.model_dump())
        if known not in self._metric_files:
            self._metric_files[known] = {f"{metric.name}.{k}": v for k, v in self._files(metric).items()}
        return self._metric_files[known]

    def _files(self, plugin: Plugin) -> dict[str, str]:
        """The files that options name, and those that the plugin's `option_files` would find by itself."""
        options = flatten(plugin.options.model_dump()) | getattr(plugin, "option_files", dict)()
        return {k: self._supply(v) for k, v in options.items() if isinstance(v, Path) and v.is_file()}

    def _supply(self, path: Path) -> str:
        if path not in self._names:
            with path.open("rb") as file:
                self._names[path] = f"{hashlib.file_digest(file, 'sha256').hexdigest()[:16]}/{path.name}"
            self.plan.supplies[self._names[path]] = path.absolute()
        return self._names[path]


def _protocol_scene(spec: RunSpec, scene: Scene | Case) -> str:
    """The scene's name in the splits of the protocol's dataset, if it is one of them."""
    protocol = spec.named_protocol()
    known = protocol and spec.dataset == protocol.dataset and not scene.name.endswith("-unverified")
    return str(spec.dataset_options.get("scene", "")) if known else ""


def _pair_digest(spec: RunSpec, scene: Scene | Case) -> str:
    """Of all that decides the pair and its references, with the seed."""
    resolved = {"dataset", "degradation_options", "spectral_options", "metrics", "metric_options"}
    settings = spec.for_digest(exclude=METHOD_SETTINGS | resolved)
    in_checksum = ("data", "mask", "pair", "references")
    facts = {item.name: getattr(scene, item.name) for item in fields(scene) if item.name not in in_checksum}
    return digest(settings, facts, [plugin.options.model_dump() for plugin in degradations(spec)])
