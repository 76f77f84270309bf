"""From a rough transform to an exact one, coarse to fine, with no more freedom than the images pay for."""

from dataclasses import dataclass, replace

import numpy as np

from fresco_bench.ops.pose import Pose, pixel_grid
from fresco_bench.ops.registration._model import Explanation, Model
from fresco_bench.ops.registration._transforms import NEGLIGIBLE, Family, homography, projected
from fresco_bench.ops.registration.refine import Comparison, Matcher
from fresco_bench.ops.registration.views import FINEST_SIDE, MOST_CELLS, View, scaling

COARSEST_SIDE = 14
"""The pyramid starts with at least this many cells a side. It can then follow a drift of a tenth of the side."""
ROUNDS = 12
SETTLED, ROUGHLY_SETTLED = 0.006, 0.04
"""In cells: the step at which the finest level stops, and any other."""
LONGEST_STEP = 1.0
"""In cells: as far as a linear model of the images holds."""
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


def polish(hsi: View, msi: View, pose: Pose, cell: float, guess: Pose | None) -> tuple[Pose, float]:
    """Refine a pose. Returns the share of detail that is left unexplained too.

    A pose that was found by shifting a `guess` starts with the freedom to shift alone. The pyramid follows
    from the images' size, whatever the `cell` at which the pose was found.
    """
    found = fit(hsi, msi, pose, "rigid" if guess is None else "shift", guess)
    return found.pose, found.residual


def fit(
    hsi: View, msi: View, start: Pose, least: Family, guess: Pose | None = None, rough_side: int | None = None
) -> Polished:
    """Fit the whole model; with `rough_side`, only roughly and on about that many cells a side.

    The displacement field of `start` is only where the fit begins. That of `guess` is exact, and is kept.
    """
    grid = pixel_grid(hsi.valid.shape)
    shared = hsi.valid & msi.shows(start(grid))
    side = np.sqrt(shared.sum())
    if side < 2:
        return Polished(start, 1.0, (least,))
    unit = 2 / side
    frame = np.vstack([np.column_stack([unit * np.eye(2), -unit * grid[shared].mean(0)]), [0, 0, 1]])
    enough = max(1, int(side / (rough_side or FINEST_SIDE)))
    finest = enough if rough_side else min(enough, int(np.ceil(np.sqrt(hsi.valid.size / MOST_CELLS))))
    thinnest = min(shared.any(0).sum(), shared.any(1).sum())
    cells = [finest]
    while 2 * cells[-1] <= min(side / COARSEST_SIDE, 2 * thinnest / COARSEST_SIDE):
        cells.append(2 * cells[-1])
    base, level = Pose(start.matrix, guess and guess.warp), None
    for cell in reversed(cells):
        coarser, level = level, _Level(Matcher(hsi, msi, start.scale, cell, shared=False), base, frame, least)
        if coarser is not None:
            level.continue_from(coarser)
        elif start.warp is not None and base.warp is None:
            level.found = replace(level.found, displacement=level.matcher.local(start).warp)
        # A straight pair is placed well enough in blocks. Only a bent one needs every pixel.
        last = cell == finest or (cell < 2 * enough and not level.found.fields)
        level.settle(SETTLED if last and not rough_side else ROUGHLY_SETTLED, soft=not last)
        if last and not level.found.fields:
            break
    assert level is not None
    return level.outcome(hsi.valid.shape, shared, guess)


class _Level:
    """The fit at one resolution. A pixel x of its grid lies at `start(H (x + displacement))` in the MSI."""

    def __init__(self, matcher: Matcher, start: Pose, frame: np.ndarray, least: Family) -> None:
        self.matcher, self.start, self.cell = matcher, start, matcher.hsi.factor
        self.frame, shape = frame @ scaling(self.cell), matcher.grid.shape
        self.local, self.model = matcher.local(start), Model(shape, self.frame, least)
        self.found = Explanation(least, np.zeros(8), (), np.zeros(shape))
        self.comparison: Comparison | None = None

    def continue_from(self, coarser: "_Level") -> None:
        step, bent = self.cell / coarser.cell, Pose(np.eye(2, 3), coarser.found.displacement)
        moved = bent.on_grid(self.matcher.grid.shape, step, (step - 1) / 2).warp
        assert moved is not None
        self.found = replace(coarser.found, displacement=moved)
        for ours, theirs in zip(self.model.fields, coarser.model.fields, strict=True):
            ours.rung = theirs.rung

    def settle(self, tolerance: float, soft: bool) -> None:
        """Gauss-Newton steps. Each chooses the freedoms anew, for the whole displacement and not for its change."""
        transforms = self.model.transforms
        for index in range(ROUNDS):
            before = self.found
            comparison = self.matcher.compare(self._places(before), self._jacobian(before), soft)
            if comparison is None:
                return
            self.comparison = comparison
            whole = transforms.displacement(before.parameters) + before.displacement
            # At first the transform may take over what a field held on the coarser grid.
            bent = before.displacement * (index > 0)
            after = self.model.explain(comparison.pulls.after(-whole), comparison.jitter, bent)
            step = transforms.displacement(after.parameters) + after.displacement - whole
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

    def outcome(self, shape: tuple[int, ...], shared: np.ndarray, guess: Pose | None) -> Polished:
        """The result on the HSI's own grid."""
        found, start = self.found, self.start
        if self.comparison is None:
            return Polished(start, 1.0, (self.model.least,))
        transform = homography(found.parameters, self.frame @ scaling(1 / self.cell))
        if found.fields or found.family == "projective" or start.warp is not None:
            step = 1 / self.cell
            bent = Pose(np.eye(2, 3), found.displacement if found.fields else None)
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
        return Polished(pose, self.comparison.unexplained, (found.family, *found.fields))

    def _places(self, found: Explanation) -> np.ndarray:
        return _placed(
            self.local, homography(found.parameters, self.frame), self.matcher.grid + found.displacement
        )

    def _jacobian(self, found: Explanation) -> np.ndarray:
        """Of the place in the MSI by the displacement, at the middle of the overlap."""
        points = np.linalg.solve(self.frame, [0, 0, 1])[:2] + np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
        moved = projected(homography(found.parameters, self.frame), points)
        return self.local.linear @ (moved[:2] - moved[2:]).T / 2


def _placed(start: Pose, transform: np.ndarray, points: np.ndarray) -> np.ndarray:
    """`points` are those of a whole grid. The start's own displacement stays with the pixel that it belongs to."""
    moved = projected(transform, points)
    return Pose(start.matrix)(moved if start.warp is None else moved + start.warp)
