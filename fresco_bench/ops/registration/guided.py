"""Finding the pose at any angle by the response: the MSI must explain the HSI's detail closely.

The best pose is believed only if it explains far more than any other does, so the wrong poses of the same pair
show what chance can do.
"""

from collections.abc import Iterator
from copy import copy
from functools import partial

from fresco_bench.ops.pose import Pose
from fresco_bench.ops.registration.matches import (
    CANDIDATES,
    FINALISTS,
    Match,
    differ,
    doubt,
    scale_ladder,
)
from fresco_bench.ops.registration.refine import Freedom, Matcher
from fresco_bench.ops.registration.search import cell_size, search
from fresco_bench.ops.registration.views import View
from fresco_bench.system.threads import in_threads

CHANCE_EVIDENCE = 40.0
"""Stands in for the best wrong pose where an image is too plain to offer one."""
SIDES = 40, 96
"""A quick search at this many cells to a side, then a finer one if the images have more to show."""
FULL_DETAIL = 1.2
"""Cells smaller than this many HSI pixels show all there is."""
SCALE_SIDE = 32
HEATS = (2, 8), (4, 8)
"""Rounds of refinement, and how many poses go on after them."""
BLUR_ROUNDS = 4


def matches(hsi: View, msi: View, scale: float | None, hint: Pose | None) -> Iterator[Match]:
    """The best pose of ever more costly searches. With no scale, every scale is tried."""
    if scale is None:
        for found, poses in scale_ladder(hsi, msi, blind=False):
            yield _judge(
                Matcher(hsi, msi, found, cell_size(hsi, msi, found, SCALE_SIDE)), poses, "similarity"
            )
        return
    quick, fine = SIDES
    for side in (quick, min(fine, round(min(hsi.side, msi.side / scale)))):
        cell = cell_size(hsi, msi, scale, side)
        poses = [candidate.pose for candidate in search(hsi, msi, scale, side)[:CANDIDATES]]
        yield _judge(Matcher(hsi, msi, scale, cell), poses if hint is None else [hint, *poses], "rigid")
        if cell < FULL_DETAIL:
            return


def _judge(matcher: Matcher, poses: list[Pose], freedom: Freedom) -> Match:
    """The best pose after refinement. The confidence is its evidence over that of the best other one."""
    views = matcher.hsi, matcher.msi
    for rounds, kept in HEATS:
        refined = in_threads(partial(matcher.refine, freedom=freedom, rounds=rounds), poses)
        poses = sorted(refined, key=matcher.evidence, reverse=True)[:kept]
    distinct: list[Pose] = []
    for pose in poses:
        if len(distinct) < FINALISTS and all(differ(pose, other, *views) for other in distinct):
            distinct.append(pose)

    def with_own_blur(pose: Pose) -> tuple[float, Pose]:
        own = copy(matcher)
        pose = own.refine(pose, freedom, BLUR_ROUNDS, fit_blur=True)
        return own.evidence(pose), pose

    finalists = in_threads(with_own_blur, distinct)
    evidence, best = max(finalists, key=lambda entry: entry[0], default=(0.0, None))
    if best is None or evidence == 0:
        return Match(None, 0.0)
    rivals = [value for value, pose in finalists if differ(best, pose, *views)]
    return Match(best, evidence / max([CHANCE_EVIDENCE, *rivals]) / doubt(best, *views), matcher.hsi.factor)
