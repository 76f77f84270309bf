"""Registration: find where the HSI lies in the MSI, and decide whether to believe it.

The search widens only as far as it must: shifts of the mapped pose, then every angle by the response, then
every angle without it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from fresco_bench.ops.pose import Pose
from fresco_bench.ops.registration import blind, guided
from fresco_bench.ops.registration.agreement import Agreement
from fresco_bench.ops.registration.guided import CHANCE_EVIDENCE
from fresco_bench.ops.registration.matches import (
    AMPLE_OVERLAP,
    AMPLE_PIXELS,
    CANDIDATES,
    FINALISTS,
    REQUIRED_CONFIDENCE,
    Match,
)
from fresco_bench.ops.registration.polish import polish
from fresco_bench.ops.registration.views import View, blind_views, shared_views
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

    @property
    def found(self) -> bool:
        """Whether the images themselves confirm a pose."""
        return self.pose is not None

    def source(self, pair: Pair) -> Literal["images", "map", "user"] | None:
        if self.found:
            return "images"
        return None if self.assumed is None else "user" if pair.pose_trusted else "map"

    def summary(self, pair: Pair) -> dict[str, Any]:
        """The `registration` entry of `result.json`."""
        verdict = {"found": self.found, "source": self.source(pair), "confidence": self.confidence}
        pose = self.pose or self.assumed
        if pose is None:
            return verdict | dict.fromkeys(("rotation_degrees", "scale", "overlap", "matrix"))
        entry = pose.summary(pair.hsi.shape, pair.msi.shape) | verdict
        warp = 0.0 if pose.warp is None else float(np.linalg.norm(pose.warp, axis=2).max())
        entry |= {"largest_warp_hsi_pixels": warp, "residual": self.residual}
        if pair.pose_hint is not None:
            centre = (np.array(pair.hsi.shape[:2]) - 1) / 2
            gap = Pose(pose.matrix)(centre) - Pose(pair.pose_hint)(centre)
            entry["moved_hsi_pixels"] = float(np.linalg.norm(gap) / pose.scale)
        return entry


@serial_blas()
def register(pair: Pair, find_scale: bool = False) -> Registration:
    """Find the pose at any angle, mirrored or not. With `find_scale`, `pair.scale` is not used."""
    pair = replace(pair, scale=1) if find_scale else pair
    hint = None if pair.pose_hint is None or find_scale else Pose(pair.pose_hint)
    mapped = hint is not None and hint.overlap(pair.hsi.shape, pair.msi.shape) > 0
    assumed, views, best = hint if mapped else None, blind_views(pair), 0.0
    for match, guess in _searches(pair, views, hint, find_scale):
        if match.pose is None:
            continue
        if match.confidence >= REQUIRED_CONFIDENCE and (match.near_guess or not pair.pose_trusted):
            pose, residual = polish(
                *_comparable(pair, views, match.pose, match.cell), match.pose, match.cell, guess
            )
            return Registration(pose, match.confidence, residual)
        if mapped and match.near_guess and match.confidence >= LIKELY_CONFIDENCE and not pair.pose_trusted:
            assumed = match.pose
        best = max(best, min(match.confidence, REQUIRED_CONFIDENCE))
    return Registration(None, best, assumed=assumed)


def _searches(
    pair: Pair, views: tuple[View, View], hint: Pose | None, find_scale: bool
) -> Iterator[tuple[Match, Pose | None]]:
    """Each search's best match, with the guess of which it is a shift."""
    guess = hint or _cut_alike(pair, find_scale)
    if guess is not None:
        yield blind.near(*views, guess, mapped=hint is not None), guess
    if not pair.pose_trusted:
        scale = None if find_scale else pair.scale
        yield from ((match, None) for match in guided.matches(*shared_views(pair), scale, hint))
        yield from ((match, None) for match in blind.anywhere(*views, scale))


def _cut_alike(pair: Pair, find_scale: bool) -> Pose | None:
    """The pose of two images of the same ground, if their sides allow it."""
    ratios = np.array(pair.msi.shape[:2]) / pair.hsi.shape[:2]
    scale = float(ratios.mean()) if find_scale else pair.scale
    if scale < 1 or np.abs(ratios / scale - 1).max() > (0 if find_scale else SAME_SIDES):
        return None
    offset = (scale - 1) / 2 if find_scale else pair.grid_offset
    return Pose.similarity(scale, 0, (offset, offset))


def _comparable(pair: Pair, views: tuple[View, View], pose: Pose, cell: float) -> tuple[View, View]:
    """Both images in the same components: by the response if it is exact, else as the overlap teaches."""
    if pair.calibrated and pair.response_support is None:
        return shared_views(replace(pair, scale=max(pose.scale, 1), offset=None))
    return Agreement.at(*views, pose.scale, cell).canonical_views(*views, pose)
