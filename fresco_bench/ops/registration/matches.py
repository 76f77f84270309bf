"""What the searches for a pose share: their outcome, and the rules by which they weigh it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fresco_bench.ops.pose import Pose, inside, pixel_grid
from fresco_bench.ops.registration.search import search
from fresco_bench.ops.registration.views import View

REQUIRED_CONFIDENCE = 5.0
AMPLE_OVERLAP = 0.3
"""As a share of the smaller image. Look-alikes are small, so below this a match needs more evidence."""
AMPLE_PIXELS = 64
"""The same in HSI pixels: a pose, a blur and a mixing of bands can fit a few dozen by chance."""
CANDIDATES = 16
FINALISTS = 5
SAME_POSE = 2
"""Poses fewer than this many pixels apart are no rivals."""
SAME_SHARE = 0.03
"""Two poses at an angle meet in one place, which is about this share of a small image."""
SCALE_STEP, SCALE_STEPS, BLIND_SCALE_STEPS = 1.1, 13, 8
"""Refinement bridges half a step. The ladder spans a factor of 3.5 each way, or 2.1 in the costlier blind search.
Matched features reach further."""
SCALES_AT_ONCE = 9
LADDER_SIDE = 24


@dataclass(frozen=True)
class Match:
    """The best pose of one search."""

    pose: Pose | None
    confidence: float
    cell: float = 1
    """The side, in HSI pixels, of the blocks that were compared."""
    near_guess: bool = False


def scale_ladder(hsi: View, msi: View, blind: bool) -> Iterator[tuple[float, list[Pose]]]:
    """Searches at scales ever further from the one at which both images would cover the same ground."""
    reach = BLIND_SCALE_STEPS if blind else SCALE_STEPS
    steps = sorted(range(-reach, reach + 1), key=abs)
    ladder = [scale for step in steps if (scale := msi.side / hsi.side * SCALE_STEP**step) >= 1]
    for start in range(0, len(ladder), SCALES_AT_ONCE):
        scales = ladder[start : start + SCALES_AT_ONCE]
        found = {scale: search(hsi, msi, scale, LADDER_SIDE, blind) for scale in scales}
        ranked = sorted((scale for scale in found if found[scale]), key=lambda scale: -found[scale][0].score)
        for scale in ranked[:2]:
            yield scale, [candidate.pose for candidate in found[scale][:CANDIDATES]]


def doubt(pose: Pose, hsi: View, msi: View) -> float:
    """1 for an ample overlap, and (ample / overlap)^2 for a smaller one."""
    smaller = min(hsi.side, msi.side / pose.scale) / hsi.factor
    ample = max(AMPLE_OVERLAP * smaller**2, AMPLE_PIXELS)
    return max(1, ample / max(len(_shared_points(pose, hsi, msi)), 1)) ** 2


def distance(pose: Pose, other: Pose, hsi: View, msi: View) -> float:
    """The mean gap between two poses where the first has overlap, in the pixels of the HSI's view."""
    points = _shared_points(pose, hsi, msi)
    gaps = np.linalg.norm(pose(points) - other(points), axis=1)
    return float(gaps.sum() / max(len(gaps), 1) / pose.scale / hsi.factor)


def differ(pose: Pose, other: Pose, hsi: View, msi: View) -> bool:
    return distance(pose, other, hsi, msi) > SAME_POSE


def apart(pose: Pose, other: Pose, hsi: View, msi: View) -> bool:
    """Whether two poses differ nearly everywhere, and not just on average. Mirror images do, but for their axis."""
    if pose.mirrored != other.mirrored:
        return True
    points = _shared_points(pose, hsi, msi)
    gaps = np.linalg.norm(pose(points) - other(points), axis=1) / pose.scale / hsi.factor
    return bool((gaps <= SAME_POSE).sum() <= SAME_SHARE * len(gaps))


def _shared_points(pose: Pose, hsi: View, msi: View) -> np.ndarray:
    points = pixel_grid(hsi.valid.shape)[hsi.valid] * hsi.factor
    return points[inside(pose(points), tuple(np.array(msi.valid.shape) * msi.factor))]
