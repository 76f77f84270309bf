"""What `run` and `fuse` return, and the record that they write as `result.json`."""

import platform
from dataclasses import dataclass
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np

from fresco_bench.context import Context
from fresco_bench.fusion import Fusion
from fresco_bench.lazy import Image
from fresco_bench.pair import Pair
from fresco_bench.plugin import Method
from fresco_bench.system.devices import gpu_name, peak_memory_mb
from fresco_bench.system.strict_json import FORMAT_VERSION, plain


@dataclass(frozen=True)
class Result:
    """The outcome of one run. An SRI is None if its task was not done; `np.asarray` loads a lazy one."""

    msi_sri: Image | None
    hsi_sri: Image | None
    record: dict[str, Any]
    """What `result.json` holds."""
    observed: np.ndarray | None = None
    """On the HSR grid: True where the MSI showed the detail."""
    msi_uncertainty: Image | None = None
    """From a method that gives one: `(rows, columns, 1)`, the expected RMSE over bands of `msi_sri`."""
    hsi_uncertainty: Image | None = None


def describe(method: Method, preset: str, pair: Pair, fusion: Fusion, context: Context) -> dict[str, Any]:
    """The part of the record that every run has. A method's details cannot replace any of it."""
    record = {
        "format_version": FORMAT_VERSION,
        "method": method.name,
        "tasks": list(context.tasks),
        "preset": preset,
        "options": method.options.model_dump(mode="json"),
        "seed": context.seed,
        "scale": pair.scale,
        "offset": pair.grid_offset,
        "offset_given": pair.offset is not None,
        "response_estimated": pair.response_support is not None,
        "seconds": context.seconds,
        **({"gpu_seconds": context.gpu_seconds} if context.gpu_seconds else {}),
        "device": context.device_used,
        **({} if context.device_used == "cpu" else {"gpu": gpu_name(context.device_used)}),
        "peak_memory_mb": peak_memory_mb(context.device_used),
        "versions": versions(),
        "notes": context.notes,
        "warnings": context.warnings,
    }
    return plain(record | {key: value for key, value in fusion.details.items() if key not in record})


@cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in ("fresco-bench", "numpy", "scipy", "torch", "scikit-image"):
        try:
            found[name] = version(name)
        except PackageNotFoundError:
            continue
    return found
