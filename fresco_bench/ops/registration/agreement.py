"""How well two images agree at a pose, whatever their bands are."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from fresco_bench.ops.filters import _squared_norms, high_pass, smooth
from fresco_bench.ops.masks import bounding_box
from fresco_bench.ops.pose import Pose, pixel_grid, valid_at
from fresco_bench.ops.registration.views import OVERSAMPLING, View, between
from fresco_bench.ops.warp import sample

FINE_DETAIL_SIGMA = 1.2
"""Finer than for a known response: broad shapes agree by chance, and leave few independent pixels."""
BLUR = 0.4
"""The HSI's usual blur, as a deviation in its own pixels."""
EVEN_CONTRAST = 0.5
"""The share of the mean energy that is added before detail is divided by its local contrast."""
RIDGE = 0.02
"""Keeps a component that is nearly absent from an overlap from being raised to the level of the others."""
GEOCODED = 0.6
"""In pixels: the `softness` that leaves out what nearest-neighbour geocoding scrambles."""
FEWEST_PIXELS = 36
LAGS = (0, 1), (1, 0), (1, 1), (1, -1), (0, 2), (2, 0)
"""Pixels this far apart may be alike, and then count as less than two."""
MOST_STEPS = 4
CLOSE = 0.05
"""A component that leaves less than this share unexplained counts as hardly any better."""


@dataclass(frozen=True)
class Agreement:
    """Canonical correlation of the two images' detail, at one resolution. Poses are in original pixels."""

    hsi: View
    msi: View
    """Blurred as the HSI is."""
    softness: float = 0
    """In pixels: detail finer than this is left out, where geocoding has scrambled it."""

    @classmethod
    def at(cls, hsi: View, msi: View, scale: float, cell: float, softness: float = 0) -> "Agreement":
        """Compare in pixels of about `cell` HSI pixels."""
        hsi = hsi.reduced(cell)
        msi = msi.reduced(hsi.factor * scale / msi.factor / OVERSAMPLING)
        blurred = smooth(msi.image, BLUR * scale * hsi.factor / msi.factor, msi.valid)
        return cls(hsi, replace(msi, image=blurred), softness)

    def seen(self, pose: Pose) -> tuple[np.ndarray, np.ndarray]:
        """The MSI on the HSI's grid, and the pixels that both have."""
        where = between(pose, self.hsi, self.msi)(pixel_grid(self.hsi.valid.shape))
        covered = valid_at(where, self.msi.valid) & self.hsi.valid
        values = np.zeros((*covered.shape, self.msi.image.shape[2]), np.float32)
        values[covered] = sample(self.msi.image, where[covered], "linear")
        return values, covered

    def evidence(self, pose: Pose) -> float:
        """Bartlett's statistic, -n sum(log(1 - rho^2)), less its mean pq for unrelated images.

        rho are the canonical correlations of p and q components, and n the independent pixels in the overlap.
        """
        return self.measure(pose)[0]

    def ranked(self, poses: Iterable[Pose]) -> list[tuple[float, Pose]]:
        """The poses that have any evidence, with it, and the best first."""
        judged = ((self.evidence(pose), pose) for pose in poses)
        return sorted((entry for entry in judged if entry[0] > 0), key=lambda entry: -entry[0])

    def measure(self, pose: Pose) -> tuple[float, float]:
        """The evidence, and the share of detail that the best pair of components has in common."""
        seen, covered = self.seen(pose)
        if covered.sum() < FEWEST_PIXELS:
            return 0.0, 0.0
        box = bounding_box(covered)
        ours, theirs = (
            even_detail(image[box], covered[box], self.softness) for image in (self.hsi.image, seen)
        )
        cross = np.tensordot(ours, theirs, ((0, 1), (0, 1))) / covered.sum()
        correlations = np.linalg.svd(cross, compute_uv=False)
        alike = sum(_autocorrelation(ours, lag) * _autocorrelation(theirs, lag) for lag in LAGS)
        independent = (covered.sum() - sum(cross.shape)) / max(1 + 2 * alike, 1)
        evidence = -independent * np.log1p(-(correlations**2)).sum() - cross.size
        return max(float(evidence), 0.0), float(correlations[0] ** 2)

    def _without_spot(self, pose: Pose, radius: float) -> "Agreement":
        """Without the ground within `radius` original HSI pixels of the strongest detail in the overlap."""
        seen, covered = self.seen(pose)
        energy = smooth(_squared_norms(high_pass(seen, FINE_DETAIL_SIGMA, covered)), 1, covered) * covered
        offsets = pixel_grid(covered.shape) - np.unravel_index(energy.argmax(), energy.shape)
        away = np.linalg.norm(offsets, axis=2) * self.hsi.factor > radius
        return replace(self, hsi=replace(self.hsi, valid=self.hsi.valid & away))

    def climb(self, pose: Pose, steps: tuple[float, ...]) -> tuple[float, Pose]:
        """Shift the pose uphill by steps of these sizes, in the view's pixels. Returns its evidence too."""
        best = self.evidence(pose), pose
        for step in steps:
            for _ in range(MOST_STEPS):
                moves = step * self.hsi.factor * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
                tried = [(self.evidence(moved), moved) for moved in map(best[1].shifted, moves)]
                top = max(tried, key=lambda entry: entry[0])
                if top[0] <= best[0]:
                    break
                best = top
        return best

    def canonical_views(self, hsi: View, msi: View, pose: Pose) -> tuple[View, View]:
        """The views, at any resolution, in the components that agree at this pose. Closer ones count more."""
        seen, covered = self.seen(pose)
        ours, theirs = (
            high_pass(image, FINE_DETAIL_SIGMA, covered)[covered] for image in (self.hsi.image, seen)
        )
        first, second = _whitening(ours), _whitening(theirs)
        left, rho, right = np.linalg.svd(
            (ours @ first).T @ (theirs @ second) / len(ours), full_matrices=False
        )
        worth = rho / np.sqrt(1 + CLOSE - rho**2)
        return (
            replace(hsi, image=hsi.image @ (first @ left * worth)),
            replace(msi, image=msi.image @ (second @ right.T * worth)),
        )


def even_detail(image: np.ndarray, valid: np.ndarray, softness: float = 0) -> np.ndarray:
    """Whitened detail of even contrast, so that no cloud or single edge decides."""
    image = smooth(image, softness, valid) if softness else image
    detail = high_pass(image, FINE_DETAIL_SIGMA + 2 * softness / 3, valid)
    energy = _squared_norms(detail)
    contrast = smooth(energy, FINE_DETAIL_SIGMA, valid) + EVEN_CONTRAST * energy[valid].mean() + 1e-12
    detail /= np.sqrt(contrast)[..., None]
    return detail @ _whitening(detail[valid])


def _whitening(pixels: np.ndarray) -> np.ndarray:
    variances, axes = np.linalg.eigh(pixels.T.astype(float) @ pixels / len(pixels))
    return (axes / np.sqrt(np.abs(variances) + RIDGE * variances[-1] + 1e-12)).astype(np.float32)


def _autocorrelation(detail: np.ndarray, lag: tuple[int, int]) -> float:
    return float((detail * np.roll(detail, lag, (0, 1))).sum() / ((detail**2).sum() + 1e-12))
