"""The global search: masked normalised cross-correlation over all shifts, for each angle and mirror image."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from fresco_bench.ops.filters import high_pass, smooth
from fresco_bench.ops.pose import Pose, inside, pixel_grid
from fresco_bench.ops.registration.views import DETAIL_SIGMA, View, reframed, scaling
from fresco_bench.ops.resample import resample
from fresco_bench.ops.warp import sample

SMALLEST_OVERLAP = 0.08
"""As a share of the smaller image. Chance matches abound below it."""
LARGEST_SIDE = 512
"""Bounds the cost when one image covers far more ground than the other."""


@dataclass(frozen=True)
class Candidate:
    score: float
    pose: Pose


def cell_size(hsi: View, msi: View, scale: float, side: int) -> float:
    """The pixel size, in HSI pixels, at which the smaller image is about `side` pixels across."""
    longest = max(*hsi.valid.shape, *np.array(msi.valid.shape) * msi.factor / scale)
    return max(min(hsi.side, msi.side / scale) / side, longest / LARGEST_SIDE, 0.6)


def search(hsi: View, msi: View, scale: float, side: int) -> list[Candidate]:
    """The best shift at each angle that beats its neighbours, best first."""
    cell = cell_size(hsi, msi, scale, side)
    band = max(1, 1 / cell)  # The HSI has nothing finer than its own pixels.
    moving, fixed = _features(hsi, cell, band, 0.4), _features(msi, cell * scale, band, 0.55)
    # Half a step moves the typical pixel by half a cell.
    steps = int(np.ceil(0.6 * band**-0.5 * min(hsi.side, msi.side / scale) / cell)) + 2
    reach = int(np.hypot(*moving.shape[:2])) + 2
    size = tuple(fft.next_fast_len(length + reach - 1, real=True) for length in fixed.shape[:2])
    spectra = fft.rfft2(np.moveaxis(fixed, 2, 0), size)
    fewest = max(SMALLEST_OVERLAP * min(moving[..., -1].sum(), fixed[..., -1].sum()), 25 * band**2)

    rings: list[list[Candidate]] = [[], []]
    for mirrored, ring in enumerate(rings):
        turned = [_turn(moving, 90 * step / steps, bool(mirrored)) for step in range(steps)]
        for _ in range(4):
            for image, placement in turned:
                score, shift = _best_shift(image, spectra, size, fixed.shape, fewest)
                pose = Pose(placement.matrix + np.column_stack([np.zeros((2, 2)), shift]))
                ring.append(Candidate(score, reframed(pose, scaling(1 / cell), scaling(cell * scale))))
            turned = [_quarter_turn(*entry) for entry in turned]
    peaks = [
        candidate
        for ring in rings
        for index, candidate in enumerate(ring)
        if candidate.score > 0
        and candidate.score >= max(ring[index - 1].score, ring[(index + 1) % len(ring)].score)
    ]
    return sorted(peaks, key=lambda candidate: -candidate.score)


def _features(view: View, cell: float, band: float, softness: float) -> np.ndarray:
    """Detail of even contrast, so that no cloud or single edge decides; then its energy, then the mask."""
    view = view.reduced(cell / view.factor / 2)
    step = cell / view.factor
    rows, columns = ((np.arange(max(1, round(size / step))) + 0.5) * step - 0.5 for size in view.valid.shape)
    image = resample(smooth(view.image, softness * band * step, view.valid), rows, columns)
    valid = resample(view.valid[..., None], rows, columns, "nearest")[..., 0] > 0.5
    detail = high_pass(image, DETAIL_SIGMA * band, valid)
    energy = (detail**2).sum(2)
    detail /= np.sqrt(smooth(energy, DETAIL_SIGMA * band, valid) + 0.1 * energy.mean() + 1e-12)[..., None]
    return np.dstack([detail, (detail**2).sum(2), valid]).astype(np.float32)


def _turn(features: np.ndarray, degrees: float, mirrored: bool) -> tuple[np.ndarray, Pose]:
    """The features turned onto a canvas that just holds them, and where that puts each pixel."""
    linear = Pose.similarity(1, degrees, mirrored=mirrored).linear
    extent = np.array(features.shape[:2]) - 1
    canvas = np.round(np.abs(linear) @ extent).astype(int) + 1
    shift = (canvas - 1) / 2 - linear @ extent / 2
    points = (pixel_grid(tuple(canvas)) - shift) @ linear
    image = sample(features, points, "linear") * inside(points, features.shape)[..., None]
    image[..., -2] = (image[..., :-2] ** 2).sum(2)
    return image, Pose(np.column_stack([linear, shift]))


def _quarter_turn(image: np.ndarray, placement: Pose) -> tuple[np.ndarray, Pose]:
    turn = np.array([[0, -1, image.shape[1] - 1], [1, 0, 0], [0, 0, 1]])
    return np.rot90(image), reframed(placement, np.eye(3), turn)


def _best_shift(
    moving: np.ndarray, fixed: np.ndarray, size: tuple[int, ...], fixed_shape: tuple[int, ...], fewest: float
) -> tuple[float, np.ndarray]:
    """The peak of the correlation's significance: its Fisher transform times the root of the overlap."""
    spectra = fft.rfft2(np.moveaxis(moving, 2, 0), size).conj()
    products = [(spectra[:-2] * fixed[:-2]).sum(0), spectra[-2] * fixed[-1], *(spectra[-1] * fixed[-2:])]
    cross, moving_energy, fixed_energy, count = fft.irfft2(np.stack(products), size)
    # The last term keeps two featureless areas from matching.
    correlation = cross / np.sqrt(np.abs(moving_energy * fixed_energy) + (0.1 * count) ** 2 + 1e-6)
    scores = np.arctanh(np.clip(correlation, 0, 0.99)) * np.sqrt(np.where(count >= fewest, count, 0))
    peak = np.array(np.unravel_index(scores.argmax(), scores.shape))
    return float(scores.max()), np.where(peak < fixed_shape[:2], peak, peak - size)
