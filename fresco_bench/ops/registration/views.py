"""Both images in the same few components, at any resolution."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fresco_bench.lazy import _mixed
from fresco_bench.ops.filters import block_mean, high_pass
from fresco_bench.ops.pose import Pose, outline, valid_at
from fresco_bench.pair import Pair

COMPONENTS = 3
DETAIL_SIGMA = 2.0
"""Only structure finer than this many pixels is matched: haze and lighting change the rest."""
BLIND_COMPONENTS = 5
"""Of the HSI, when no response says which matter. More cover the MSI's bands better, and match by chance more."""
BAND_GROUPS = 32
"""Neighbouring bands are averaged into this many before the logarithm, which would raise their noise."""
DARK = 0.1
"""Added under the logarithm, as a share of the band's mean, so that noise in shadows does not lead."""
BLIND_DAMPING = 1e-3
"""Components weaker than this share of the first are not raised in full: they may be noise or rounding."""
FINEST_SIDE = 160
"""A larger pair is compared in blocks of HSI pixels, at one to two times this many to a side."""
MOST_CELLS = 512**2
"""If it is bent, the blocks shrink until there are this many. That bounds time and memory."""
MARGIN = 0.25
"""As a share of the HSI's extent: the MSI around a rough pose that refinement may come to need."""
OVERSAMPLING = 3
"""MSI pixels to an HSI pixel that a comparison keeps. More cost time and place it no better."""
DAMPING = 0.01
"""As `BLIND_DAMPING`. Whitening in full would raise a component of mere noise to the level of the others."""


@dataclass(frozen=True)
class View:
    """An image whose pixels are blocks of `factor` x `factor` original ones."""

    image: np.ndarray
    valid: np.ndarray
    factor: int = 1
    corner: tuple[int, int] = (0, 0)
    """The original pixel at which it starts."""

    def reduced(self, factor: float) -> Self:
        """A view whose pixels are up to `factor` times as wide."""
        step = int(np.clip(factor, 1, min(self.valid.shape)))
        if step == 1:
            return self
        image, valid = block_mean(self.image, step), block_mean(self.valid, step) > 0.5
        return replace(self, image=image, valid=valid, factor=self.factor * step)

    def shows(self, points: np.ndarray) -> np.ndarray:
        """Which `(..., 2)` points, in original pixels, lie on a valid pixel."""
        return valid_at((points - self.to_original[:2, 2]) / self.factor, self.valid)

    @property
    def to_original(self) -> np.ndarray:
        matrix = scaling(self.factor)
        matrix[:2, 2] += self.corner
        return matrix

    @property
    def side(self) -> float:
        """The side, in original pixels, of a square as large as the valid area."""
        return self.factor * float(np.sqrt(self.valid.sum()))


def scaling(factor: float) -> np.ndarray:
    """The 3x3 map from a grid with pixels `factor` times as wide, and the same corner, to the original."""
    centre = (factor - 1) / 2
    return np.array([[factor, 0, centre], [0, factor, centre], [0, 0, 1]])


def reframed(pose: Pose, before: np.ndarray, after: np.ndarray) -> Pose:
    """The affine pose that applies the 3x3 maps `before`, `pose` and `after` in turn."""
    return Pose((after @ np.vstack([pose.matrix, [0, 0, 1]]) @ before)[:2])


def between(pose: Pose, hsi: View, msi: View) -> Pose:
    """A pose of the original images, with its displacement field, as one of these views."""
    local = pose.on_grid(hsi.valid.shape, hsi.factor, hsi.to_original[:2, 2])
    return Pose(reframed(local, np.eye(3), np.linalg.inv(msi.to_original)).matrix, local.warp)


def msi_around(pair: Pair, pose: Pose) -> View:
    """The MSI in and around the HSI's footprint, as fine as the last level of refinement needs it."""
    rim = pose(outline(pair.hsi.shape, 4))
    margin = MARGIN * np.ptp(rim, axis=0)
    ends = np.clip([rim.min(0) - margin, rim.max(0) + margin + 1], 0, pair.msi.shape[:2])
    (top, left), (bottom, right) = ends.astype(int).tolist()
    window = slice(top, bottom), slice(left, right)
    view = View(pair.msi[window], pair.msi_valid[window], 1, (top, left))
    affordable = np.ceil(np.sqrt(view.valid.size / MOST_CELLS) / OVERSAMPLING)
    return view.reduced(max(pose.scale / OVERSAMPLING, affordable))


