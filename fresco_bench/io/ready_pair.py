"""The .mat files of FRESCO's authors, which hold a pair together with its references."""

from pathlib import Path

import numpy as np

from fresco_bench.errors import InputError
from fresco_bench.io import blamed_on, open_variables
from fresco_bench.io.raw import check_size

NAMES = ("HSI", "MSI", "Q", "SRI_M", "SRI_H")


def read_ready_pair(file: Path) -> dict[str, np.ndarray] | None:
    """The five arrays by name, with `Q` the response; None if the file is of another kind."""
    if file.suffix.lower() not in (".mat", ".npz"):
        return None
    with blamed_on(file), open_variables(file) as found:
        if not set(NAMES) <= found.keys():
            return None
        for name in NAMES:
            check_size(f"{file}:{name}", found[name].shape)
        arrays = {name: np.array(found[name].load(), np.float32, order="C") for name in NAMES}
    for name, array in arrays.items():
        if not np.isfinite(array).all():
            raise InputError(f"{file}:{name} holds NaN or infinity. A ready pair must be complete.")
    return {name: array if name == "Q" else np.atleast_3d(array) for name, array in arrays.items()}
