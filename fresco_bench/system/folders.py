"""Where fresco-bench looks for data and keeps what it can fetch or compute again."""

import os
from pathlib import Path


def data_folder() -> Path:
    """The user's own scenes and weights. Nothing is written here."""
    return Path(os.environ.get("FRESCO_BENCH_DATA") or "data").expanduser().absolute()


def cache_folder() -> Path:
    """Downloads, trained weights and checkpoints."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "fresco-bench"
    return Path(os.environ.get("FRESCO_BENCH_CACHE") or default).expanduser().absolute()