def _msi_view(pair: Pair) -> View:
    """No finer than any comparison needs it."""
    cell = max(1, int(min(np.sqrt(pair.hsi_valid.sum()), min(pair.msi.shape[:2]) / pair.scale) / FINEST_SIDE))
    return View(pair.msi, pair.msi_valid).reduced(cell * pair.scale / OVERSAMPLING)


def blind_views(pair: Pair) -> tuple[View, View]:
    """Each image in the leading components of its own logarithm. This needs no response.

    In logarithms shading is a sum and a camera's gamma a factor, so the two are nearly linear in each other.
    """
    whole = _msi_view(pair)
    return (
        _logarithmic(View(pair.hsi, pair.hsi_valid), BLIND_COMPONENTS, 1),
        _logarithmic(whole, COMPONENTS, pair.scale / whole.factor),
    )


def _logarithmic(view: View, count: int, pixel: float) -> View:
    """`pixel` is the side of an HSI pixel in the view: components are chosen by the detail of that size."""
    bands = view.image.shape[2]
    groups = np.arange(bands) * min(bands, BAND_GROUPS) // bands
    image = _mixed(view.image, np.eye(groups[-1] + 1, dtype=np.float32)[groups])
    np.maximum(image, 0, out=image)
    image += DARK * image.mean((0, 1)) + 1e-9
    np.log(image, out=image)
    coarse = View(image, view.valid).reduced(max(pixel, min(view.valid.shape) / FINEST_SIDE))
    detail = high_pass(coarse.image, DETAIL_SIGMA, coarse.valid)[coarse.valid].astype(float)
    variances, axes = np.linalg.eigh(detail.T @ detail / max(len(detail), 1))
    variances, axes = np.abs(variances[::-1][:count]), axes[:, ::-1][:, :count]
    whitening = axes / np.sqrt(variances + BLIND_DAMPING * variances[0] + 1e-12)
    return replace(view, image=image @ whitening.astype(np.float32))


def grey_views(pair: Pair) -> tuple[View, View]:
    """The logarithm of each image's brightness, in the MSI's bands."""
    hsi, msi = View(_mixed(pair.hsi, pair.response.T.astype(np.float32)), pair.hsi_valid), _msi_view(pair)

    def grey(view: View) -> View:
        bands = np.maximum(view.image, 0)
        return replace(
            view, image=np.log((bands / (bands.mean((0, 1)) + 1e-9)).mean(2, keepdims=True) + DARK)
        )

    return grey(hsi), grey(msi)


def shared_views(pair: Pair) -> tuple[View, View]:
    """The HSI as the MSI's sensor would see it, and the MSI, in whitened components of their detail."""
    projected = _mixed(pair.hsi, pair.response.T.astype(np.float32))
    detail = high_pass(projected, DETAIL_SIGMA, pair.hsi_valid)[pair.hsi_valid].astype(float)
    variances, axes = np.linalg.eigh(detail.T @ detail / len(detail))
    variances, axes = variances[::-1][:COMPONENTS], axes[:, ::-1][:, :COMPONENTS]
    whitening = (axes / np.sqrt(np.abs(variances) + DAMPING * variances[0] + 1e-12)).astype(np.float32)
    gains = np.ones(pair.msi.shape[2], np.float32)
    msi = _msi_view(pair)
    if not pair.calibrated:
        coarse = msi.reduced(round(pair.scale / msi.factor))
        spread = coarse.image[coarse.valid].std(0) if coarse.valid.any() else gains
        gains = projected[pair.hsi_valid].std(0) / np.maximum(spread, 1e-6)
    return (
        View(projected @ whitening, pair.hsi_valid),
        replace(msi, image=msi.image @ (gains[:, None] * whitening)),
    )
