"""A suite: the axes of a sweep, and the runs that they multiply out to."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from pydantic import Field

from fresco_bench.bench.spec import Misalignment, RunSpec
from fresco_bench.config import read_toml
from fresco_bench.errors import InputError, unknown
from fresco_bench.options import Options, fields, flatten, parse
from fresco_bench.registry import registry

SHIPPED = Path(__file__).parents[2] / "suites"
_OF_THE_METHOD = ("unmixer", "translator", "preset", "options")
_NO_PROTOCOL = (*_OF_THE_METHOD, "task", "metrics", "metric_options")


class Suite(Options):
    """A method or a variant is a table of settings of `RunSpec`, and may have a `label`."""

    description: str = ""
    methods: tuple[str | dict[str, Any], ...] = ()
    datasets: tuple[str, ...] = ()
    degradations: tuple[str, ...] = ("gaussian",)
    poses: tuple[Misalignment, ...] = ()
    variants: tuple[dict[str, Any], ...] = ()
    seeds: tuple[int, ...] = Field((0,), min_length=1)
    settings: dict[str, Any] = Field(default_factory=dict)
    """For every run. An option goes to the methods that have it."""


@dataclass(frozen=True)
class Run:
    spec: RunSpec
    variant: str
    """What sets this run apart from others of its method."""
    protocol: str
    """The settings that shape the pair for all methods."""


def shipped() -> dict[str, Path]:
    return {path.stem: path for path in sorted(SHIPPED.glob("*.toml"))}


def load_suite(name: str | None, changes: Mapping[str, Any]) -> Suite:
    """A shipped suite, a TOML file or nothing, with axes replaced and settings added by `changes`."""
    saved: dict[str, Any] = {}
    if name is not None:
        if name not in shipped() and not name.endswith(".toml") and not Path(name).is_file():
            raise unknown("suite", name, shipped())
        saved = parse(Suite, read_toml(shipped().get(name, Path(name)))).model_dump()
    settings = _merged(saved.get("settings", {}), changes.get("settings", {}))
    suite = parse(
        Suite, saved | {key: value for key, value in changes.items() if value} | {"settings": settings}
    )
    if not suite.methods or not suite.datasets or not suite.degradations:
        raise InputError(f"Nothing to run. Give --method and --dataset, or a suite: {', '.join(shipped())}.")
    return suite


def expand(suite: Suite) -> list[Run]:
    """Every run once. An option that no method has is refused."""
    runs, offered, taken = {}, set(), set()
    shared = {key: value for key, value in suite.settings.items() if key not in _NO_PROTOCOL}
    for dataset, degradation, pose, seed, entry, variant in product(
        suite.datasets,
        suite.degradations,
        suite.poses or [None],
        suite.seeds,
        suite.methods,
        suite.variants or [{}],
    ):
        own = {"method": entry} if isinstance(entry, str) else entry
        if "method" not in own:
            raise InputError(f'The entry {own} of `methods` names no method. Add method = "NAME".')
        axes = {"dataset": dataset, "degradation": degradation, "seed": seed} | (
            {"pose": pose} if pose else {}
        )
        settings = _merged(suite.settings, axes, own, variant)
        settings.pop("label", None)
        spec = RunSpec.parse(settings)
        known = [
            key
            for key, _ in fields(registry().method_class(spec.method, spec.unmixer, spec.translator).Options)
        ]
        options = {
            key: value
            for key, value in spec.options.items()
            if key in flatten(own.get("options", {})) or any(f".{name}".endswith(f".{key}") for name in known)
        }
        offered |= spec.options.keys()
        taken |= options.keys()
        spec = spec.model_copy(update={"options": options})
        common = {key: suite.settings[key] for key in _OF_THE_METHOD if key in suite.settings}
        labels = [_label(part, options) for part in (common, own, variant)]
        run = Run(spec, ", ".join(filter(None, labels)), _label(shared, {}))
        runs.setdefault(spec.model_dump_json(), run)
    for key in sorted(offered - taken):
        names = {
            name
            for run in runs.values()
            for name, _ in fields(registry().method_class(run.spec.method).Options)
        }
        raise unknown("option", key, names)
    return list(runs.values())


def _merged(*layers: Mapping[str, Any]) -> dict[str, Any]:
    """Later layers win; tables of options are joined."""
    merged: dict[str, Any] = {}
    for key, value in (item for layer in layers for item in layer.items()):
        merged[key] = merged.get(key, {}) | flatten(value) if isinstance(value, Mapping) else value
    return merged


def _label(settings: Mapping[str, Any], options: Mapping[str, Any]) -> str:
    """The given label, or else the settings that took effect."""
    return str(settings.get("label") or ", ".join(_spelt_out(settings, options)))


def _spelt_out(settings: Mapping[str, Any], options: Mapping[str, Any]) -> Iterator[str]:
    for key, value in sorted(flatten(settings).items()):
        name = key.removeprefix("options.")
        if key != "method" and (name == key or name in options):
            yield f"{name}={value if isinstance(value, str) else json.dumps(value, default=str)}"
