"""Where the MSI leaves the HSI's detail unexplained, for a person to look at."""

import numpy as np

from fresco_bench.ops.pose import Pose
from fresco_bench.ops.registration._oversampling import common_resolution
from fresco_bench.ops.registration._radiance import linear_views
from fresco_bench.ops.registration.refine import Matcher
from fresco_bench.ops.registration.views import MOST_CELLS
from fresco_bench.ops.resample import enlarge_mask
from fresco_bench.pair import Pair

BLUR_ROUNDS = 3


def residuals(pair: Pair, best: Pose, poses: list[Pose]) -> tuple[list[np.ndarray], list[float | None]]:
    """For each pose: the residual at each HSI pixel over the typical detail, and the share that is unexplained.

    All are compared through the PSF that fits the `best` pose. The maps are NaN outside the overlap.
    """
    cell = max(common_resolution(pair, best), np.ceil(np.sqrt(pair.hsi_valid.size / MOST_CELLS)))
    matcher = Matcher(*linear_views(pair, best), best.scale, cell, shared=False)
    local = matcher.local(best)
    for _ in range(BLUR_ROUNDS):
        comparison = matcher.compare(local(matcher.grid), local.linear)
        if comparison is None or not comparison.stale:
            break
    maps, shares = zip(*map(matcher.residual, poses), strict=True)
    return [enlarge_mask(each, matcher.hsi.factor, pair.hsi_valid.shape) for each in maps], list(shares)
