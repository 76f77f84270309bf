"""Where two aligned images show different ground: under a cloud, or after a harvest."""

import numpy as np
from scipy import ndimage

from fresco_bench.ops._misplacement import CONTRAST_SIGMA
from fresco_bench.ops.filters import smooth
from fresco_bench.system import moved

__getattr__ = moved.kept(__name__, "disagreement")

USUAL_SHARE = 0.015
"""The prior log odds of change are 0 if this share of the pixels have clearly changed, and follow that share."""
PRIOR_LIMITS = -2, 1
COHESION = 4.0
"""What its neighbours' state adds to a pixel's log odds. More finds fainter regions, and fewer small ones."""
ROUNDS = 5


def _regions(log_odds: np.ndarray, shared: np.ndarray, foreign: np.ndarray | bool = True) -> np.ndarray:
    """The mean field of an Ising model, s = tanh((log odds + prior + cohesion mean(s around)) / 2), with a rim.

    The rim spares pixels that clearly agree, unless they lie by a `foreign` edge, which only the MSI has.
    """
    log_odds = np.clip(log_odds, -2 * COHESION, 2 * COHESION) * shared
    clear = (log_odds > COHESION).sum() / shared.sum()
    prior = float(np.clip(np.log(clear / USUAL_SHARE + 1e-9), *PRIOR_LIMITS))
    state = np.tanh(2 * smooth(log_odds, CONTRAST_SIGMA) + prior)
    for _ in range(ROUNDS):
        state = np.tanh((log_odds + prior + COHESION * smooth(state, 1, shared)) / 2)
    core = (state > 0) & shared
    return core | (ndimage.binary_dilation(core, np.ones((3, 3))) & ((log_odds > -COHESION) | foreign))
