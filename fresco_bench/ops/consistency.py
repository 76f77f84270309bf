"""How well a result reproduces its own input. This needs no reference, and is necessary but not sufficient."""

import numpy as np

from fresco_bench.lazy import Image
from fresco_bench.ops.blur import Reduction
from fresco_bench.ops.regression import Sensor
from fresco_bench.pair import Pair

ROWS, PIXELS = 512, 50_000
"""A larger result is judged on so much of it, from the middle of the valid ones."""
ROWS_AT_ONCE = 64


def msr_consistency(sri: Image, pair: Pair, sensor: Sensor) -> dict[str, float]:
    """Compare the MSI with the MSR result as the MSI's sensor would see it."""
    rows = _middle(pair.msi_valid, _rows(sri))
    projected = np.concatenate(
        [
            sensor.project(sri[row : min(row + ROWS_AT_ONCE, rows.stop)])
            for row in range(rows.start, rows.stop, ROWS_AT_ONCE)
        ]
    )
    return _agreement(projected, pair.msi[rows], pair.msi_valid[rows])


def hsr_consistency(sri: Image, pair: Pair, reduction: Reduction) -> dict[str, float]:
    """Compare the HSI with the HSR result, blurred and sampled."""
    rows = _middle(pair.hsi_valid, int(_rows(sri) / pair.scale) + 1)
    return _agreement(reduction(sri, rows), pair.hsi[rows], pair.hsi_valid[rows])


def _rows(sri: Image) -> int:
    return min(ROWS, PIXELS // sri.shape[1] + 1)


def _middle(valid: np.ndarray, most: int) -> slice:
    filled = np.flatnonzero(valid.any(1))
    start = int(np.clip(filled[len(filled) // 2] - most // 2, 0, max(len(valid) - most, 0)))
    return slice(start, min(start + most, len(valid)))


def _agreement(reproduced: np.ndarray, observed: np.ndarray, valid: np.ndarray) -> dict[str, float]:
    """The RMSE over the image's own root mean square: of all bands together, and of the median band.

    A few bands of mere noise can rule the first.
    """
    errors, levels = (np.mean(part[valid] ** 2, 0, dtype=float) for part in (reproduced - observed, observed))
    return {
        "relative_rmse": float(np.sqrt(errors.sum() / max(levels.sum(), 1e-24))),
        "median_band_rmse": float(np.median(np.sqrt(errors / np.maximum(levels, 1e-24)))),
    }
