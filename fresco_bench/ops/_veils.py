"""Cloud, shadow and glint in the HSI, found without the MSI's response.

A response that is fitted freely takes negative weights to be blind to them. A true one has none, so it cannot explain
a pixel that is too bright, or too dark, in all the bands that the MSI tells of.
"""

import numpy as np
from scipy import ndimage

from fresco_bench.lazy import _mixed
from fresco_bench.ops._robust import robust_fit, spread

GROUPS, WITNESSES = 18, 6
"""The HSI's bands are averaged in groups, of which those that the MSI predicts best are asked."""
CORE, FRINGE = 7, 1.5
"""In median residuals: where a veil starts, and where it ends."""
LEAST_ERROR = 1e-2
"""As a share of a group's contrast. Without it, rounding would pass for a veil in an exact pair."""
FEWEST_PIXELS = 6
"""A smaller spot is as likely a white thing that a camera has clipped, and is left to the test for change."""


def veiled(hsi: np.ndarray, reduced: np.ndarray, shared: np.ndarray) -> np.ndarray:
    """The `shared` pixels in which every witness y departs from its prediction p to the same side.

    A veil starts where |y - p| > CORE d + k t, and spreads as far as |y - p| > FRINGE d. The doubt d is 1 for a
    common colour. t is p's largest step to that side, of which misplacement can explain the share
    k = min(CORE median(|y - p| / t), 1).
    """
    colours = (reduced - reduced[shared].mean(0)) / (reduced[shared].std(0) + 1e-12)
    (seen, predicted), doubt = _witnesses(hsi, colours, shared), _doubt(colours, shared)
    up, down = (ndimage.maximum_filter(each, 3, axes=(0, 1)) - each for each in (predicted, -predicted))
    shares = (np.abs(seen - predicted) / (1 + (up + down) / 2))[spread(shared)]
    found, misplaced = np.zeros_like(shared), min(CORE * float(np.median(shares)), 1)
    for excess, step in ((seen - predicted, up), (predicted - seen, down)):
        if (core := shared & ((excess - misplaced * step).min(2) > CORE * doubt)).any():
            spots = ndimage.label(shared & (excess.min(2) > FRINGE * doubt))[0]
            found |= np.isin(spots, spots[core]) & (np.bincount(spots.ravel())[spots] >= FEWEST_PIXELS)
    return found


def _doubt(colours: np.ndarray, shared: np.ndarray) -> np.ndarray:
    """max(1, m' C^-1 m / bands) over the 3x3 neighbours: a rare colour is predicted badly."""
    sample = colours[spread(shared)].astype(float)
    precision = np.linalg.pinv(sample.T @ sample / len(sample), 1e-6, hermitian=True).astype("f")
    return np.maximum(ndimage.maximum_filter((colours @ precision * colours).mean(2), 3), 1)


def _witnesses(hsi: np.ndarray, colours: np.ndarray, shared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Groups of bands, and their robust regression on 1, m and m^2 for the MSI m. Both are in median residuals."""
    where, bands, count = spread(shared), hsi.shape[2], min(GROUPS, hsi.shape[2])
    groups = _mixed(hsi, np.eye(count, dtype="f")[np.arange(bands) * count // bands])
    contrast = np.abs(groups[where] - np.median(groups[where], 0))
    groups = groups / (np.median(contrast, 0) + 1e-6 * contrast.max() + 1e-20)
    inputs = np.dstack([np.ones(shared.shape, "f"), colours, colours**2])
    predicted = inputs @ robust_fit(inputs[where], groups[where])[0]
    errors = np.median(np.abs(groups - predicted)[where], 0) + LEAST_ERROR
    asked = np.argsort(errors)[:WITNESSES]
    return groups[..., asked] / errors[asked], predicted[..., asked] / errors[asked]
