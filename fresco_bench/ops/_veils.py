"""Cloud, shadow and glint in the HSI, found without the MSI's response.

A response that is fitted freely takes negative weights to be blind to them. A true one has none, so it cannot explain
a pixel that is too bright, or too dark, in all the bands that the MSI tells of.
"""

import numpy as np
from scipy import ndimage

from fresco_bench.lazy import _mixed
from fresco_bench.ops._robust import robust_fit, spread
from fresco_bench.system.threads import in_threads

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
    found, where = np.zeros_like(shared), spread(shared)
    colours = (reduced - reduced[where].mean(0)) / (reduced[where].std(0) + 1e-12)
    seen, predicted = _witnesses(hsi, colours, where)
    residual = seen - predicted
    if max(residual.min(0).max(), -residual.max(0).min()) <= CORE:
        return found
    up, down = in_threads(
        lambda each: ndimage.maximum_filter(each, 3, axes=(1, 2)) - each, (predicted, -predicted)
    )
    shares = np.abs(residual[:, *where]) / (1 + (up[:, *where] + down[:, *where]) / 2)
    misplaced, doubt = min(CORE * float(np.median(shares)), 1), _doubt(colours, where)
    for excess, step in ((residual, up), (-residual, down)):
        if (core := shared & ((excess - misplaced * step).min(0) > CORE * doubt)).any():
            spots = ndimage.label(shared & (excess.min(0) > FRINGE * doubt))[0]
            found |= np.isin(spots, spots[core]) & (np.bincount(spots.ravel())[spots] >= FEWEST_PIXELS)
    return found


def _doubt(colours: np.ndarray, where: tuple[np.ndarray, ...]) -> np.ndarray:
    """max(1, m' C^-1 m / bands) over the 3x3 neighbours: a rare colour is predicted badly."""
    sample = colours[where].astype(float)
    precision = np.linalg.pinv(sample.T @ sample / len(sample), 1e-6, hermitian=True).astype("f")
    return np.maximum(ndimage.maximum_filter((colours @ precision * colours).mean(2), 3), 1)


def _witnesses(hsi: np.ndarray, colours: np.ndarray, where: tuple[np.ndarray, ...]) -> list[np.ndarray]:
    """Groups of bands, and their robust regression on 1, m and m^2 for the MSI m.

    Both are `(witnesses, rows, columns)`, in median residuals.
    """
    bands, count = hsi.shape[2], min(GROUPS, hsi.shape[2])
    members = np.eye(count, dtype="f")[np.arange(bands) * count // bands]
    groups = hsi[where] @ members
    contrast = np.abs(groups - np.median(groups, 0))
    units = np.median(contrast, 0) + 1e-6 * contrast.max() + 1e-20
    inputs = np.dstack([np.ones(hsi.shape[:2], "f"), colours, colours**2])
    mixing = robust_fit(inputs[where], groups / units)[0]
    errors = np.median(np.abs(groups / units - inputs[where] @ mixing), 0) + LEAST_ERROR
    asked = np.argsort(errors)[:WITNESSES]
    parts = (hsi, members / units), (inputs, mixing)
    return [np.moveaxis(_mixed(image, (weights / errors)[:, asked]), 2, 0).copy() for image, weights in parts]
