"""Finding the pose of two instruments' images, which agree only loosely and in unknown bands.

A pose must stand out from chance, and from the other poses of the same pair. The fewer poses were open to it,
the less it takes: near the map there are a few hundred, and at any angle millions.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fresco_bench.ops.pose import Pose
from fresco_bench.ops.registration.agreement import GEOCODED, Agreement
from fresco_bench.ops.registration.matches import (
    CANDIDATES,
    FINALISTS,
    REQUIRED_CONFIDENCE,
    Match,
    apart,
    differ,
    distance,
    doubt,
    scale_ladder,
)
from fresco_bench.ops.registration.refine import Freedom, Matcher
from fresco_bench.ops.registration.search import Correlator, cell_size, search
from fresco_bench.ops.registration.views import View


@dataclass(frozen=True)
class Bar:
    """What a pose must reach. Higher bars pass fewer false matches, and fewer true ones."""

    evidence: float
    lead: float
    """As a multiple of the evidence for the best other pose."""

    chance: float = 0
    """So much of a rival's evidence does not count."""

    def confidence(self, evidence: float, rival: float) -> float:
        return REQUIRED_CONFIDENCE * evidence / max(self.evidence, self.lead * (rival - self.chance))


NEAR_MAP = Bar(70, 2.5)
ANYWHERE = Bar(150, 3.5)
SHARP = Bar(50, 3, 40)
"""For a pose whose sharp peak has set it apart from chance. Ground that repeats gives sharp peaks too."""
NEAR = 3.0
"""How far a map is commonly off, in the pixels that are compared."""
SIDE = 64
QUICK_SIDE = 40
ROUGH_ROUNDS = 6
"""Of refinement, before poses are compared. A true match has settled by then."""
PROMISING, HOPELESS = 1.5, 0.15
"""Before climbing: the lead over the decoys that a mere guess needs, and the share of the best that a start does."""
EXPLAINS = {True: 0.7, False: 0.9}
"""By whether the guess is mapped: a pose near it that shares this much detail has no rivals. They are repeats."""
REPEAT = 1.5
"""Of such poses the nearest to the guess is taken, unless another has this many times its evidence."""
BEYOND_DOUBT = 3 * REQUIRED_CONFIDENCE
SHIFT_STEPS = 0.5, 0.25
DECOYS = np.diag([1, -1]), np.diag([-1, 1]), -np.eye(2), np.array([[0, 1], [1, 0]])
"""The HSI mirrored or upside down has the same kind of ground, but cannot match."""


def near(hsi: View, msi: View, guess: Pose, mapped: bool) -> Match:
    """The best shift of a guess. If it is `mapped`, a pose close to it needs less evidence."""
    correlator = Correlator(hsi, msi, guess.scale, SIDE, blind=True)
    agreement = Agreement.at(hsi, msi, guess.scale, round(correlator.cell))
    starts = [
        guess,
        *(replace(peak.pose, warp=guess.warp) for peak in correlator.at(guess.linear, FINALISTS - 1)),
    ]
    starts += [correlator.at(guess.linear @ decoy)[0].pose for decoy in DECOYS]
    values = np.array([agreement.evidence(pose) for pose in starts])
    promising = values[:FINALISTS].max() >= PROMISING * values[FINALISTS:].max()
    if not (mapped or promising or _explains(agreement, guess, mapped)):
        return Match(None, 0.0)
    # The ordinary pair needs no climbing: one start is far ahead of every other.
    plain = _weighed(agreement, list(zip(values.tolist(), starts, strict=True)), guess, mapped, ())
    if plain.confidence >= BEYOND_DOUBT:
        return plain
    # A start that is far behind the best can become neither the match nor a rival that matters.
    found = [
        agreement.climb(pose, SHIFT_STEPS[:1])
        if pose is guess or value > HOPELESS * values.max()
        else (value, pose)
        for pose, value in zip(starts, values.tolist(), strict=True)
    ]
    return _weighed(agreement, found, guess, mapped, SHIFT_STEPS[1:])


