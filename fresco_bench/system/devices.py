"""Choosing a torch device and measuring what was used of it."""

import os
import platform
import re
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from fresco_bench.errors import InputError, unknown

DEVICES = ("auto", "cpu", "cuda", "mps")


def kind_of(device: str) -> str:
    """One of `DEVICES`, or an error.

    >>> kind_of("cuda:1")
    'cuda'
    """
    if device not in DEVICES and not re.fullmatch("cuda:(0|[1-9][0-9]*)", device):
        raise unknown("device", device, (*DEVICES, "cuda:N"))
    return device.partition(":")[0]


def resolve(requested: str) -> str:
    """Name the device to use. `auto` takes CUDA if there is one; MPS, which lacks float64, is opt-in."""
    kind, index = kind_of(requested), requested.partition(":")[2]
    if kind == "cpu":
        return requested
    import torch

    if kind == "auto":
        return "cuda" if torch.cuda.is_available() else "cpu"
    if not getattr(torch, kind).is_available():
        raise InputError(f"torch finds no {kind} device here. Use --device cpu.")
    if index and int(index) >= (count := torch.cuda.device_count()):
        raise InputError(
            f"There is no {requested}: torch finds {count} here, from cuda:0. Give one of those."
        )
    return requested


def visible_gpus() -> list[str]:
    """This process's CUDA devices, by the names that `CUDA_VISIBLE_DEVICES` takes."""
    import torch

    count, listed = torch.cuda.device_count(), os.environ.get("CUDA_VISIBLE_DEVICES")
    return [name.strip() for name in listed.split(",")][:count] if listed else list(map(str, range(count)))


def synchronize(device: str) -> None:
    """Wait for the work queued on a GPU, so that a clock includes it."""
    import torch

    kind, _, index = device.partition(":")
    getattr(torch, kind).synchronize(*([int(index)] if index else []))


@dataclass
class GpuClock:
    """A stopwatch that waits for a GPU's queued work before it is read."""

    seconds: float = 0.0
    device: str | None = None
    """None while it is stopped."""
    _since: float = 0.0

    def start(self, device: str) -> None:
        if self.device is None:
            self.device, self._since = device, time.perf_counter()

    def read(self) -> float:
        if self.device is not None:
            synchronize(self.device)
            now = time.perf_counter()
            self.seconds, self._since = self.seconds + now - self._since, now
        return self.seconds


def hardware() -> str:
    """The processor and its number of cores."""
    name = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        name = Path("/proc/cpuinfo").read_text().split("model name")[1].partition("\n")[0].strip("\t :")
    return f"{name}, {os.cpu_count()} cores"


def gpu_name(device: str) -> str:
    if not device.startswith("cuda"):
        return device
    import torch

    return torch.cuda.get_device_name(device)


def reset_peak_memory() -> None:
    """Let the peaks start from what is in use now. Only Linux can do so for the host's memory."""
    if sys.platform == "linux":
        with suppress(OSError):
            Path("/proc/self/clear_refs").write_text("5")
    if (torch := sys.modules.get("torch")) and torch.cuda.is_initialized():
        for index in range(torch.cuda.device_count()):
            torch.cuda.reset_peak_memory_stats(index)


def peak_memory_mb(device: str) -> dict[str, float]:
    """The peak since `reset_peak_memory`, in the host's memory and, with CUDA, in the GPU's."""
    if sys.platform == "win32":
        import psutil

        host = psutil.Process().memory_info().peak_wset
    elif sys.platform == "linux":
        # Unlike getrusage, this is not inherited from the parent process.
        host = 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
    else:
        import resource

        host = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peaks = {"host": host / 1e6}
    if device.startswith("cuda"):
        import torch

        peaks["gpu"] = torch.cuda.max_memory_allocated(device) / 1e6
    return peaks
