"""The .mat files of FRESCO's authors, which hold a pair together with its references."""

from pathlib import Path

import numpy as np

from fresco_bench.io import blamed_on, open_variables
from fresco_bench.io.raw import check_size

NAMES = ("HSI", "MSI", "Q", "SRI_M", "SRI_H")


def read_ready_pair(file: Path) -> list[np.ndarray] | None:
    """The arrays of `NAMES`, of which `Q` is the response; None if the file is of another kind."""
    if file.suffix.lower() not in (".mat", ".npz"):
        return None
    with blamed_on(file), open_variables(file) as found:
        if not set(NAMES) <= found.keys():
            return None
        for name in NAMES:
            check_size(f"{file}:{name}", found[name].shape)
        return [found[name].load() if name == "Q" else np.atleast_3d(found[name].load()) for name in NAMES]
