"""Global registration: find where the HSI lies in the MSI, and decide whether to believe it.

A search over every angle and mirror image proposes poses, and each is refined. The best is believed only if
it explains far more of the HSI's detail than any other pose does, so the wrong poses of the same pair show
what chance can do.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from fresco_bench.ops.pose import Pose, inside, pixel_grid
from fresco_bench.ops.registration.refine import Freedom, Matcher
from fresco_bench.ops.registration.search import Candidate, cell_size, search
from fresco_bench.ops.registration.views import View, shared_views
from fresco_bench.pair import Pair

__all__ = ["REQUIRED_CONFIDENCE", "Registration", "register"]

REQUIRED_CONFIDENCE = 5.0
AMPLE_OVERLAP = 0.3
"""As a share of the smaller image. Look-alikes are small, so below this a match needs more evidence."""
AMPLE_PIXELS = 64
"""The same in HSI pixels: a pose, a blur and a mixing of bands can fit a few dozen by chance."""
CHANCE_EVIDENCE = 40.0
"""Stands in for the best wrong pose where an image is too plain to offer one."""
CANDIDATES = 16
FINALISTS = 5


@dataclass(frozen=True)
class Registration:
    """The outcome of `register`."""

    pose: Pose | None
    """None if no match can be trusted."""
    confidence: float
    """The evidence for the best pose over that for the best other one, less for a small overlap."""
    residual: float | None = None
    """The share of the HSI's detail in the overlap that the MSI leaves unexplained."""

    @property
    def found(self) -> bool:
        return self.pose is not None

    def summary(self, pair: Pair) -> dict[str, Any]:
        """The `registration` entry of `result.json`."""
        if self.pose is None:
            absent = dict.fromkeys(("rotation_degrees", "scale", "overlap", "matrix"))
            return {"found": False, **absent, "confidence": self.confidence}
        warp = self.pose.warp
        return self.pose.summary(pair.hsi.shape, pair.msi.shape) | {
            "largest_warp_hsi_pixels": 0.0 if warp is None else float(np.linalg.norm(warp, axis=2).max()),
            "confidence": self.confidence,
            "residual": self.residual,
        }


def register(pair: Pair, find_scale: bool = False) -> Registration:
    """Find the pose at any angle, mirrored or not. With `find_scale`, `pair.scale` is not used."""
    hsi, msi = shared_views(pair)
    best = 0.0
    for scale, side, poses in _proposals_at_any_scale(hsi, msi) if find_scale else _proposals(hsi, msi, pair):
        cell = cell_size(hsi, msi, scale, side)
        pose, confidence = _judge(
            Matcher(hsi, msi, scale, cell), poses, "similarity" if find_scale else "rigid"
        )
        if pose is not None and confidence >= REQUIRED_CONFIDENCE:
            pose, residual = _polish(hsi, msi, pose, cell)
            return Registration(pose, confidence, residual)
        best = max(best, confidence)
    return Registration(None, best)


def _proposals(hsi: View, msi: View, pair: Pair) -> Iterator[tuple[float, int, list[Pose]]]:
    """A quick search, then a finer one if the images have more to show."""
    hint = [] if pair.pose_hint is None else [Pose(pair.pose_hint)]
    for side in (40, 96):
        found = search(hsi, msi, pair.scale, side)[:CANDIDATES]
        yield pair.scale, side, hint + [candidate.pose for candidate in found]
        if cell_size(hsi, msi, pair.scale, side) < 1.2:
            return


def _proposals_at_any_scale(hsi: View, msi: View) -> Iterator[tuple[float, int, list[Pose]]]:
    """Searches at scales ever further from the one at which both images would cover the same ground."""
    ladder = [msi.side / hsi.side * 1.06**step for step in sorted(range(-22, 23), key=abs)]
    ladder = [scale for scale in ladder if scale >= 1]
    for start in range(0, len(ladder), 9):
        found: dict[float, list[Candidate]] = {
            scale: search(hsi, msi, scale, 32) for scale in ladder[start : start + 9]
        }
        ranked = sorted((scale for scale in found if found[scale]), key=lambda scale: -found[scale][0].score)
        for scale in ranked[:2]:
            yield scale, 64, [candidate.pose for candidate in found[scale][:CANDIDATES]]


def _judge(matcher: Matcher, poses: list[Pose], freedom: Freedom) -> tuple[Pose | None, float]:
    """The best pose after refinement, and the confidence in it."""
    refined = sorted(
        (matcher.refine(pose, freedom, rounds=6) for pose in poses), key=matcher.evidence, reverse=True
    )
    finalists: list[tuple[float, Pose]] = []
    for pose in refined:
        if len(finalists) < FINALISTS and all(_differ(pose, other, matcher) for _, other in finalists):
            own = copy(matcher)  # Each pose gets the blur that suits it best.
            pose = own.refine(pose, freedom, rounds=5, fit_blur=True)
            finalists.append((own.evidence(pose), pose))
    evidence, best = max(finalists, key=lambda entry: entry[0], default=(0.0, None))
    if best is None or evidence == 0:
        return None, 0.0
    rivals = [value for value, pose in finalists if _differ(best, pose, matcher)]
    return best, evidence / max([CHANCE_EVIDENCE, *rivals]) / _doubt(best, matcher)


def _shared_points(pose: Pose, matcher: Matcher) -> np.ndarray:
    points = pixel_grid(matcher.hsi.valid.shape)[matcher.hsi.valid] * matcher.hsi.factor
    return points[inside(pose(points), tuple(np.array(matcher.msi.valid.shape) * matcher.msi.factor))]


def _doubt(pose: Pose, matcher: Matcher) -> float:
    """1 for an ample overlap, and more for a smaller one."""
    smaller = min(matcher.hsi.side, matcher.msi.side / pose.scale) / matcher.hsi.factor
    ample = max(AMPLE_OVERLAP * smaller**2, AMPLE_PIXELS)
    return max(1, ample / max(len(_shared_points(pose, matcher)), 1)) ** 2


def _differ(pose: Pose, other: Pose, matcher: Matcher) -> bool:
    """Whether two poses are more than two pixels apart where the first has overlap."""
    points = _shared_points(pose, matcher)
    gaps = np.linalg.norm(pose(points) - other(points), axis=1)
    return bool(gaps.sum() > 2 * pose.scale * matcher.hsi.factor * len(gaps))


def _polish(hsi: View, msi: View, pose: Pose, cell: float) -> tuple[Pose, float]:
    """Refine down to full resolution, granting the pose more freedom only where that clearly pays."""
    freedom: Freedom = "rigid"
    while True:
        matcher = Matcher(hsi, msi, pose.scale, cell)
        pose = matcher.refine(pose, freedom, rounds=10, fit_blur=True)
        if freedom == "rigid":
            sheared = matcher.refine(pose, "affine", rounds=10)
            if matcher.unexplained(sheared) < 0.9 * matcher.unexplained(pose):
                freedom, pose = "affine", matcher.refine(sheared, "affine", rounds=10, fit_blur=True)
        if matcher.hsi.factor == 1:
            break
        cell = matcher.hsi.factor / 3
    residual = matcher.unexplained(pose)
    if residual > 0.02:
        warped = matcher.fit_warp(pose, rounds=10)
        if (remaining := matcher.unexplained(warped)) < 0.93 * residual:
            return warped, remaining
    return pose, residual
