"""Describing a run in words that hold on any machine."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fresco_bench.options import flatten
from fresco_bench.scene import RealPair, Scene
from fresco_bench.simulation.degrading import WALD, Case
from fresco_bench.simulation.protocol import RunSpec
from fresco_bench.system.folders import cache_folder, data_folder

METHOD_SETTINGS = {"method", "unmixer", "translator", "preset", "options", "register", "task"}
"""The settings that leave the pair as it is."""
_IN_OTHER_COLUMNS = {"dataset", "degradation", "seed", "hide_offset", "estimate_response", "metrics"}
_FOLDERS = re.compile(r"""(?<![^\s"'=(\[])(?:/|[A-Za-z]:\\)(?:[^\s"'/\\]+[/\\])+""")


def identity(spec: RunSpec, scene: Scene | Case) -> dict[str, Any]:
    """The columns of `results.csv` that tell one run from another."""
    changed = spec.model_dump(mode="json", exclude_defaults=True)
    parts = {key: changed[key] for key in ("unmixer", "translator", "preset") if key in changed}
    protocol = flatten({key: changed[key] for key in changed.keys() - METHOD_SETTINGS - _IN_OTHER_COLUMNS})
    ready, real = isinstance(scene, Case), isinstance(scene, RealPair)
    variant = ["registered" * spec.register, _listed(parts | flatten(changed.get("options", {})))]
    return {
        "method": spec.method,
        "variant": ", ".join(filter(None, variant)),
        "dataset": scene.name,
        "degradation": "ready pair" if ready else WALD if real else spec.degradation,
        "shift": spec.pose and spec.pose.shift,
        "angle": spec.pose and spec.pose.angle,
        "protocol": _listed({key: protocol[key] for key in protocol.keys() - {"pose.shift", "pose.angle"}}),
        "offset": "hidden" if spec.hide_offset or ready else "given",
        "response": "estimated" if spec.estimate_response else "nominal" if real else "known",
        "seed": spec.seed,
    }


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
    return ", ".join(f"{key}={portable(text)}" for key, text in sorted(texts.items()))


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
    named = {data_folder(): "$FRESCO_BENCH_DATA", cache_folder(): "$FRESCO_BENCH_CACHE", Path.cwd(): "."}
    for folder, name in named.items():
        value = re.sub(rf"(?<![\w./]){re.escape(str(folder))}(?=[/\\])", name, value)
    return _FOLDERS.sub("", value)
