"""Fuse unregistered hyperspectral and multispectral images, and compare the methods that do."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fresco_bench.system import moved

if TYPE_CHECKING:
    from fresco_bench.benchmark.tracked_run import run
    from fresco_bench.context import Context
    from fresco_bench.cube import Cube
    from fresco_bench.delivery import fuse
    from fresco_bench.engine.record import Result
    from fresco_bench.errors import InputError
    from fresco_bench.fusion import Fusion, Unmixing
    from fresco_bench.hookspecs import Register, hookimpl
    from fresco_bench.io import read_cube, write_cube
    from fresco_bench.options import Options
    from fresco_bench.pair import Pair
    from fresco_bench.plugin import Method
    from fresco_bench.plugin_host.reader import Reader
    from fresco_bench.scoring.with_reference import score

__all__ = [
    "Context",
    "Cube",
    "Fusion",
    "InputError",
    "Method",
    "Options",
    "Pair",
    "Reader",
    "Register",
    "Result",
    "Unmixing",
    "fuse",
    "hookimpl",
    "read_cube",
    "run",
    "score",
    "write_cube",
]

# Imported on first use, so that `fresco-bench --help` loads no numerics.
_HOMES = {
    "Context": "context",
    "Cube": "cube",
    "Fusion": "fusion",
    "InputError": "errors",
    "Method": "plugin",
    "Options": "options",
    "Pair": "pair",
    "Reader": "plugin_host.reader",
    "Register": "hookspecs",
    "Result": "engine.record",
    "Unmixing": "fusion",
    "fuse": "delivery",
    "hookimpl": "hookspecs",
    "read_cube": "io",
    "run": "benchmark.tracked_run",
    "score": "scoring.with_reference",
    "write_cube": "io",
}

moved.install()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
