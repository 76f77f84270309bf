"""Less detail where the HSI is much calmer than the MSI predicts.

One regression for the scene turns faint ripples of the visible bands into infrared speckle over water.
"""

import numpy as np

from fresco_bench.ops.filters import high_pass, smooth
from fresco_bench.ops.masks import fill_invalid

DAMPED_COMPONENTS = 2
"""Of what the regression leaves. Weaker ones hold too little to speckle."""
FINEST_SIGMA = 0.6
"""In the instrument's pixels. A wider high pass would carry a shore far into the water."""
LEEWAY = 1.6
"""The prediction may have this many times the HSI's local energy. Less costs true detail, by chance."""
CALM, FLAT = 0.15, 1e-4
"""As shares of the mean energy: above the first nothing is damped, and less than the second is none."""


def damping(predicted: np.ndarray, observed: np.ndarray, usable: np.ndarray, resolution: float) -> np.ndarray:
    """min(1, (LEEWAY E(observed) / E(predicted))^2 + E(observed) / CALM) for each component on the HSI's grid.

    E is the local geometric mean of the finest detail's square, which an edge nearby hardly raises.
    """
    details = [high_pass(each, FINEST_SIGMA * resolution, usable) ** 2 for each in (observed, predicted)]
    mean = details[1][usable].mean(0) + 1e-20
    own, expected = (np.exp(smooth(np.log(each / mean + FLAT), resolution, usable)) for each in details)
    return fill_invalid(np.minimum((LEEWAY * own / expected) ** 2 + own / CALM, 1), usable)
