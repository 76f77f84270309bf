"""A suite: the settings of a run, in which every list is an axis."""

import logging
from collections.abc import Iterator, Mapping
from itertools import product
from pathlib import Path
from typing import Any

from fresco_bench.benchmark.scored_run import prepare
from fresco_bench.benchmark.sweep.labels import METHOD_SETTINGS
from fresco_bench.errors import InputError, unknown
from fresco_bench.fusion import TASKS
from fresco_bench.io.toml_files import read_toml
from fresco_bench.options import fields, flatten
from fresco_bench.plugin_host.registry import registry
from fresco_bench.simulation._scene_sets import each_scene
from fresco_bench.simulation.protocol import RunSpec

logger = logging.getLogger("fresco_bench")

SHIPPED = Path(__file__).parents[1] / "suites"
OWN_OPTIONS = {"method": "options", "dataset": "dataset_options", "degradation": "degradation_options"}
"""The axes whose entries may be tables, and the setting that takes such a table's `options`."""
AMENDED = ("flaws", "metric_options", "dataset_options", "degradation_options", "spectral_options")
"""The tables to which flags add. Any other setting they replace."""


def shipped() -> dict[str, Path]:
    return {path.stem: path for path in sorted(SHIPPED.glob("*.toml"))}


def read_suite(name: str) -> dict[str, Any]:
    """The settings of a shipped suite, or of a TOML file."""
    path = shipped().get(name, Path(name))
    if not path.is_file():
        if path.suffix or path.name != name:
            raise InputError(
                f"The suite {name} is not a file. Give a TOML file, or a name from `list suites`."
            )
        raise unknown("suite", name, shipped())
    suite = {key.replace("-", "_"): value for key, value in read_toml(path).items()}
    known = ["description", *RunSpec.model_fields]
    for key in suite:
        if key not in known:
            raise InputError(f"{name}: {unknown('setting', key, known)}")
    return suite


def expand(
    suite: Mapping[str, Any],
    flags: Mapping[str, Any] | None = None,
    options: Mapping[str, list[Any]] | None = None,
) -> list[RunSpec]:
    """Every run, validated. `flags` replace the suite's axes, and `options` add an axis for each option."""
    flags, options = flags or {}, options or {}
    axes = _axes(suite, flags)
    if "method" not in axes:
        raise InputError("The sweep names no method. Give --method, or a suite from `list suites`.")
    shared = [_table(entry) for entry in axes.pop("options", [{}])]
    forced = [dict(zip(options, point, strict=True)) for point in product(*options.values())]
    # Methods vary fastest, so that a sweep that was cut short still compares them.
    order = sorted(axes, key=lambda key: (key != "seed", key == "method"))

    specs, unused = [], {key for table in (*shared, *forced) for key in table}
    for point in product(*(axes[key] for key in order)):
        spec = RunSpec.parse(_settings(dict(zip(order, point, strict=True)), flags))
        if spec.results is not None:
            if not Path(spec.results).is_dir():
                raise InputError(
                    f"{spec.results} is not a folder. Give the one with the results of {spec.method}."
                )
            prepare(spec)
            specs.append(spec)
            continue
        method = registry().method_class(spec.method, spec.unmixer, spec.translator)
        if spec.task in TASKS and spec.task not in method.tasks and not spec.register:
            continue
        known = [f".{key}" for key, _ in fields(method.Options)]
        for under, over in product(shared, forced):
            taken = {key for key in under | over if any(name.endswith(f".{key}") for name in known)}
            unused -= taken
            layers = _only(under, taken), flatten(spec.options), _only(over, taken)
            specs.append(spec.model_copy(update={"options": _merged(*layers)}))
            prepare(specs[-1])
    _check_used(specs, unused, axes["method"])
    return specs


def pairs_of(suite: Mapping[str, Any], flags: Mapping[str, Any]) -> list[RunSpec]:
    """A spec for each pair that a sweep with these settings has, whatever its methods."""
    axes = _axes(suite, flags)
    # A method's entry may set its own seeds or bands, and so add pairs.
    entries = [entry if isinstance(entry, dict) else {} for entry in axes.pop("method", [{}])]
    own = [
        {key: entry[key] for key in entry.keys() - METHOD_SETTINGS - {"name", *flags}} for entry in entries
    ]
    axes = {key: values for key, values in axes.items() if key not in METHOD_SETTINGS}
    points = [_settings(dict(zip(axes, point, strict=True)), flags) for point in product(*axes.values())]
    return each_scene([RunSpec.parse(point | changes) for point in points for changes in own])


def _axes(suite: Mapping[str, Any], flags: Mapping[str, Any]) -> dict[str, list[Any]]:
    axes = {key: _axis(key, value) for key, value in suite.items() if key != "description"}
    for key, value in flags.items():
        if key in AMENDED:
            axes[key] = [_table(entry) | _table(value) for entry in axes.get(key, [{}])]
        else:
            axes[key] = [entry for item in _axis(key, value) for entry in _selected(item, axes.get(key, []))]
    return axes


def _axis(key: str, value: Any) -> list[Any]:
    if value == []:
        raise InputError(f"The list of {key} is empty. Give it an entry, or leave it out.")
    return value if isinstance(value, list) and key != "metrics" else [value]


def _name(entry: Any) -> Any:
    return entry.get("name") if isinstance(entry, dict) else entry


def _selected(item: Any, entries: list[Any]) -> list[Any]:
    """A name on the command line keeps what the suite says of it."""
    return [entry for entry in entries if isinstance(item, str) and _name(entry) == item] or [item]


def _table(options: Any) -> dict[str, Any]:
    if not isinstance(options, dict):
        raise InputError(f"The options are {options!r}. Write a table, such as {{ steps = 300 }}.")
    return flatten(options)


def _settings(point: dict[str, Any], flags: Mapping[str, Any]) -> dict[str, Any]:
    """Spell out the entries that are tables. What they set wins over the suite, but not over a flag."""
    settings = dict(point)
    for axis, target in OWN_OPTIONS.items():
        if isinstance(entry := point.get(axis), dict):
            if "name" not in entry:
                raise InputError(f'The {axis} {entry} has no name. Add name = "...".')
            own = (
                _table(point.get(target, {}))
                | _table(entry.get("options", {}))
                | _table(flags.get(target, {}))
            )
            others = {key: entry[key] for key in entry if key not in ("name", "options", *flags)}
            settings |= others | {axis: entry["name"], target: own}
    return settings


def _only(table: dict[str, Any], keys: set[str]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key in keys}


def _merged(*layers: dict[str, Any]) -> dict[str, Any]:
    """Later layers win, also where one drops the prefix of a key."""
    merged: dict[str, Any] = {}
    for layer in layers:
        for key, value in layer.items():
            same = [old for old in merged if f".{old}".endswith(f".{key}") or key.endswith(f".{old}")]
            merged = _only(merged, set(merged) - set(same)) | {key: value}
    return merged


def _check_used(specs: list[RunSpec], unused: set[str], methods: list[Any]) -> None:
    if not specs:
        raise InputError("None of the methods does that task. See `fresco-bench list methods`.")
    if unused:
        raise unknown("method option", min(unused), set(_option_names(specs)))
    if idle := {_name(entry) for entry in methods} - {spec.method for spec in specs}:
        logger.info(f"Left out, as they do not do that task: {', '.join(sorted(idle))}.")


def _option_names(specs: list[RunSpec]) -> Iterator[str]:
    for parts in {(spec.method, spec.unmixer, spec.translator) for spec in specs if spec.results is None}:
        yield from (key for key, _ in fields(registry().method_class(*parts).Options))