def _weighed(
    agreement: Agreement, found: list[tuple[float, Pose]], guess: Pose, mapped: bool, steps: tuple[float, ...]
) -> Match:
    """The best of the poses, of which the first came from the guess and the last are decoys, after these steps."""
    views = agreement.hsi, agreement.msi
    top = max(found[:FINALISTS], key=lambda entry: entry[0])[1]
    evidence, best = agreement.climb(top, steps)
    if differ(top, found[0][1], *views):
        value, pose = agreement.climb(found[0][1], steps)
        if REPEAT * value >= evidence and _explains(agreement, pose, mapped):
            evidence, best = value, pose
    rival = max((value for value, pose in found if differ(best, pose, *views)), default=0)
    close = distance(best, guess, *views) <= NEAR
    bar = NEAR_MAP if close and mapped else ANYWHERE
    if steps and close and bar.lead * rival > evidence and _explains(agreement, best, mapped):
        rival = 0
    return Match(best, bar.confidence(evidence, rival) / doubt(best, *views), agreement.hsi.factor, close)


def _explains(agreement: Agreement, pose: Pose, mapped: bool) -> bool:
    """An HSI that lies on a map may have been geocoded to it."""
    views = (agreement, replace(agreement, softness=GEOCODED))[: 1 + mapped]
    return any(each.measure(pose)[1] >= EXPLAINS[mapped] for each in views)


def against_rivals(hsi: View, msi: View, pose: Pose, rivals: list[Pose], bar: Bar = ANYWHERE) -> Match:
    """Judge a pose that was found by other means: against these rivals, its own shifts and the decoys."""
    correlator = Correlator(hsi, msi, pose.scale, SIDE, blind=True)
    agreement = Agreement.at(hsi, msi, pose.scale, correlator.cell)
    shifts = [replace(peak.pose, warp=pose.warp) for peak in correlator.at(pose.linear, FINALISTS)]
    decoys = [correlator.at(pose.linear @ decoy)[0].pose for decoy in DECOYS]
    views = agreement.hsi, agreement.msi
    # Where the pose is bent, a flat one that crosses it is a part of the same match.
    others = [other for other in (*rivals, *shifts, *decoys) if apart(pose, other, *views)]
    rival = max(map(agreement.evidence, others), default=0)
    return Match(pose, bar.confidence(agreement.evidence(pose), rival) / doubt(pose, *views), views[0].factor)


def anywhere(hsi: View, msi: View, scale: float | None) -> Iterator[Match]:
    """The best pose at any angle, mirrored or not. With no scale, every scale is tried."""
    if scale is None:
        for found, poses in scale_ladder(hsi, msi, blind=True):
            yield _judge(hsi, msi, found, poses, "similarity")
    else:
        candidates = search(hsi, msi, scale, QUICK_SIDE, blind=True)[:CANDIDATES]
        yield _judge(hsi, msi, scale, [candidate.pose for candidate in candidates], "rigid")


def refined(agreement: Agreement, msi: View, pose: Pose, freedom: Freedom) -> Pose:
    """Roughly, in the components that agree at this pose. `msi` is not yet blurred."""
    matcher = Matcher(*agreement.canonical_views(agreement.hsi, msi, pose), pose.scale, 1)
    return matcher.refine(pose, freedom, ROUGH_ROUNDS)


def _judge(hsi: View, msi: View, scale: float, poses: list[Pose], freedom: Freedom) -> Match:
    cell = cell_size(hsi, msi, scale, QUICK_SIDE)
    agreement = Agreement.at(hsi, msi, scale, cell)
    views = agreement.hsi, agreement.msi
    finalists = agreement.ranked(poses)[:FINALISTS]
    finalists += agreement.ranked([refined(agreement, msi, pose, freedom) for _, pose in finalists])
    if not finalists:
        return Match(None, 0.0)
    evidence, best = max(finalists, key=lambda entry: entry[0])
    rival = max((value for value, pose in finalists if differ(best, pose, *views)), default=0)
    return Match(best, ANYWHERE.confidence(evidence, rival) / doubt(best, *views), agreement.hsi.factor)
