"""What a plugin gets beside its data: seed, device, progress, timing and logging."""

import logging
import sys
import time
from collections.abc import Callable, Iterable, Iterator, MutableMapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from fresco_bench.errors import InputError
from fresco_bench.fusion import TASKS, Task
from fresco_bench.system import devices

if TYPE_CHECKING:
    from fresco_bench.plugin_host.simulator import Simulator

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
    simulator: "Simulator | None" = None
    """For a trainable method alone: the degradations to train under. None on a measured pair."""

    seconds: dict[str, float] = field(default_factory=dict, init=False)
    gpu_seconds: dict[str, float] = field(default_factory=dict, init=False)
    """The part of each stage that follows a request for `device`, if that is a GPU."""
    curves: dict[str, list[tuple[int, float]]] = field(default_factory=dict, init=False)
    notes: list[str] = field(default_factory=list, init=False)
    warnings: list[str] = field(default_factory=list, init=False)
    _device: str | None = field(default=None, init=False)
    _gpu_clock: devices.GpuClock = field(default_factory=devices.GpuClock, init=False)
    _open_stages: int = field(default=0, init=False)

    def __post_init__(self) -> None:
        if not 0 <= self.seed < 2**32:
            raise InputError(f"The seed is {self.seed}; give one from 0 to {2**32 - 1}.")
        if self.requested_device != "auto":
            devices.resolve(self.requested_device)

    @property
    def device(self) -> str:
        """A torch device name. A method that never asks is recorded as having run on the CPU."""
        self._device = self._device or devices.resolve(self.requested_device)
        if self._device != "cpu" and self._open_stages:
            self._gpu_clock.start(self._device)
        return self._device

    @device.setter
    def device(self, name: str) -> None:
        self._device = name

    @property
    def device_used(self) -> str:
        return self._device or "cpu"

    def rng(self) -> np.random.Generator:
        """A new generator, started from the seed."""
        return np.random.default_rng(self.seed)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Add the time spent inside to `seconds[name]`. A method with both tasks times `msr` and `hsr`."""
        clock = self._gpu_clock
        was_running, gpu_start, start = clock.device, clock.read(), time.perf_counter()
        self._open_stages += 1
        try:
            yield
            on_gpu = clock.read() - gpu_start
        finally:
            self._open_stages, clock.device = self._open_stages - 1, was_running
        self.seconds[name] = self.seconds.get(name, 0) + time.perf_counter() - start
        if on_gpu:
            # A task that the method does not time itself takes the whole run, as it does in `seconds`.
            untimed = [task for task in self.tasks if name == "total" and task not in self.seconds]
            for key in (name, *untimed):
                self.gpu_seconds[key] = self.gpu_seconds.get(key, 0) + on_gpu

    def reuse(self, key: str, stage: str, compute: Callable[["Context"], T]) -> T:
        """Compute a stage once for all runs that share the memo. Each run records it as its own."""
        if key not in self.memo:
            first = replace(self, memo={})
            with first.stage(stage):
                self.memo[key] = compute(first), first
        value, first = self.memo[key]
        self.absorb(first, stage, stages=first.seconds)
        return value

    def absorb(self, other: "Context", whole: str, stages: Iterable[str]) -> None:
        """Take over what another context has collected, with these of its stages. `whole` spans its work."""
        for mine, theirs in ((self.seconds, other.seconds), (self.gpu_seconds, other.gpu_seconds)):
            mine.update({name: mine.get(name, 0) + theirs[name] for name in stages if name in theirs})
        if self._gpu_clock.device is None:  # A running clock has counted that time itself.
            self._gpu_clock.seconds += other.gpu_seconds.get(whole, 0)
        self.curves.update({name: list(points) for name, points in other.curves.items()})
        self.notes += other.notes
        self.warnings += other.warnings
        if other.device_used != "cpu":
            self.device = other.device_used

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
