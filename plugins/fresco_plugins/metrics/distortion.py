"""The quality with no reference of Alparone et al. (2008), and its hybrid of Aiazzi et al. (2014).

Q is the universal image quality index, averaged over blocks that cover the same ground on both grids.
"""

from functools import lru_cache

import numpy as np

from fresco_bench.errors import UnavailableError
from fresco_bench.plugin import AlignedResult, Comparison, NoReferenceMetric
from fresco_plugins.metrics.quality_index import FLAT, Q2n

BLOCK = 8
"""In HSI pixels: the usual 32 fine pixels at scale 4."""


class DLambda(NoReferenceMetric):
    """Spectral distortion, without a reference: how far the likeness of the bands to each other has changed.

    D_lambda = mean |Q(F_i, F_j) - Q(H_i, H_j)| over pairs of different bands of the result F and the HSI H.
    """

    name = "d-lambda"
    higher_is_better = False

    def judge(self, aligned: AlignedResult) -> float:
        return _spectral_distortion(aligned)


class DS(NoReferenceMetric):
    """Spatial distortion, without a reference: how far each band's likeness to the MSI has changed.

    D_s = mean |Q(F_i, P) - Q(H_i, reduced P)|, where P is the MSI band that is most like H_i.
    """

    name = "d-s"
    higher_is_better = False

    def judge(self, aligned: AlignedResult) -> float:
        return _spatial_distortion(aligned)


class Qnr(NoReferenceMetric):
    """Quality with no reference: (1 - D_lambda) (1 - D_s)."""

    name = "qnr"
    higher_is_better = True

    def judge(self, aligned: AlignedResult) -> float:
        return (1 - _spectral_distortion(aligned)) * (1 - _spatial_distortion(aligned))


class Hqnr(NoReferenceMetric):
    """Hybrid quality with no reference: Q2n(reduced F, H) (1 - D_s)."""

    name = "hqnr"
    higher_is_better = True

    def judge(self, aligned: AlignedResult) -> float:
        valid = np.ones(aligned.hsi.shape[:2], bool)
        comparison = Comparison(aligned.reduced_result, aligned.hsi, valid, aligned.scale, (0, 0, 0))
        spectral = Q2n.configure({"block": min(32, min(valid.shape))}).score(comparison)
        return spectral * (1 - _spatial_distortion(aligned))


@lru_cache(1)  # The four metrics judge one result in turn.
def _spectral_distortion(aligned: AlignedResult) -> float:
    if aligned.hsi.shape[2] < 2:
        raise UnavailableError("It needs two bands.")
    fine, coarse = (_qualities(image, image, aligned) for image in (aligned.result, aligned.hsi))
    return float(np.abs(fine - coarse)[~np.eye(len(fine), dtype=bool)].mean())


@lru_cache(1)
def _spatial_distortion(aligned: AlignedResult) -> float:
    coarse = _qualities(aligned.hsi, aligned.reduced_msi, aligned)
    changes = np.abs(_qualities(aligned.result, aligned.msi, aligned) - coarse)
    return float(np.take_along_axis(changes, coarse.argmax(1, keepdims=True), 1).mean())


def _qualities(first: np.ndarray, second: np.ndarray, aligned: AlignedResult) -> np.ndarray:
    """Q of every band of `first` with every band of `second`."""
    counts = [side // BLOCK for side in aligned.hsi.shape[:2]]
    if min(counts) == 0:
        raise UnavailableError(f"It needs an overlap of {BLOCK}x{BLOCK} HSI pixels.")
    scores = []
    for rows in np.array_split(np.arange(first.shape[0]), counts[0]):
        for columns in np.array_split(np.arange(first.shape[1]), counts[1]):
            block = np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
            x, mean_x, variance_x = moments = _centred(first[block])
            y, mean_y, variance_y = moments if second is first else _centred(second[block])
            structure = (2 * (x.T @ y) / len(x) + FLAT) / (np.add.outer(variance_x, variance_y) + FLAT)
            level = (2 * np.outer(mean_x, mean_y) + FLAT) / (np.add.outer(mean_x**2, mean_y**2) + FLAT)
            scores.append(structure * level)
    return np.mean(scores, 0)


def _centred(block: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Its pixels less their mean, that mean, and their variance."""
    pixels = block.astype(float, order="C").reshape(-1, block.shape[2])
    mean = np.einsum("ij->j", pixels) / len(pixels)
    pixels -= mean
    return pixels, mean, np.einsum("ij,ij->j", pixels, pixels) / len(pixels)
