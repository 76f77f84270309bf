"""Poses from matched SIFT features, which survive the stretch and perspective that defeat a correlation."""

from collections.abc import Iterator

import numpy as np

from fresco_bench.ops.filters import high_pass, smooth
from fresco_bench.ops.pose import Pose, pixel_grid
from fresco_bench.ops.registration._transforms import fit_homography, projected
from fresco_bench.ops.registration.views import View, scaling
from fresco_bench.ops.resample import resample

ZOOM = 2.5
"""Samples to an HSI pixel. SIFT finds nothing smaller than a few samples."""
SIDE, LARGEST_SIDE, SMALLEST_SIDE = 200, 640, 24
"""In samples: of the smaller image, of either at most, and the least that holds features."""
CONTRAST_SIGMA = 8
"""In samples. Contrast is evened over this distance, so that shadows offer features too."""
TRIALS = 4000
"""Of RANSAC. They find a consensus of one match in eight."""
TOLERANCE = 5.0
"""In samples: how far from a transform a match may lie and still support it."""
FEWEST_MATCHES, FEWEST_FOR_PERSPECTIVE = 6, 12
MOST_STRETCH = 2.0
"""Of one axis against the other, and of the scale against the one that was given."""


def poses(hsi: View, msi: View, scale: float | None) -> Iterator[Pose]:
    """For one-band views: the pose that most matches support, if enough do; and then that of the mirror image."""
    if scale is None:
        steps = max(hsi.side / SIDE, 1 / ZOOM), max(msi.side / (1.5 * SIDE), 1 / ZOOM)
    else:
        largest = max(hsi.side, msi.side / scale)
        step = max(min(hsi.side, msi.side / scale) / SIDE, largest / LARGEST_SIDE, 1 / ZOOM)
        steps = step, step * scale
    ours, theirs = _evened(hsi, steps[0]), _evened(msi, steps[1])
    if (fixed := _described(theirs)) is None:
        return
    for mirrored in (False, True):
        if (moving := _described(ours[:, ::-1] if mirrored else ours)) is None:
            return
        likeness = moving[1] @ fixed[1].T
        partners = likeness.argmax(1)
        mutual = likeness.argmax(0)[partners] == np.arange(len(partners))
        # A feature with two orientations is one match.
        matches = np.unique(np.column_stack([moving[0], fixed[0][partners]])[mutual], axis=0)
        if (found := _consensus(matches[:, :2], matches[:, 2:], scale is not None)) is None:
            continue
        flip = np.array([[1, 0, 0], [0, -1, ours.shape[1] - 1], [0, 0, 1]]) if mirrored else np.eye(3)
        places = projected(
            scaling(steps[1]) @ found @ flip @ scaling(1 / steps[0]), pixel_grid(hsi.valid.shape)
        )
        if (shared := msi.shows(places) & hsi.valid).sum() >= FEWEST_MATCHES**2:
            yield Pose.through(places, shared)


def _evened(view: View, step: float) -> np.ndarray:
    """In samples `step` original pixels apart, with even contrast, between 0 and 1."""
    view = view.reduced(step / view.factor / 2)
    step /= view.factor
    rows, columns = ((np.arange(max(1, int(size / step))) + 0.5) * step - 0.5 for size in view.valid.shape)
    image = resample(smooth(view.image, 0.4 * step) if step > 1 else view.image, rows, columns)
    valid = resample(view.valid[..., None], rows, columns, "nearest")[..., 0] > 0.5
    detail = high_pass(image, CONTRAST_SIGMA, valid)[..., 0]
    energy = smooth(detail**2, CONTRAST_SIGMA)
    return np.clip(0.5 + 0.2 * detail / np.sqrt(energy + 0.2 * energy.mean() + 1e-12), 0, 1)


def _described(image: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Places, and descriptors whose dot product is the Hellinger kernel (Arandjelovic and Zisserman, 2012)."""
    from skimage.feature import SIFT

    if min(image.shape) < SMALLEST_SIDE:
        return None
    sift = SIFT(upsampling=1, n_scales=4, sigma_in=0.8, c_dog=0.004)
    try:
        sift.detect_and_extract(image)
    except RuntimeError:  # It found no feature.
        return None
    counts = sift.descriptors.astype(np.float32)
    if len(counts) < FEWEST_MATCHES:
        return None
    return sift.positions, np.sqrt(counts / np.maximum(counts.sum(1, keepdims=True), 1))


def _consensus(points: np.ndarray, targets: np.ndarray, same_scale: bool) -> np.ndarray | None:
    """RANSAC over plausible affine transforms, of which the best then grows into a homography."""
    if len(points) < FEWEST_MATCHES:
        return None
    sources = np.column_stack([points, np.ones(len(points))])
    triples = np.random.default_rng(0).integers(len(points), size=(TRIALS, 3))
    triples = triples[np.abs(np.linalg.det(sources[triples])) > TOLERANCE**2]
    affines = np.linalg.solve(sources[triples], targets[triples])
    widest, narrowest = np.linalg.svd(affines[:, :2], compute_uv=False).T
    plausible = (widest < MOST_STRETCH * narrowest) & (np.linalg.det(affines[:, :2]) > 0)
    if same_scale:
        plausible &= (widest < MOST_STRETCH) & (narrowest > 1 / MOST_STRETCH)
    if not plausible.any():
        return None
    tolerances = TOLERANCE * np.sqrt(widest * narrowest)[plausible]
    supports = np.linalg.norm(sources @ affines[plausible] - targets, axis=2) < tolerances[:, None]
    best = supports.sum(1).argmax()
    support, found = supports[best], None
    for _ in range(4):
        if support.sum() < FEWEST_MATCHES:
            return None
        found = fit_homography(points[support], targets[support], support.sum() >= FEWEST_FOR_PERSPECTIVE)
        support = np.linalg.norm(projected(found, points) - targets, axis=1) < tolerances[best]
    return found
