"""The JSON documents of the commands: their version, and values that any reader takes."""

from typing import Any

import numpy as np

FORMAT_VERSION = 1
"""Of `result.json`, and of the other documents that `--json` prints."""


def plain(value: Any) -> Any:
    """Copy into strict JSON: NumPy values become Python's, and numbers that are not finite become None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
