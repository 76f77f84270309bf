"""Describing plugins, for `fresco-bench list`."""

from typing import Any, Literal, get_args, get_origin

from pydantic_core import to_jsonable_python

from fresco_bench.options import fields, flatten
from fresco_bench.plugin import Dataset, Degradation, Method, Metric, Plugin, Protocol, SpatialDegradation
from fresco_bench.plugin_host.registry import registry


def entry(kind: str, name: str) -> dict[str, Any]:
    """What there is to say of a plugin, as JSON values. One that cannot be set up has a `problem`."""
    plugin = registry().plugins[kind][name]
    summary = (plugin.__doc__ or "").strip().partition("\n")[0]
    found: dict[str, Any] = {"name": name, "summary": summary, "options": {}}
    try:
        if issubclass(plugin, Method):
            plugin = registry().method_class(name)
        found["options"] = _options(plugin)
        found |= _facts(plugin)
    except Exception as error:  # One plugin's fault must not hide the others.
        found["problem"] = str(error)
    return found


def _facts(plugin: type[Plugin]) -> dict[str, Any]:
    facts: dict[str, Any] = {}
    if issubclass(plugin, Method):
        facts["tasks"] = list(plugin.tasks)
        facts |= {"alignment": plugin.alignment} if isinstance(plugin.alignment, str) else {}
    if issubclass(plugin, Degradation):
        facts["axes"] = ["spatial" if issubclass(plugin, SpatialDegradation) else "spectral"]
    if issubclass(plugin, Dataset):
        facts["synthetic"] = plugin.synthetic
        facts |= (
            {"splits": {name: list(scenes) for name, scenes in plugin.splits.items()}}
            if plugin.splits
            else {}
        )
    if issubclass(plugin, Protocol):
        splits = {name: getattr(plugin, name) for name in ("dataset", "training_split", "test_split")}
        facts["settings"] = to_jsonable_python(splits | flatten(plugin.settings))
    if issubclass(plugin, Metric):
        facts["higher_is_better"] = plugin.higher_is_better
    if is_ready := getattr(plugin, "is_ready", None):
        facts["ready"] = bool(is_ready(plugin.configure()))
    return facts


def _options(plugin: type[Plugin]) -> dict[str, Any]:
    # A nested table's defaults are those of the outer model's instance, which may differ from its class's.
    defaults = flatten(plugin.Options.model_construct().model_dump(mode="json"))
    paper = defaults | (
        flatten(plugin.configure(preset="paper").options.model_dump(mode="json")) if plugin.paper else {}
    )
    return {
        key: {
            "default": defaults.get(key),
            "paper": paper.get(key),
            "choices": to_jsonable_python(get_args(field.annotation))
            if get_origin(field.annotation) is Literal
            else [],
            "help": " ".join((field.description or "").split()),
        }
        for key, field in fields(plugin.Options)
    }
