"""The public surface of a release, as lines of text: python tests/helpers/surface.py > tests/released/surface-N.txt"""

import inspect
import pkgutil
from importlib import import_module

import typer

PACKAGES = "fresco_bench", "fresco_plugins", "fresco_baselines"
MARKS = {
    inspect.Parameter.VAR_POSITIONAL: "*",
    inspect.Parameter.VAR_KEYWORD: "**",
    inspect.Parameter.KEYWORD_ONLY: "!",
}
"""`!` marks an argument that must be named, and a final `?` one that has a default."""


def arguments(thing):
    """None for what cannot be called."""
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return None
    return [
        MARKS.get(each.kind, "") + each.name + "?" * (each.default is not each.empty) for each in parameters
    ]


def flags():
    commands = typer.main.get_command(import_module("fresco_bench.cli").app).commands
    return {
        (name, flag) for name, command in commands.items() for each in command.params for flag in each.opts
    }


def _members(path, thing):
    yield " ".join([path, *(["("] + (arguments(thing) or []) if arguments(thing) is not None else [])])
    if inspect.isclass(thing):
        for name, value in vars(thing).items():
            own = inspect.isroutine(value) or isinstance(value, property) or inspect.isclass(value)
            if own and (not name.startswith(("_", "model_")) or name == "__call__"):
                yield from _members(f"{path}.{name}", getattr(thing, name))


def lines():
    for package in map(import_module, PACKAGES):
        names = [found.name for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")]
        for module in (import_module(name) for name in [package.__name__, *names] if "__main__" not in name):
            yield f"{module.__name__}:"
            for name in sorted({*vars(module), *getattr(module, "__all__", ())}):
                thing = getattr(module, name)
                defined = getattr(thing, "__module__", None) == module.__name__ and callable(thing)
                if not name.startswith("_") and (defined or name in getattr(module, "__all__", ())):
                    yield from _members(f"{module.__name__}:{name}", thing)
    yield from (f"flag {command} {flag}" for command, flag in sorted(flags()))
    plugins = import_module("fresco_bench.plugin_host.registry").registry().plugins
    yield from (f"plugin {kind} {name}" for kind in plugins for name in sorted(plugins[kind]))


if __name__ == "__main__":
    print(*lines(), sep="\n")
