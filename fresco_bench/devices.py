"""Choosing a torch device and measuring what was used of it."""

import platform
import sys
from contextlib import suppress
from os import cpu_count
from pathlib import Path

from fresco_bench.errors import InputError, unknown

DEVICES = ("auto", "cpu", "cuda", "mps")


def resolve(requested: str) -> str:
    """Name the device to use. `auto` takes CUDA if there is one; MPS, which lacks float64, is opt-in."""
    if requested not in DEVICES:
        raise unknown("device", requested, DEVICES)
    if requested == "cpu":
        return requested
    import torch

    if requested == "auto":
        return "cuda" if torch.cuda.is_available() else "cpu"
    if not getattr(torch, requested).is_available():
        raise InputError(f"torch finds no {requested} device here. Use --device cpu.")
    return requested


def synchronize(device: str) -> None:
    """Wait for the work queued on a GPU, so that a clock includes it."""
    import torch

    getattr(torch, device).synchronize()


def hardware() -> str:
    """The processor and its number of cores."""
    name = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        name = Path("/proc/cpuinfo").read_text().split("model name")[1].partition("\n")[0].strip("\t :")
    return f"{name}, {cpu_count()} cores"


def peak_memory_mb(device: str) -> dict[str, float]:
    """The peak of this process, in the host's memory and, with CUDA, in the GPU's."""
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
    if device == "cuda":
        import torch

        peaks["gpu"] = torch.cuda.max_memory_allocated() / 1e6
    return peaks
