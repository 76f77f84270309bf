"""Where two aligned images show different ground: under a cloud, or after a harvest."""

import numpy as np
from scipy import ndimage

from fresco_bench.ops.filters import high_pass, smooth

BROAD_SIGMA, BROAD_SHARE = 3.0, 0.7
"""This much of a broad difference in level, as between seasons, is forgiven: it spoils no detail."""
CONTRAST_SIGMA = 1.5
USUAL_MISSES, USUAL_CONTRAST, EDGE_MISFIT, USUAL_SHARES = 4.0, 0.1, 0.5, 3.0
"""The terms of the limit in `disagreement`. Lower ones catch fainter clouds, and give up more good pixels."""
FAINT_RIM = 0.6
"""A change has a rim, which counts from this share of the limit where it touches a clear core."""
REGION_SIGMA = 2.0
LIVELY = 0.2
"""As a share of the mean energy. On flatter ground, such as water, noise hides any correlation."""
RELATED, RELATED_SHARE = 0.8, 0.2
"""If this share of the ground correlates so well, the pair is good enough to tell where it does not."""
UNRELATED = 0.2, 0.5
"""The correlation in the core of an unrelated region, and at its rim."""


def disagreement(projected: np.ndarray, residual: np.ndarray, shared: np.ndarray) -> np.ndarray:
    """Pixels whose residual r is far above the usual one, and above what a slight misfit of an edge leaves.

    With c the local contrast, the limit is
    USUAL_MISSES median(r) + USUAL_CONTRAST median(c) + (EDGE_MISFIT + USUAL_SHARES median(r / c)) c.
    """
    local = residual - BROAD_SHARE * smooth(residual, BROAD_SIGMA, shared)
    size = np.minimum(np.linalg.norm(residual, axis=2), np.linalg.norm(local, axis=2))
    contrast = np.sqrt(smooth((high_pass(projected, 1, shared) ** 2).sum(2), CONTRAST_SIGMA, shared))
    limit = USUAL_MISSES * np.median(size[shared]) + USUAL_CONTRAST * np.median(contrast[shared])
    limit += (EDGE_MISFIT + USUAL_SHARES * np.median((size / (contrast + 1e-9))[shared])) * contrast
    changed = ndimage.binary_propagation(shared & (size > limit), mask=shared & (size > FAINT_RIM * limit))
    changed |= _unrelated(projected, projected - residual, shared)
    return ndimage.binary_dilation(ndimage.binary_fill_holes(changed), np.ones((3, 3)))


def _unrelated(projected: np.ndarray, reduced: np.ndarray, shared: np.ndarray) -> np.ndarray:
    """Regions whose detail does not correlate, in a pair where that of others does. They may be most of it."""
    ours, theirs = (high_pass(image, 1, shared) for image in (projected, reduced))
    products = np.dstack([(a * b).sum(2) for a, b in ((ours, theirs), (ours, ours), (theirs, theirs))])
    cross, first, second = np.moveaxis(smooth(products, REGION_SIGMA, shared), 2, 0)
    lively = shared & (np.maximum(first, second) > LIVELY * (first + second)[shared].mean() / 2)
    correlation = cross / np.sqrt(first * second + 1e-30)
    if not lively.any() or np.quantile(correlation[lively], 1 - RELATED_SHARE) < RELATED:
        return np.zeros_like(shared)
    return ndimage.binary_propagation(
        lively & (correlation < UNRELATED[0]), mask=lively & (correlation < UNRELATED[1])
    )
