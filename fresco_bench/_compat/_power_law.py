"""From the detail that the HSI's grid shows to that which it cannot, under a power spectrum f^-slope."""

import numpy as np

from fresco_bench.ops.blur import Reduction
from fresco_bench.ops.filters import smooth

ROUGH_SIGMA, REACH = 0.6, 3
SLOPES = np.linspace(4, 0, 17)
RESOLVED, FINEST, FREQUENCY_STEP = 0.45, 4, 1 / 24
"""In cycles per HSI pixel."""


def growth(roughness: float, grid: Reduction) -> float:
    """The energy above `RESOLVED` on the fine grid, over that of the detail on the coarse one.

    The spectrum is S = f^-slope. With T the blur's transfer and H the high pass, the coarse detail has the energy
    sum(S T^2 H^2). The slope is the one at which a share `roughness` of that passes the finer high pass.
    """
    along = np.arange(FREQUENCY_STEP / 2, min(grid.scale / 2, FINEST), FREQUENCY_STEP)

    def transfer(places: np.ndarray, taps: np.ndarray) -> np.ndarray:
        response = np.cos(2 * np.pi * np.outer(along, places)) @ taps
        return np.outer(response, response)

    impulse = np.eye(1, 2 * REACH + 1, REACH)
    coarse, rough = (
        1 - transfer(np.arange(-REACH, REACH + 1), smooth(impulse, sigma)[0]) for sigma in (1, ROUGH_SIGMA)
    )
    seen = (transfer(grid.blur.distances / grid.scale, grid.blur.weights.mean(0)) * coarse) ** 2
    spectra = np.hypot(along[:, None], along) ** -SLOPES[:, None, None]
    lost = np.maximum(along[:, None], along) > RESOLVED
    detail, finest, missing = ((spectra * part).sum((1, 2)) for part in (seen, seen * rough**2, lost))
    return float(np.exp(np.interp(roughness, finest / detail, np.log(missing / detail + 1e-12))))
