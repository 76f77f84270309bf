"""Registration: find where the HSI lies in the MSI, and decide whether to believe it.

The search widens only as far as it must: shifts of the mapped pose, every angle by the response, matched
features, every angle without the response, and the poses that put one image within the other. `polish` then fits the
transform. See docs/registration.md.
"""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from fresco_bench.ops.pose import Pose
from fresco_bench.ops.registration._oversampling import common_resolution, reduced
from fresco_bench.ops.registration._searches import Searches
from fresco_bench.ops.registration.guided import CHANCE_EVIDENCE
from fresco_bench.ops.registration.matches import (
    AMPLE_OVERLAP,
    AMPLE_PIXELS,
    CANDIDATES,
    FINALISTS,
    REQUIRED_CONFIDENCE,
)
from fresco_bench.ops.registration.views import blind_views
from fresco_bench.pair import Pair
from fresco_bench.system.threads import serial_blas

__all__ = [
    "AMPLE_OVERLAP",
    "AMPLE_PIXELS",
    "CANDIDATES",
    "CHANCE_EVIDENCE",
    "FINALISTS",
    "REQUIRED_CONFIDENCE",
    "Registration",
    "register",
]

SAME_SIDES = 0.05
"""Images whose sides agree to this share may well have been cut alike, so that pose is tried first."""
LIKELY_CONFIDENCE = 2.5
"""Near the map, a pose with this much is still a better bet than the map itself."""


@dataclass(frozen=True)
class Registration:
    """The outcome of `register`."""

    pose: Pose | None
    """None if no match can be trusted."""
    confidence: float
    """The evidence for the best pose over that for the best other one, less for a small overlap."""
    residual: float | None = None
    """The share of the HSI's detail in the overlap that the MSI leaves unexplained."""
    assumed: Pose | None = None
    """Where the map or the user puts the images, if they overlap there and `pose` is None."""
    model: tuple[str, ...] = ()
    """The freedoms that the images paid for: a family of transforms, then any displacement fields."""

    @property
    def found(self) -> bool:
        """Whether the images themselves confirm a pose."""
        return self.pose is not None

    def source(self, pair: Pair) -> Literal["images", "map", "user", "tie points"] | None:
        if self.found:
            return "images"
        if self.assumed is not None and pair.hint_source == "tie points":
            return "tie points"
        return None if self.assumed is None else "user" if pair.pose_trusted else "map"

    def summary(self, pair: Pair) -> dict[str, Any]:
        """The `registration` entry of `result.json`."""
        verdict = {"found": self.found, "source": self.source(pair), "confidence": self.confidence}
        pose = self.pose or self.assumed
        if pose is None:
            return verdict | dict.fromkeys(("rotation_degrees", "scale", "overlap", "matrix"))
        entry = pose.summary(pair.hsi.shape, pair.msi.shape) | verdict
        warp = 0.0 if pose.warp is None else float(np.linalg.norm(pose.warp, axis=2).max())
        entry |= {"largest_warp_hsi_pixels": warp, "residual": self.residual, "model": list(self.model)}
        if (hint := pair.hinted_pose) is not None:
            centre = (np.array(pair.hsi.shape[:2]) - 1) / 2
            gap = Pose(pose.matrix)(centre) - Pose(hint.matrix)(centre)
            entry["moved_hsi_pixels"] = float(np.linalg.norm(gap) / pose.scale)
        return entry


@serial_blas()
def register(pair: Pair, find_scale: bool = False) -> Registration:
    """Find the pose at any angle, mirrored or not. With `find_scale`, `pair.scale` is not used."""
    pair = replace(pair, scale=1) if find_scale else pair
    hint = None if find_scale else pair.hinted_pose
    guess = hint or _cut_alike(pair, find_scale)
    factor = common_resolution(pair, hint)
    if factor == 1:
        return _register(pair, guess, hint is not None, find_scale)
    coarse = reduced(pair, factor, hint.scale if hint and pair.scale == 1 else pair.scale)
    coarse_guess = guess and guess.on_grid(coarse.hsi.shape, factor, (factor - 1) / 2)
    found = _register(coarse, coarse_guess, hint is not None, find_scale)

    def restored(pose: Pose | None) -> Pose | None:
        if pose is not None and pose is coarse_guess:
            return guess
        return pose and pose.on_grid(pair.hsi.shape, 1 / factor, (1 / factor - 1) / 2)

    return replace(found, pose=restored(found.pose), assumed=restored(found.assumed))


def _register(pair: Pair, guess: Pose | None, hinted: bool, find_scale: bool) -> Registration:
    mapped = hinted and guess is not None and guess.overlap(pair.hsi.shape, pair.msi.shape) > 0
    assumed, best = guess if mapped else None, 0.0
    searches = Searches(pair, blind_views(pair), guess, hinted, None if find_scale else pair.scale)
    for match, least in searches:
        assert match.pose is not None
        if match.confidence >= REQUIRED_CONFIDENCE and (match.near_guess or not pair.pose_trusted):
            match, found = searches.polished(match, least)
            if searches.is_look_alike(match, found):
                continue
            return Registration(found.pose, match.confidence, found.residual, model=found.model)
        if mapped and match.near_guess and match.confidence >= LIKELY_CONFIDENCE and not pair.pose_trusted:
            assumed = match.pose
        best = max(best, min(match.confidence, REQUIRED_CONFIDENCE))
    return Registration(None, best, assumed=assumed)


def _cut_alike(pair: Pair, find_scale: bool) -> Pose | None:
    """The pose of two images of the same ground, if their sides allow it."""
    ratios = np.array(pair.msi.shape[:2]) / pair.hsr_shape
    if not find_scale:
        alike = np.abs(ratios - 1).max() <= SAME_SIDES
        return Pose.similarity(pair.scale, 0, tuple(pair._grid_offsets)) if alike else None
    scale = float(ratios[0])
    return Pose.similarity(scale, 0, ((scale - 1) / 2,) * 2) if 1 <= scale == ratios[1] else None
