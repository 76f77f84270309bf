"""What a plugin gets beside its data: seed, device, progress, timing and logging."""

import logging
import sys
import time
from collections.abc import Callable, Iterator, MutableMapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from fresco_bench import devices
from fresco_bench.errors import InputError
from fresco_bench.fusion import TASKS, Task

logger = logging.getLogger("fresco_bench")

T = TypeVar("T")


@dataclass
class Context:
    """The surroundings of one run. It collects what the run reports, for the record."""

    seed: int = 0
    tasks: tuple[Task, ...] = TASKS
    """What is asked for. A method need not compute the rest."""
    requested_device: str = "auto"
    show_progress: bool = False
    checkpoints: Path | None = None
    """A folder for checkpoints of long training, shared by all runs: name files after their inputs."""
    memo: MutableMapping[str, Any] = field(default_factory=dict)
    """Backs `reuse`. A sweep hands one memo to all runs on the same pair and seed."""

    seconds: dict[str, float] = field(default_factory=dict, init=False)
    gpu_seconds: dict[str, float] = field(default_factory=dict, init=False)
    curves: dict[str, list[tuple[int, float]]] = field(default_factory=dict, init=False)
    notes: list[str] = field(default_factory=list, init=False)
    warnings: list[str] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        if not 0 <= self.seed < 2**32:
            raise InputError(f"The seed is {self.seed}; give one from 0 to {2**32 - 1}.")
        if self.requested_device != "auto":
            devices.resolve(self.requested_device)

    @cached_property
    def device(self) -> str:
        """A torch device name. A method that never asks is recorded as having run on the CPU."""
        return devices.resolve(self.requested_device)

    @property
    def device_used(self) -> str:
        return vars(self).get("device", "cpu")

    def rng(self) -> np.random.Generator:
        """A new generator, started from the seed."""
        return np.random.default_rng(self.seed)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Add the time spent inside to `seconds[name]`. A method with both tasks times `msr` and `hsr`."""
        start = time.perf_counter()
        yield
        if self.device_used != "cpu":
            devices.synchronize(self.device_used)
            self.gpu_seconds[name] = self.gpu_seconds.get(name, 0) + time.perf_counter() - start
        self.seconds[name] = self.seconds.get(name, 0) + time.perf_counter() - start

    def reuse(self, key: str, stage: str, compute: Callable[["Context"], T]) -> T:
        """Compute a stage once for all runs that share the memo. Each run records it as its own."""
        if key not in self.memo:
            first = replace(self, memo={})
            with first.stage(stage):
                self.memo[key] = compute(first), first
        value, first = self.memo[key]
        for mine, theirs in ((self.seconds, first.seconds), (self.gpu_seconds, first.gpu_seconds)):
            mine.update({name: mine.get(name, 0) + seconds for name, seconds in theirs.items()})
        self.curves.update({name: list(points) for name, points in first.curves.items()})
        self.notes += first.notes
        self.warnings += first.warnings
        if first.device_used != "cpu":
            self.device = first.device_used
        return value

    def steps(self, description: str, total: int, start: int = 0) -> Iterator[int]:
        """`range(start, total)` with a progress bar on standard error."""
        if not self.show_progress:
            yield from range(start, total)
            return
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress

        with Progress(console=Console(file=sys.stderr), refresh_per_second=2, redirect_stdout=False) as bar:
            task = bar.add_task(escape(description), total=total, completed=start)
            try:
                for step in range(start, total):
                    yield step
                    bar.advance(task)
            except GeneratorExit:
                bar.update(task, completed=total)  # The loop converged early.
                raise

    def log(self, step: int, **values: float) -> None:
        """Add a point to each named curve."""
        for name, value in values.items():
            self.curves.setdefault(name, []).append((step, float(value)))

    def note(self, message: str) -> None:
        """Tell the user of a guess or a finding, and record it."""
        self.notes.append(message)
        logger.info(message)

    def warn(self, message: str) -> None:
        """Tell the user of something that may make the result worse, and record it."""
        self.warnings.append(message)
        logger.warning(message)
