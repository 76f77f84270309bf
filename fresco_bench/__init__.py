"""Fuse unregistered hyperspectral and multispectral images, and compare the methods that do."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fresco_bench.bench.run import run
    from fresco_bench.bench.scoring import score
    from fresco_bench.context import Context
    from fresco_bench.cube import Cube
    from fresco_bench.errors import InputError
    from fresco_bench.fusing import fuse
    from fresco_bench.fusion import Fusion, Unmixing
    from fresco_bench.hookspecs import Register, hookimpl
    from fresco_bench.io import read_cube, write_cube
    from fresco_bench.options import Options
    from fresco_bench.pair import Pair
    from fresco_bench.plugin import Method
    from fresco_bench.reader import Reader
    from fresco_bench.result import Result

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
    "Reader": "reader",
    "Register": "hookspecs",
    "Result": "result",
    "Unmixing": "fusion",
    "fuse": "fusing",
    "hookimpl": "hookspecs",
    "read_cube": "io",
    "run": "bench.run",
    "score": "bench.scoring",
    "write_cube": "io",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
