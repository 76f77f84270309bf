"""Turning runs into jobs that carry all they need, and keys that say whether they are done."""

import json
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

from fresco_bench.bench.simulate import Case, degradations
from fresco_bench.bench.sources import load_scene
from fresco_bench.bench.sweep.suite import Run
from fresco_bench.bench.trial import prepare
from fresco_bench.context import Context
from fresco_bench.errors import InputError
from fresco_bench.fusion import Task
from fresco_bench.plugin import Method
from fresco_bench.result import versions
from fresco_bench.scene import Scene
from fresco_bench.trainable import TrainableMethod
from fresco_bench.two_stage import TwoStageMethod

_FRAMEWORK = Path(__file__).parents[2]
_NUMERICS = (
    "*.py",
    "ops/**/*.py",
    "bench/simulate.py",
    "bench/windows.py",
    "bench/scoring.py",
    "bench/trial.py",
)


@dataclass
class Job:
    run: Run
    scene: Scene | Case
    tasks: tuple[Task, ...]
    slot: str
    """Names the run by its resolved options. A folder holds one result for each."""
    key: str = ""
    """Also covers the data, the weights and the code. A result with another key is stale."""
    group: str = ""
    """Jobs of one group share an unmixing."""
    files: dict[str, Path] = field(default_factory=dict)
    """By the dotted setting that names each, such as `options.weights`."""
    skip_reason: str | None = None


def plan(runs: Sequence[Run], threads: int, context: Context) -> list[Job]:
    """Check every name and option, then load the scenes and find or train the weights."""
    prepared = [prepare(run.spec.model_copy(update={"task": "both"})) for run in runs]
    scenes: dict[str, Scene | Case] = {}
    metric_files: dict[str, dict[str, Path]] = {}
    jobs = {}
    for run, (method, done, metrics) in zip(runs, prepared, strict=True):
        spec = run.spec
        source = _digest(spec.dataset, spec.dataset_options)
        scene = scenes[source] = scenes.get(source) or load_scene(spec)
        protocol = spec.model_dump(
            exclude={"method", "unmixer", "translator", "preset", "options", "task", "metrics"}
        )
        parts = [method.unmixer, method.translator] if isinstance(method, TwoStageMethod) else []
        tasks = tuple(task for task in done if spec.task in (task, "both"))
        identity = method.name, [part.name for part in parts], method.options.model_dump(), protocol, tasks
        job = Job(run, scene, tasks or done, _digest(*identity))
        job.group = _digest(protocol, method.unmixing_key) if isinstance(method, TwoStageMethod) else job.slot
        for metric in metrics:
            setup = _digest(metric.name, metric.options.model_dump())
            if setup not in metric_files:
                metric_files[setup] = metric.option_files()
            job.files |= {
                f"metric_options.{metric.name}.{key}": path for key, path in metric_files[setup].items()
            }
        if tasks:
            _add_weights(job, method, context)
        else:
            job.skip_reason = f"{method.name} does not do {spec.task}."
        code = code_version([type(method), *parts, *map(type, (*degradations(spec), *metrics))])
        files = sorted(map(file_digest, job.files.values()))
        job.key = _digest(job.slot, scene.checksum, [m.name for m in metrics], files, code, threads)
        jobs.setdefault(job.slot, job)
    return list(jobs.values())


def code_version(plugins: Iterable[type]) -> str:
    """A digest of the libraries' versions, the framework's numerics, and the packages that hold these plugins."""
    files = {path for pattern in _NUMERICS for path in _FRAMEWORK.glob(pattern)}
    for plugin in plugins:
        names = plugin.__module__.split(".")
        for depth in range(1, len(names) + 1):
            if file := getattr(sys.modules.get(".".join(names[:depth])), "__file__", None):
                path = Path(file)
                files |= set(path.parent.glob("*.py")) if path.name == "__init__.py" else {path}
    return _digest(versions(), sorted(map(file_digest, files)))


def file_digest(path: Path) -> str:
    status = path.stat()
    return _content_digest(path, status.st_mtime_ns, status.st_size)


@cache
def _content_digest(path: Path, *_: int) -> str:
    return sha256(path.read_bytes()).hexdigest()[:16]


def _add_weights(job: Job, method: Method, context: Context) -> None:
    if isinstance(method, TrainableMethod):
        scale = round(job.scene.pair.scale) if isinstance(job.scene, Case) else job.run.spec.scale
        try:
            job.files["options.weights"] = method.weights_file(scale, job.scene.checksum, context)
        except InputError as error:
            job.skip_reason = str(error)


def _digest(*values: Any) -> str:
    return sha256(json.dumps(values, sort_keys=True, default=str).encode()).hexdigest()[:16]
