"""What MLflow shows of a network's training, from the facts that its weights carry."""

from collections.abc import Mapping
from hashlib import sha256
from typing import Any

from fresco_bench.options import flatten
from fresco_bench.plugin_host import _weights

_PARAMETERS = ("method", "protocol", "scale", "seed", "options", "degradation", "bands", "device")


def key(facts: Mapping[str, Any]) -> str:
    """The same for every use of these weights, and safe inside a query."""
    return sha256(str(facts.get("id", facts["file"])).encode(errors="replace")).hexdigest()[:20]


def title(facts: Mapping[str, Any]) -> str:
    setting = facts.get("protocol") or f"x{facts.get('scale')}"
    return f"train {facts.get('method')} {setting} seed {facts.get('seed')}"


def parameters(facts: Mapping[str, Any]) -> dict[str, Any]:
    found = {name: facts[name] for name in _PARAMETERS if facts.get(name) is not None}
    names = (scene["name"] + " (synthetic)" * scene["synthetic"] for scene in facts.get("data", ()))
    # A run's `degradation` is a name, and this one a table.
    found["trained_under"] = found.pop("degradation", {})
    return flatten(found) | {"trained_on": ", ".join(names)}


def curves(facts: Mapping[str, Any]) -> dict[str, Any]:
    """Empty if the weights are not in the cache."""
    return (_weights.facts_of(_weights.folder() / facts["file"]) or {}).get("curves", {})
