"""Memory and temporary space: finding them, and saying which one ran out."""

import errno
import math
import mmap
import os
import shutil
import tempfile
import weakref
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from fresco_bench.errors import ResourceError

LARGEST_IN_MEMORY_BYTES = 2**30
"""A larger MSI is kept in a temporary file. So is a larger HSI, if it would take over half the free memory."""
FEW_BANDS = 16

_spare: deque[memoryview] = deque(maxlen=2)


def allocate(source: str, shape: Sequence[int]) -> np.ndarray:
    """An empty float32 image, in memory or mapped from a temporary file that goes when the array does."""
    size = 4 * math.prod(shape)
    if size <= LARGEST_IN_MEMORY_BYTES or (shape[2] > FEW_BANDS and size < _free_memory() / 2):
        return np.empty(shape, np.float32)
    return in_temporary_file(f"Reading {source}", shape)


def _recycled(shape: Sequence[int]) -> np.ndarray:
    """An empty float32 array whose memory serves again once no view of it is left. Fresh memory must be cleared."""
    size, memory = math.prod(shape), None
    with suppress(IndexError):
        memory = _spare.pop()
    if memory is None or len(memory) != size:
        memory = np.empty(size, np.float32).data
    # Every view keeps this array alive, since NumPy knows of no other behind it.
    flat = np.frombuffer(memory, np.float32)
    weakref.finalize(flat, _spare.append, memory)
    return flat.reshape(shape)


def in_temporary_file(purpose: str, shape: Sequence[int]) -> np.ndarray:
    size = 4 * math.prod(shape)
    _check_space(purpose, size)
    with tempfile.TemporaryFile() as file:
        if hasattr(os, "posix_fallocate"):  # A disk that filled later would kill the process.
            try:
                os.posix_fallocate(file.fileno(), 0, size)
            except OSError as error:
                if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):  # ZFS and some NFS cannot reserve.
                    raise
        return np.memmap(file, np.float32, "w+", shape=tuple(shape))


def release(image: object) -> None:
    """Hand the pages of an image that lives in a file back to the system. They return when it is read."""
    while isinstance(image, np.ndarray):
        if getattr(image, "mode", "") == "c":
            return  # Changes to such a map exist in its pages alone.
        image = image.base
    if isinstance(image, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        image.madvise(mmap.MADV_DONTNEED)


def uncache(file: Path) -> None:
    """Start a file on its way to the disk, and let the system reuse the memory of what has arrived."""
    if hasattr(os, "posix_fadvise"):
        with suppress(OSError), file.open("rb") as opened:
            os.posix_fadvise(opened.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def check_temporary_space(source: object, needed_bytes: int) -> None:
    _check_space(f"Reading {source}", needed_bytes)


def _check_space(purpose: str, needed_bytes: int) -> None:
    folder = tempfile.gettempdir()
    if (free := shutil.disk_usage(folder).free) < needed_bytes:
        raise ResourceError(
            f"{purpose} needs {needed_bytes / 1e9:.3g} GB of temporary space, but {folder} has "
            f"{free / 1e9:.3g} GB free. Free some, or set TMPDIR to a larger disk."
        )


def is_out_of_space(error: BaseException) -> bool:
    full = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    return isinstance(error, OSError) and (error.errno in full or "temporary directory" in str(error))


def _free_memory() -> int:
    import psutil

    return psutil.virtual_memory().available
