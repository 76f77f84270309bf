"""The fit of the transform model at one resolution."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from fresco_bench.ops._pulls import Pulls
from fresco_bench.ops.pose import Pose, pixel_grid
from fresco_bench.ops.registration._comparison import Comparison
from fresco_bench.ops.registration._local_shifts import local_shifts, lost
from fresco_bench.ops.registration._model import Explanation, Model
from fresco_bench.ops.registration._transforms import NEGLIGIBLE, Family, homography, projected
from fresco_bench.ops.registration.refine import Matcher
from fresco_bench.ops.registration.views import scaling

ROUNDS = 12
LONGEST_STEP = 1.0
"""In cells: as far as a linear model of the images holds."""
MOST_LEAPS, NOTABLE = 4, 0.02
"""Block matching is tried up to so many times, while this share of the overlap is lost."""
MOST_IGNORED = 0.6
"""With more of it lost, the match is loose everywhere and no part is set aside."""
AVERAGING = 0.15
"""Half the variance of a usual PSF and of linear interpolation together, in squared pixels."""
BLOCK_DEVIATION = 0.5
"""In cells: of a block's match."""
UNSURE_SHIFT, SURE = 0.05, 4.6
"""A guess is kept if it is off by fewer pixels than this, and by a log likelihood that chance reaches once in a
hundred times. That spares the MSI a resampling."""


@dataclass(frozen=True)
class Polished:
    pose: Pose
    residual: float
    """The share of the HSI's detail that is left unexplained."""
    model: tuple[str, ...]
    """The freedoms that were taken."""
    lost: float = 1
    """The share of the overlap in which the images have nothing in common."""


