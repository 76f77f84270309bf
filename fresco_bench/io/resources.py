"""Memory and temporary space: finding them, and saying which one ran out."""

import errno
import math
import mmap
import os
import shutil
import tempfile
from collections.abc import Sequence

import numpy as np

from fresco_bench.errors import ResourceError

LARGEST_IN_MEMORY_BYTES = 2**30
"""A larger MSI is kept in a temporary file. So is a larger HSI, if it would take over half the free memory."""
FEW_BANDS = 16


def allocate(source: str, shape: Sequence[int]) -> np.ndarray:
    """An empty float32 image, in memory or mapped from a temporary file that goes when the array does."""
    size = 4 * math.prod(shape)
    if size <= LARGEST_IN_MEMORY_BYTES or (shape[2] > FEW_BANDS and size < _free_memory() / 2):
        return np.empty(shape, np.float32)
    check_temporary_space(source, size)
    with tempfile.TemporaryFile() as file:
        if hasattr(os, "posix_fallocate"):  # A disk that filled later would kill the process.
            os.posix_fallocate(file.fileno(), 0, size)
        return np.memmap(file, np.float32, "w+", shape=tuple(shape))


def release(image: np.ndarray) -> None:
    """Hand the pages of an image from `allocate` back to the system. Its values stay."""
    if isinstance(image.base, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        image.base.madvise(mmap.MADV_DONTNEED)


def check_temporary_space(source: object, needed_bytes: int) -> None:
    folder = tempfile.gettempdir()
    if (free := shutil.disk_usage(folder).free) < needed_bytes:
        raise ResourceError(
            f"Reading {source} needs {needed_bytes / 1e9:.3g} GB of temporary space, but {folder} has "
            f"{free / 1e9:.3g} GB free. Free some, or set TMPDIR to a larger disk."
        )


def is_out_of_space(error: BaseException) -> bool:
    full = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    return isinstance(error, OSError) and (error.errno in full or "temporary directory" in str(error))


def _free_memory() -> int:
    import psutil

    return psutil.virtual_memory().available
