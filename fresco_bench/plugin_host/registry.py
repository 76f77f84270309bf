"""Finding plugins and looking them up by name."""

import importlib.util
import inspect
import logging
import sys
import threading
from collections.abc import Callable, Mapping
from functools import cache, partial
from hashlib import sha256
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import pluggy

from fresco_bench import hookspecs
from fresco_bench.errors import ContractError, InputError, unknown
from fresco_bench.fusion import TASKS
from fresco_bench.plugin import Dataset, Degradation, Method, Metric, Plugin, Protocol, Translator, Unmixer
from fresco_bench.plugin_host.reader import Reader
from fresco_bench.plugin_host.two_stage import TwoStageMethod

logger = logging.getLogger("fresco_bench")

_FILE_MODULES = "fresco_bench_plugin_"
"""Begins the name of each module that `--plugin` loaded."""

PluginT = TypeVar("PluginT", bound=Plugin)

KINDS: dict[str, type[Plugin]] = {
    "methods": Method,
    "unmixers": Unmixer,
    "translators": Translator,
    "degradations": Degradation,
    "datasets": Dataset,
    "protocols": Protocol,
    "metrics": Metric,
    "readers": Reader,
}


class Registry:
    """Every plugin class by kind and name. A broken plugin is reported, and the rest keep working.

    Our own entry points are named after the kind or the method that they hold, and are loaded when that is asked for.
    """

    def __init__(self) -> None:
        self.problems: list[str] = []
        self._tables: dict[str, dict[str, type[Plugin]]] = {kind: {} for kind in KINDS}
        self._own: dict[str, EntryPoint] = {}
        self._loaded: set[str] = set()
        self._loading = threading.RLock()
        self._manager = pluggy.PluginManager(hookspecs.PROJECT)
        self._manager.add_hookspecs(hookspecs)

    @property
    def plugins(self) -> dict[str, dict[str, type[Plugin]]]:
        """All of them, by kind and name."""
        self._load_own()
        return self._tables

    def add_installed(self) -> None:
        """Add the entry points, this distribution's first so that it keeps its names."""
        points = entry_points(group=hookspecs.PROJECT)
        # Asking a distribution for its name parses all its metadata again.
        ours = {dist for dist in {point.dist for point in points} if dist and dist.name == "fresco-bench"}
        for point in sorted(points, key=lambda point: (point.dist not in ours, point.name)):
            if point.dist in ours:
                self._own[point.name] = point
            else:
                self.add(_source(point), point.load)

    def add_file(self, path: Path) -> None:
        """Load a plugin from a single Python file."""
        if not path.is_file() or path.suffix != ".py":
            raise InputError(f"Plugin {path} is not a Python file. Give the path of a .py file.")
        self.add(str(path), partial(_import_file, path))

    def add(self, source: str, load: Callable[[], object]) -> None:
        """Call the hooks of the module that `load` returns."""
        self._load_own()
        self._add(source, load)

    def _load_own(self, wanted: str | None = None) -> None:
        """The entry point of this name, or all if there is none."""
        with self._loading:
            for name in [wanted] if wanted in self._own else self._own:
                if name not in self._loaded:
                    self._add(_source(self._own[name]), self._own[name].load)
                    self._loaded.add(name)

    def _add(self, source: str, load: Callable[[], object]) -> None:
        try:
            module = load()
            if self._manager.is_registered(module):
                return
            others = self._manager.get_plugins()
            self._manager.register(module)
            hooks = [hook.name for hook in self._manager.get_hookcallers(module) or []]
            if strays := [hook for hook in hooks if not hasattr(hookspecs, hook)]:
                raise unknown("hook", strays[0], (f"register_{kind}" for kind in KINDS))
            if not hooks:
                raise ContractError("it has no function marked @hookimpl")
            for kind in KINDS:
                hook = self._manager.subset_hook_caller(f"register_{kind}", others)
                hook(register=partial(self._register, source, kind))
        except (Exception, SystemExit) as error:
            self._report(f"Plugin {source} failed to load: {type(error).__name__}: {error}")

    def of(self, base: type[PluginT]) -> dict[str, type[PluginT]]:
        """All plugins that extend `base`, by name."""
        return self._extending(base, _kind_of(base))

    def _extending(self, base: type[PluginT], entry_point: str | None) -> dict[str, type[PluginT]]:
        self._load_own(entry_point)
        tables = self._tables.values()
        return {name: cls for table in tables for name, cls in table.items() if issubclass(cls, base)}

    def get(self, base: type[PluginT], name: str) -> type[PluginT]:
        """The plugin of this name that extends `base`."""
        if base is Method and name in (known := self._extending(base, name)):
            return known[name]
        if name not in (known := self.of(base)):
            raise unknown(base.__name__.replace("Degradation", " degradation").lower().strip(), name, known)
        return known[name]

    def method_class(
        self, name: str, unmixer: str | None = None, translator: str | None = None
    ) -> type[Method]:
        """A method's class, assembled from its parts if it has any."""
        method = self.get(Method, name)
        if issubclass(method, TwoStageMethod):
            return method.assemble(
                self.get(Unmixer, unmixer or method.default_unmixer),
                self.get(Translator, translator or method.default_translator),
            )
        if unmixer or translator:
            raise InputError(
                f"{name} has no unmixer or translator to replace. Leave them out, or choose a method that "
                f"has: {', '.join(self.of(TwoStageMethod))}."
            )
        return method

    def method(
        self,
        name: str,
        *,
        unmixer: str | None = None,
        translator: str | None = None,
        preset: str = "fast",
        options: Mapping[str, Any] | None = None,
    ) -> Method:
        """A method ready to run."""
        return self.method_class(name, unmixer, translator).configure(options, preset)

    def _register(self, source: str, kind: str, candidate: type) -> None:
        if fault := self._fault(kind, candidate):
            self._report(
                f"Plugin {source}: {getattr(candidate, '__name__', candidate)} is left out: {fault}."
            )
        else:
            plugin = cast(type[Plugin], candidate)
            self._tables[kind][plugin.name] = plugin

    def _fault(self, kind: str, candidate: type) -> str | None:
        base = KINDS[kind]
        if not (isinstance(candidate, type) and issubclass(candidate, base)):
            return f"register_{kind} takes a subclass of {base.__name__}"
        if inspect.isabstract(candidate):
            return f"it does not define {', '.join(sorted(getattr(candidate, '__abstractmethods__', ())))}"
        name = getattr(candidate, "name", None)
        if not name or not isinstance(name, str):
            return "it has no `name`"
        if issubclass(candidate, Method) and not set() < set(getattr(candidate, "tasks", ())) <= set(TASKS):
            return f"its `tasks` must be a tuple of {' or '.join(map(repr, TASKS))}"
        alignment = candidate.alignment if issubclass(candidate, Method) else "any"
        if isinstance(alignment, str | bool) and alignment not in ("any", "assumed", "required"):
            return "its `alignment` must be 'any', 'assumed' or 'required'"
        if issubclass(candidate, Protocol) and not hasattr(candidate, "dataset"):
            return "it has no `dataset`"
        if owner := self._tables[kind].get(name):
            return f"the name {name!r} is already used by {owner.__module__}"
        return None

    def _report(self, problem: str) -> None:
        self.problems.append(problem)
        logger.warning(problem)


def _kind_of(base: type[Plugin]) -> str | None:
    return next((kind for kind, cls in KINDS.items() if issubclass(base, cls)), None)


def _source(point: EntryPoint) -> str:
    return f"{point.name} ({point.value})"


def _import_file(path: Path) -> ModuleType:
    # Named after its content, so that it shadows no other module and is the same on every worker.
    name = f"{_FILE_MODULES}{sha256(path.read_bytes()).hexdigest()[:12]}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        if spec is None or spec.loader is None:
            raise ImportError(f"Python cannot load {path}")
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


@cache
def registry() -> Registry:
    """The registry of this process."""
    found = Registry()
    found.add_installed()
    return found