class Level:
    """The fit at one resolution. A pixel x of its grid lies at `start(H (x + displacement))` in the MSI."""

    def __init__(
        self, matcher: Matcher, start: Pose, frame: np.ndarray, least: Family, bending: bool
    ) -> None:
        self.matcher, self.start, self.cell = matcher, start, matcher.hsi.factor
        self.frame, shape = frame @ scaling(self.cell), matcher.grid.shape
        self.local, self.model = matcher.local(start), Model(shape, self.frame, least, bending)
        self.found = Explanation(least, np.zeros(8), (), np.zeros(shape))
        self.comparison: Comparison | None = None

    def continue_from(self, coarser: "Level") -> None:
        step, bent = self.cell / coarser.cell, Pose(np.eye(2, 3), coarser.found.displacement)
        moved = bent.on_grid(self.matcher.grid.shape, step, (step - 1) / 2).warp
        assert moved is not None
        self.found = replace(coarser.found, displacement=moved)
        for ours, theirs in zip(self.model.fields, coarser.model.fields, strict=True):
            ours.rung = theirs.rung

    def settle(self, tolerance: float, soft: bool, ignored: np.ndarray | None = None) -> None:
        """Gauss-Newton steps. Each chooses the freedoms anew, for the whole displacement and not for its change."""
        for index in range(ROUNDS):
            before = self.found
            comparison = self.matcher.compare(self._places(before), self._jacobian(before), soft)
            if comparison is None:
                return
            self.comparison = comparison
            whole = self._whole(before)
            pulls = comparison.pulls if ignored is None else comparison.pulls.without(ignored)
            # At first the transform may take over what a field held on the coarser grid.
            bent = before.displacement * (index > 0)
            after = self.model.explain(pulls.after(-whole), bent)
            step = self._whole(after) - whole
            share = min(1, LONGEST_STEP / max(np.quantile(np.abs(step[comparison.covered]), 0.98), 1e-9))
            self.found = replace(
                after,
                parameters=before.parameters + share * (after.parameters - before.parameters),
                displacement=before.displacement + share * (after.displacement - before.displacement),
            )
            if np.sqrt(2 * np.mean(step[comparison.covered] ** 2)) < tolerance and (
                soft or not comparison.stale
            ):
                return

    def leap(self, tolerance: float, soft: bool) -> None:
        """Move the regions that are lost to where block matching finds them, as long as that loses fewer."""
        for _ in range(MOST_LEAPS):
            before, comparison = self.found, self.comparison
            if comparison is None or (where := self._lost()).sum() < NOTABLE * comparison.covered.sum():
                return
            held = (
                comparison.pulls.information * ~ndimage.binary_dilation(where, iterations=2)[..., None, None]
            )
            # No pixel is trusted more than a block's match, or the field would be too stiff to leap.
            held /= 1 + np.trace(held, axis1=2, axis2=3)[..., None, None] * BLOCK_DEVIATION**2
            wanted, plain = self._whole(before), comparison
            if before.fields:  # It may have strayed there, and blocks cannot be matched through that.
                self._move_to(wanted, held)
                plain = (
                    self.matcher.compare(self._places(self.found), self._jacobian(self.found)) or comparison
                )
            centres, shifts = local_shifts(*plain.details, where)
            if len(centres) > 1:
                reached = np.clip(centres + shifts, 0, np.array(where.shape) - 1)
                wanted[*centres.T] = self._whole(self.found)[*reached.T] + shifts
                held[*centres.T] = np.eye(2) / BLOCK_DEVIATION**2
                self._move_to(wanted, held)
                self.settle(tolerance, soft)
            assert self.comparison is not None
            if (self.comparison.covered & ~self._lost()).sum() <= (comparison.covered & ~where).sum():
                self.found, self.comparison = before, comparison
                return

    def leave_out_lost(self, tolerance: float, soft: bool) -> None:
        """A field finds chance matches in clouds and changed ground. It must cross them as it would nodata."""
        if self.comparison is None or not self.found.fields:
            return
        where = lost(*self.comparison.details, self.comparison.covered, relative=True)
        if NOTABLE < where.sum() / self.comparison.covered.sum() < MOST_IGNORED:
            self.settle(tolerance, soft, where)

    def _move_to(self, wanted: np.ndarray, information: np.ndarray) -> None:
        pulls = Pulls(information, (information @ wanted[..., None])[..., 0])
        self.found = self.model.explain(pulls, np.zeros_like(wanted))

    def _whole(self, found: Explanation) -> np.ndarray:
        return self.model.transforms.displacement(found.parameters) + found.displacement

    def _lost(self) -> np.ndarray:
        assert self.comparison is not None
        return lost(*self.comparison.details, self.comparison.covered)

    def outcome(self, shape: tuple[int, ...], shared: np.ndarray, guess: Pose | None) -> Polished:
        """The result on the HSI's own grid."""
        found, start = self.found, self.start
        if self.comparison is None:
            return Polished(start, 1.0, (self.model.least,))
        transform = homography(found.parameters, self.frame @ scaling(1 / self.cell))
        if found.fields or found.family == "projective" or start.warp is not None:
            step = 1 / self.cell
            bent = Pose(np.eye(2, 3), _deblurred(found.displacement) if found.fields else None)
            points = (
                self.cell * bent.on_grid(shape, step, (step - 1) / 2)(pixel_grid(shape)) + (self.cell - 1) / 2
            )
            pose = Pose.through(_placed(start, transform, points), shared)
        else:
            pose = Pose(start.matrix @ np.vstack([transform[:2], [0, 0, 1]]))
        if guess is not None and found.family == "shift" and not found.fields:
            centre = (np.array(shape[:2]) - 1) / 2
            gap = np.linalg.solve(guess.linear, pose(centre) - guess(centre))
            sureness = gap @ self.comparison.pulls.information.sum((0, 1)) @ gap / self.cell**2 / 2
            if np.linalg.norm(gap) < (NEGLIGIBLE if sureness > SURE else UNSURE_SHIFT):
                pose = guess
        return Polished(
            pose,
            self.comparison.unexplained,
            (found.family, *found.fields),
            float(self._lost().mean() / self.comparison.covered.mean()),
        )

    def _places(self, found: Explanation) -> np.ndarray:
        return _placed(
            self.local, homography(found.parameters, self.frame), self.matcher.grid + found.displacement
        )

    def _jacobian(self, found: Explanation) -> np.ndarray:
        """Of the place in the MSI by the displacement, at the middle of the overlap."""
        points = np.linalg.solve(self.frame, [0, 0, 1])[:2] + np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
        moved = projected(homography(found.parameters, self.frame), points)
        return self.local.linear @ (moved[:2] - moved[2:]).T / 2


def _deblurred(displacement: np.ndarray) -> np.ndarray:
    """A pixel shows the mean displacement under its PSF, and interpolation averages again. This undoes both."""
    bend = np.zeros_like(displacement)
    bend[1:-1] += np.diff(displacement, 2, 0)
    bend[:, 1:-1] += np.diff(displacement, 2, 1)
    return displacement - AVERAGING * bend


def _placed(start: Pose, transform: np.ndarray, points: np.ndarray) -> np.ndarray:
    """`points` are those of a whole grid. The start's own displacement stays with the pixel that it belongs to."""
    moved = projected(transform, points)
    return Pose(start.matrix)(moved if start.warp is None else moved + start.warp)
