"""Describing a run in words that hold on any machine."""

import json
import re
from collections.abc import Mapping
from hashlib import sha256
from pathlib import Path
from typing import Any

from fresco_bench.benchmark.score_table import ELSEWHERE
from fresco_bench.options import flatten
from fresco_bench.scene import RealPair, Scene
from fresco_bench.simulation.degrading import WALD, Case
from fresco_bench.simulation.protocol import RunSpec
from fresco_bench.system._folder_names import without_folders
from fresco_bench.system.folders import cache_folder, data_folder

METHOD_SETTINGS = {"method", "unmixer", "translator", "preset", "options", "register", "task", "results"}
"""The settings that leave the pair as it is."""
_IN_OTHER_COLUMNS = {"dataset", "degradation", "seed", "hide_offset", "estimate_response", "metrics"}
_HERE = "$FRESCO_BENCH_HERE"
"""Stands for the working folder while other folders are taken out."""


def identity(spec: RunSpec, scene: Scene | Case) -> dict[str, Any]:
    """The columns of `results.csv` that tell one run from another."""
    changed = spec.model_dump(mode="json", exclude_defaults=True)
    parts = {key: changed[key] for key in ("unmixer", "translator", "preset") if key in changed}
    settings = _listed({k: v for k, v in _departures(spec).items() if k not in ("pose.shift", "pose.angle")})
    ready, real = isinstance(scene, Case), isinstance(scene, RealPair)
    variant = ["registered" * spec.register, _listed(parts | flatten(changed.get("options", {})))]
    if spec.results is not None:
        variant = [ELSEWHERE]
    return {
        "method": spec.method,
        "variant": ", ".join(filter(None, variant)),
        "dataset": scene.name,
        "degradation": "ready pair" if ready else WALD if real else spec.degradation,
        "shift": spec.pose and spec.pose.shift,
        "angle": spec.pose and spec.pose.angle,
        "protocol": ", ".join(filter(None, [spec.protocol, settings])),
        "offset": "hidden" if spec.hide_offset or ready else "given",
        "response": "estimated" if spec.estimate_response else "nominal" if real else "known",
        "seed": spec.seed,
    }


def scale_of(spec: RunSpec, scene: Scene | Case) -> float:
    return scene.pair.scale if isinstance(scene, Case | RealPair) else spec.scale


def pair_name(spec: RunSpec, scene: Scene | Case) -> str:
    """The stem of an exported pair's file. It depends on nothing that leaves the pair as it is."""
    words = [re.sub(r"\.[A-Za-z]\w{1,3}$", "", scene.name)]
    if not isinstance(scene, Case | RealPair):
        words += [spec.protocol] if spec.protocol else [spec.degradation, f"x{spec.scale}"]
    named = ("metric_options.", "materials", *(() if spec.protocol else ("scale",)))
    rest = {key: value for key, value in _departures(spec).items() if not key.startswith(named)}
    rest |= {key: True for key in ("hide_offset", "estimate_response") if getattr(spec, key)}
    words += [sha256(_listed(rest).encode()).hexdigest()[:6]] * bool(rest)
    words += [f"seed{spec.seed}"] * bool(spec.seed)
    return re.sub(r"[^\w-]+", "_", "_".join(words)).strip("_")


def _departures(spec: RunSpec) -> dict[str, Any]:
    """The settings of the pair and its scoring that are not the protocol's, or not the defaults."""
    if spec.protocol is None:
        others = METHOD_SETTINGS | _IN_OTHER_COLUMNS
        return flatten(spec.model_dump(mode="json", exclude_defaults=True, exclude=others))
    others = METHOD_SETTINGS | _IN_OTHER_COLUMNS - {"degradation"}
    fixed = RunSpec.parse({"protocol": spec.protocol, "dataset": spec.dataset})
    ours, usual = (flatten(each.model_dump(mode="json", exclude=others)) for each in (spec, fixed))
    ours.pop("dataset_options.scene", None)
    return {key: value for key, value in ours.items() if value != usual.get(key) and value is not None}


def _listed(settings: Mapping[str, Any]) -> str:
    """
    >>> _listed({"noise": 30.0, "degradation_options.sigma": 0.3, "sensor": "rgb"})
    'degradation.sigma=0.3, noise=30, sensor=rgb'
    """
    texts = {
        key.replace("_options.", ".", 1): value
        if isinstance(value, str)
        else json.dumps(value).removesuffix(".0")
        for key, value in settings.items()
    }
    # A relative path holds on any machine, and may be all that tells two runs apart.
    texts = {key: text if text.startswith(".") else portable(text) for key, text in texts.items()}
    return ", ".join(f"{key}={text}" for key, text in sorted(texts.items()))


def portable(value: Any) -> Any:
    """Take this machine's folders out of the text in a JSON value, so that results can be published.

    >>> portable({"log": ['File "/opt/code/net.py", line 3', "see https://example.org/a/b"]})
    {'log': ['File "net.py", line 3', 'see https://example.org/a/b']}
    """
    if isinstance(value, dict):
        return {key: portable(item) for key, item in value.items()}
    if isinstance(value, list):
        return [portable(item) for item in value]
    if not isinstance(value, str):
        return value
    named = {data_folder(): "$FRESCO_BENCH_DATA", cache_folder(): "$FRESCO_BENCH_CACHE", Path.cwd(): _HERE}
    for folder, name in named.items():
        value = re.sub(rf"(?<![\w./]){re.escape(str(folder))}(?=[/\\])", name, value)
    return without_folders(value).replace(_HERE, ".")
