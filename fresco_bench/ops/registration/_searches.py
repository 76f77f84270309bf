"""The searches for a pose from the cheapest to the widest, a second opinion on a match, and its exact fit."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from fresco_bench.ops.pose import Pose, pixel_grid
from fresco_bench.ops.registration import _contained, _features, blind, guided
from fresco_bench.ops.registration._level import Polished
from fresco_bench.ops.registration._radiance import linear_views, toned_views
from fresco_bench.ops.registration._transforms import Family
from fresco_bench.ops.registration.agreement import GEOCODED, Agreement
from fresco_bench.ops.registration.matches import REQUIRED_CONFIDENCE, SAME_POSE, Match, distance, doubt
from fresco_bench.ops.registration.polish import fit
from fresco_bench.ops.registration.refine import Matcher
from fresco_bench.ops.registration.views import View, grey_views, shared_views
from fresco_bench.pair import Pair

WORTH_BENDING = 1.0
"""A shifted guess with this much confidence may be right in a part of the image, and is judged again once bent."""
ROUGH_SIDE = 40
NEARLY_RIGID = 0.08
"""A rough pose that is stretched by less than this share may be rigid."""
IN_DOUBT = 2.0, 10.0
"""Confidences between these get a second opinion. Lower ones are chance, and higher ones need none."""
SIDELOBE, PEAK = 2.5, 70.0
"""A true match falls apart when it is moved a little, while look-alike edges slide along each other. It is
confirmed if its evidence exceeds this multiple of that of any such move, by this much."""
FEWEST_PIXELS = 128
"""In a smaller overlap, chance makes such peaks too."""
SLIDING = 2.0
"""A match away from the guess with less than this multiple is no match."""
PARTIAL = 0.3
"""With more of the overlap lost, the match may be a strip of a stretched image, whose whole matched features find."""
SPOT = 4
"""In HSI pixels, as a radius. Through the PSF all smaller roofs and boats look alike, so other ground must agree."""
LOOSE = 0.04
"""Two instruments that leave more of the detail unexplained differ in highlights, which logarithms tame."""
STRAYED, HEAD_START = 0.5, 1.05
"""A fit that ends so many pixels from its match, or one in logarithms, yields to another with this multiple of its
evidence."""


@dataclass
class Searches:
    pair: Pair
    views: tuple[View, View]
    """`blind_views` of the pair."""
    guess: Pose | None
    hinted: bool
    """Whether the guess is more than that the images were cut alike."""
    scale: float | None
    seen: list[Pose] = field(default_factory=list)

    def __iter__(self) -> Iterator[tuple[Match, Family]]:
        """Each search's best match, with the least freedom that its pose needs.

        One that only the second opinion confirms waits for any surer one, since a highlight can pass that test too.
        """
        waiting: list[tuple[Match, Family]] = []
        for match, least in self._matches():
            if match.pose is not None:
                judged = self._reconsidered(match, match.pose)
                unproven = match.confidence < REQUIRED_CONFIDENCE and not match.near_guess
                if (unproven or waiting) and REQUIRED_CONFIDENCE <= judged.confidence < IN_DOUBT[1]:
                    waiting.append((judged, least))
                else:
                    yield judged, least
                self.seen.append(match.pose)
        yield from sorted(waiting, key=lambda entry: -entry[0].confidence)

    def polished(self, match: Match, least: Family) -> tuple[Match, Polished]:
        """The exact fit from a confirmed match, or from a better one if that explains only a part of the overlap."""
        pair, start, guess = self.pair, match.pose, self.guess
        assert start is not None
        if least != "shift" or (guess and guess.warp is not None and pair.hint_source != "map"):
            guess = None
        views, exponent = toned_views(pair, start)
        found = fit(*views, start, least, guess)
        some = pixel_grid((5, 5)) / 4 * pair.hsi.shape[:2]
        if np.abs(found.pose(some) - start(some)).max() > SAME_POSE * start.scale:
            # The tone was judged out of place.
            views, better = toned_views(pair, found.pose)
            if better != exponent:
                found = fit(*views, start, least, guess)
        found = self._unless_misled(found, match, views, least, guess)
        if found.lost > PARTIAL and not self.hinted:
            for other, freedom in islice(self._by_features(), 1):
                if other.pose is not None and other.confidence > match.confidence:
                    again = fit(*linear_views(pair, other.pose), other.pose, freedom)
                    if again.lost < found.lost and again.residual < found.residual:
                        return other, again
        if found.residual > LOOSE and len(found.model) == 1 and not pair.response_exact:
            logarithms = Agreement.at(*self.views, start.scale, match.cell).canonical_views(
                *self.views, found.pose
            )
            tamed = fit(*logarithms, start, least, guess, bending=False)
            found = _unless_outdone(tamed, [found], Agreement.at(*views, start.scale, match.cell))
        return match, found

    def _unless_misled(
        self, found: Polished, match: Match, views: tuple[View, View], least: Family, guess: Pose | None
    ) -> Polished:
        """A fit can chase the edges of changed ground. Then a straight fit, or the match, explains more pixels."""
        assert match.pose is not None
        start = Pose(match.pose.matrix, guess.warp if guess else None)
        if distance(found.pose, start, *self.views) <= STRAYED:
            return found
        others = [fit(*views, start, least, guess, bending=False)] if len(found.model) > 1 else []
        residual = Matcher(*views, start.scale, match.cell, shared=False).unexplained(start)
        others.append(Polished(start, residual, (least,), found.lost))
        return _unless_outdone(found, others, Agreement.at(*views, start.scale, match.cell))

    def is_look_alike(self, match: Match, found: Polished) -> bool:
        """Away from the guess: whether a doubtful match of a small overlap fits poorly, or any rests on one spot."""
        pose = found.pose
        if match.near_guess:
            return False
        if match.confidence < IN_DOUBT[1] and found.residual > PARTIAL and doubt(pose, *self.views) > 1:
            return True
        agreement = Agreement.at(*linear_views(self.pair, pose), pose.scale, match.cell)
        if agreement._without_spot(pose, SPOT).evidence(pose) >= blind.SHARP.chance:
            return False
        # A spot is most of a tiny overlap, which must then fit closely all over.
        closeness, pixels = _contained.evidence(agreement, pose)
        return closeness < pixels

    def _matches(self) -> Iterator[tuple[Match, Family]]:
        near, scale = Match(None, 0.0), self.scale
        if self.guess is not None:
            yield (near := blind.near(*self.views, self.guess, self.hinted)), "shift"
        if self.pair.pose_trusted:
            return
        least: Family = "rigid" if scale else "similarity"
        hint = Pose(self.guess.matrix) if self.guess and self.hinted else None
        by_response = guided.matches(*shared_views(self.pair), scale, hint)
        yield from ((match, least) for match in islice(by_response, 1 if scale else 0))
        if near.pose is not None and near.confidence >= WORTH_BENDING:
            yield self._once_bent(near.pose)
        postponed = []
        for match, freedom in self._by_features():
            if match.pose is not None and REQUIRED_CONFIDENCE <= match.confidence < IN_DOUBT[1]:
                postponed.append((match.pose, freedom))
            else:
                yield match, freedom
        yield from ((match, least) for match in by_response)
        yield from ((match, least) for match in blind.anywhere(*self.views, scale))
        # Features match the squares of a chart to other squares, so a doubtful match must beat all that was found.
        self.seen += [pose for pose, _ in postponed]
        for pose, freedom in postponed:
            yield blind.against_rivals(*self.views, pose, self.seen), freedom
        if scale:
            yield _contained.match(self.pair, *self.views, scale), least

    def _by_features(self) -> Iterator[tuple[Match, Family]]:
        return map(self._once_bent, _features.poses(*grey_views(self.pair), self.scale))

    def _once_bent(self, pose: Pose) -> tuple[Match, Family]:
        pose = fit(*linear_views(self.pair, pose), pose, "affine", rough_side=ROUGH_SIDE).pose
        match = blind.against_rivals(*self.views, pose, self.seen)
        stretches = np.linalg.svd(pose.linear, compute_uv=False)
        scale = self.scale or pose.scale
        if np.abs(stretches / scale - 1).max() > NEARLY_RIGID:
            return match, "affine"
        # The rest goes into the displacement field, from where the exact fit must earn it again.
        rigid, rest = pose.split(scale, pixel_grid(self.pair.hsi.shape))
        pose = replace(rigid, warp=rest.astype(np.float32))
        return replace(match, pose=pose), "rigid" if self.scale else "similarity"

    def _reconsidered(self, match: Match, pose: Pose) -> Match:
        confirmed = match.confidence >= REQUIRED_CONFIDENCE
        if not IN_DOUBT[0] <= match.confidence < IN_DOUBT[1] or (confirmed and match.near_guess):
            return match
        agreement = Agreement.at(*linear_views(self.pair, pose), pose.scale, match.cell)
        turns = np.arange(8) * np.pi / 4
        moves = SAME_POSE * agreement.hsi.factor * np.column_stack([np.cos(turns), np.sin(turns)])
        peaks, sidelobes = np.transpose(
            [
                (each.evidence(pose), max(each.evidence(pose.shifted(move)) for move in moves))
                for each in (agreement, replace(agreement, softness=GEOCODED))
            ]
        )
        if confirmed:
            return match if (peaks >= SLIDING * sidelobes).any() else replace(match, confidence=IN_DOUBT[0])
        sharpness = (
            float((peaks - SIDELOBE * sidelobes).max()) / PEAK / doubt(pose, agreement.hsi, agreement.msi)
        )
        # A pose that was bent to fit has had its second chance.
        bent = pose.warp is not None and not match.near_guess
        if sharpness < 1 or bent or agreement.seen(pose)[1].sum() < FEWEST_PIXELS:
            return match
        lead = blind.against_rivals(*self.views, pose, self.seen, blind.SHARP).confidence
        return replace(match, confidence=max(match.confidence, min(REQUIRED_CONFIDENCE * sharpness, lead)))


def _unless_outdone(preferred: Polished, others: list[Polished], agreement: Agreement) -> Polished:
    """The fit with the most evidence per pixel of its overlap, where the preferred one has a head start."""

    def worth(found: Polished) -> float:
        evidence, pixels = _contained.evidence(agreement, found.pose)
        return evidence / max(pixels, 1) * (HEAD_START if found is preferred else 1)

    return max(preferred, *others, key=worth)
