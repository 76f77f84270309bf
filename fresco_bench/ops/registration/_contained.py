"""The last search: among the poses at which the smaller image lies within the larger.

Look-alikes cover a part of an image, so few of these poses are rivals, and the best needs less of a lead. Each is
judged pixel by pixel, so that changed ground costs only its own share.
"""

import numpy as np

from fresco_bench.ops._robust import robust_fit
from fresco_bench.ops.filters import smooth
from fresco_bench.ops.pose import Pose
from fresco_bench.ops.registration._comparison import EVIDENCE_SIGMA, SOFTNESS
from fresco_bench.ops.registration._radiance import linear_views
from fresco_bench.ops.registration.agreement import FEWEST_PIXELS, Agreement
from fresco_bench.ops.registration.blind import QUICK_SIDE, refined
from fresco_bench.ops.registration.matches import (
    CANDIDATES,
    FINALISTS,
    REQUIRED_CONFIDENCE,
    Match,
    differ,
    doubt,
)
from fresco_bench.ops.registration.search import cell_size, search
from fresco_bench.ops.registration.views import View, shared_views
from fresco_bench.pair import Pair

WITHIN = 0.8
"""The least share of the smaller image that such a pose puts in the larger."""
CHANGED, FAINT = 0.25, 0.1
"""The prior share of changed ground, and the share of the mean energy under which detail says nothing."""
LEAD, LEAD_PER_PIXEL = 25, 0.2
"""The evidence that the best pose must have over every other. Images of other ground stay below this."""


def match(pair: Pair, hsi: View, msi: View, scale: float) -> Match:
    """`hsi` and `msi` are the pair's `blind_views`."""
    cell = cell_size(hsi, msi, scale, QUICK_SIDE)
    agreement = Agreement.at(hsi, msi, scale, cell, SOFTNESS)
    views = agreement.hsi, agreement.msi
    poses = [
        candidate.pose
        for images, blind in ((shared_views(pair), False), ((hsi, msi), True))
        for candidate in search(*images, scale, QUICK_SIDE, blind, WITHIN)[: CANDIDATES // 2]
    ]
    finalists: list[Pose] = []
    for value, pose in agreement.ranked(poses):
        if len(finalists) <= FINALISTS and all(differ(pose, other, *views) for other in finalists):
            moved = refined(agreement, msi, pose, "rigid")
            finalists.append(moved if agreement.evidence(moved) > value else pose)
    judged = [
        (*evidence(Agreement.at(*linear_views(pair, pose), scale, cell), pose), pose) for pose in finalists
    ]
    if not judged:
        return Match(None, 0.0)
    highest, pixels, best = max(judged, key=lambda entry: entry[0])
    rival = max([0, *(value for value, _, pose in judged if differ(best, pose, *views))])
    lead = max(highest - rival, 0) / (LEAD + LEAD_PER_PIXEL * pixels)
    return Match(best, REQUIRED_CONFIDENCE * lead / doubt(best, *views), views[0].factor)


def evidence(agreement: Agreement, pose: Pose) -> tuple[float, int]:
    """sum(log(c + (1 - c) d / r)) over the shared pixels, and their number.

    d is the local energy of the MSI's detail, r what a robust regression on the HSI leaves of it, and c `CHANGED`.
    The regression holds for the broad colours too, which a look-alike seldom has right.
    """
    seen, covered = agreement.seen(pose)
    if covered.sum() < FEWEST_PIXELS:
        return 0.0, 0
    both, count = np.dstack([agreement.hsi.image, seen]), agreement.hsi.image.shape[2]
    fine, middle, broad = (
        smooth(both, sigma, covered) for sigma in (SOFTNESS, EVIDENCE_SIGMA, 2 * EVIDENCE_SIGMA)
    )
    octaves = [each[covered] for each in (fine - middle, middle - broad, broad - broad[covered].mean(0))]
    stacked = np.vstack([each / np.sqrt((each[:, count:] ** 2).mean() + 1e-12) for each in octaves])
    mixing = robust_fit(stacked[:, :count], stacked[:, count:])[0]
    ours, theirs = np.split(fine - middle, [count], 2)
    detail, residual = (
        smooth((each**2).sum(2), 1, covered)[covered] for each in (theirs, theirs - ours @ mixing)
    )
    floor = FAINT * detail.mean() + 1e-12
    return float(np.log(CHANGED + (1 - CHANGED) * (detail + floor) / (residual + floor)).sum()), len(detail)
