"""The MSI as the guide to detail: without noise, and with its coarser bands as sharp as they can be made."""

from dataclasses import dataclass, field

import numpy as np

from fresco_bench.context import Context
from fresco_bench.lazy import stored
from fresco_bench.ops.coarse_bands import find_blocks, sharpened
from fresco_bench.ops.denoise import _band_variances, denoise
from fresco_bench.ops.regression import Sensor
from fresco_bench.pair import Pair

NOISE_LEFT = 0.2
"""The share of the MSI's noise variance that denoising leaves."""


@dataclass(frozen=True)
class Guide:
    image: np.ndarray
    sensor: Sensor
    rebuilt: dict[int, float] = field(default_factory=dict)
    """The bands whose finest detail comes from the others, with the side of their own pixels."""


def prepare(pair: Pair, context: Context) -> Guide:
    grids = find_blocks(pair.msi, pair.msi_valid)
    fine = np.setdiff1d(np.arange(pair.msi.shape[2]), [band for grid in grids for band in grid.bands])
    image, variances = pair.msi, _band_variances(pair.msi, pair.msi_valid, fine)
    if grids:
        image = stored(sharpened(image, pair.msi_valid, grids))
        for grid in grids:
            context.note(
                f"MSI bands {', '.join(map(str, grid.bands))} (from 0) have pixels {grid.factor} times as wide as "
                "the others, and count as that coarse."
            )
    if variances.any():
        context.note(
            f"Denoised the MSI, whose noise has a deviation of about {np.sqrt(variances.mean()):.2g}."
        )
        image = denoise(image, pair.msi_valid, variances)
    rebuilt = {band: float(grid.factor) for grid in grids for band in grid.bands}
    return Guide(image, Sensor.exact(pair.response, NOISE_LEFT * variances), rebuilt)
