"""What is sent to a worker, and what comes back."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from fresco_bench.bench.spec import RunSpec

Status = Literal["ok", "skipped", "diverged", "failed", "timed out"]


@dataclass(frozen=True)
class Order:
    """One run, for a worker that shares no disk with the parent."""

    spec: RunSpec
    group: str
    files: dict[str, str]
    """For each dotted setting that names a file, that file's name in the parcel."""
    plugins: tuple[str, ...]
    device: str
    threads: int
    timeout: float | None


@dataclass(frozen=True)
class Outcome:
    status: Status
    reason: str = ""
    record: dict[str, Any] = field(default_factory=dict)
    curves: dict[str, list[tuple[int, float]]] = field(default_factory=dict)
    excerpts: dict[str, np.ndarray] = field(default_factory=dict)
    """Small crops and spectra for the report."""
