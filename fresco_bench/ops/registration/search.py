"""The global search: masked normalised cross-correlation over all shifts, for each angle and mirror image."""

from copy import copy
from dataclasses import dataclass
from itertools import chain
from typing import Self

import numpy as np
from numpy import fft

from fresco_bench.ops.filters import _fast_length, _squared_norms, high_pass, smooth
from fresco_bench.ops.pose import Pose, inside, pixel_grid
from fresco_bench.ops.registration.views import DETAIL_SIGMA, View, reframed, scaling
from fresco_bench.ops.resample import resample
from fresco_bench.ops.warp import sample
from fresco_bench.system.threads import in_threads

SMALLEST_OVERLAP = 0.08
"""As a share of the smaller image. Chance matches abound below it."""
LARGEST_SIDE = 512
"""Bounds the cost when one image covers far more ground than the other."""
FEWEST_CELLS = 25
SMALLEST_CELL = 0.6
"""In HSI pixels. Finer cells place a tiny HSI better, and cost more."""
ANGLES_PER_CELL = 0.6
"""Per quarter turn and cell of the side: half a step then moves the typical pixel by half a cell."""
HSI_SOFTNESS, MSI_SOFTNESS = 0.4, 0.55
"""Blurs, in cells, that leave both images about equally sharp and forgive half a cell of error."""
FLAT = 0.1
"""Contrast under this share of the usual is not raised, so that two featureless areas do not match."""
PEAK_RADIUS = 3
HIGHEST_CORRELATION = 0.99
"""Above this, a larger overlap should win over a closer match."""


@dataclass(frozen=True)
class Candidate:
    score: float
    pose: Pose


def cell_size(hsi: View, msi: View, scale: float, side: int) -> float:
    """The pixel size, in HSI pixels, at which the smaller image is about `side` pixels across."""
    longest = max(*hsi.valid.shape, *np.array(msi.valid.shape) * msi.factor / scale)
    return max(min(hsi.side, msi.side / scale) / side, longest / LARGEST_SIDE, SMALLEST_CELL)


class Correlator:
    """Scores every shift of the HSI over the MSI at once, in cells at which the smaller is `side` across.

    With `blind`, the views' components need not correspond: every pair of them is correlated.
    A shift must give an overlap of the share `least` of the smaller image.
    """

    def __init__(
        self,
        hsi: View,
        msi: View,
        scale: float,
        side: int,
        blind: bool = False,
        least: float = SMALLEST_OVERLAP,
    ) -> None:
        self.scale, self.blind, self.cell = scale, blind, cell_size(hsi, msi, scale, side)
        self.band = max(1, 1 / self.cell)  # The HSI has nothing finer than its own pixels.
        self.moving = _features(hsi, self.cell, self.band, HSI_SOFTNESS)
        fixed = _features(msi, self.cell * scale, self.band, MSI_SOFTNESS)
        self.shape, reach = fixed.shape[:2], int(np.hypot(*self.moving.shape[:2])) + 2
        smaller = min(self.moving[..., -1].sum(), fixed[..., -1].sum())
        self.fewest = max(least * smaller, FEWEST_CELLS * self.band**2)
        # Shifts that leave too thin an overlap may wrap around into each other.
        self.ends = np.subtract(self.shape, (self.fewest - 1) // np.minimum(self.shape[::-1], reach)).clip(1)
        self.size = tuple(
            _fast_length(int(max(end - 1 + reach, length)))
            for end, length in zip(self.ends, self.shape, strict=True)
        )
        self._fixed = np.moveaxis(fixed, 2, 0)
        self.spectra, self._to_msi = fft.rfft2(self._fixed, self.size), scaling(self.cell * scale)

    def at(self, linear: np.ndarray, count: int = 1) -> list[Candidate]:
        """The best shifts of the poses that have this linear part."""
        return self.peaks(*_turn(self.moving, linear / self.scale), count)

    def peaks(self, image: np.ndarray, placement: Pose, count: int = 1) -> list[Candidate]:
        return self._peaks(self._transformed(image), placement, count)

    def _flipped(self, down: int, across: int) -> Self:
        """The same over the MSI with the axes reversed whose sign is negative. Poses stay those of the MSI itself."""
        other, signs = copy(self), np.array([down, across])
        flip = np.diag([down, across, 1])
        flip[:2, 2] = (signs < 0) * (np.array(self.shape) - 1)
        other.spectra = fft.rfft2(self._fixed[:, ::down, ::across], self.size)
        other._to_msi = self._to_msi @ flip
        return other

    def _transformed(self, image: np.ndarray) -> np.ndarray:
        # The `ortho` of the inverse cancels this one. Without a norm, NumPy would transform in float64.
        return fft.rfft2(np.moveaxis(image, 2, 0), self.size, norm="ortho").conj()

    def _peaks(self, spectra: np.ndarray, placement: Pose, count: int = 1) -> list[Candidate]:
        scores, found = self._significance(spectra), []
        for _ in range(count):
            peak = np.array(np.unravel_index(scores.argmax(), scores.shape))
            shift = np.where(peak < self.ends, peak, peak - self.size)
            pose = Pose(placement.matrix + np.column_stack([np.zeros((2, 2)), shift]))
            found.append(Candidate(float(scores.max()), reframed(pose, scaling(1 / self.cell), self._to_msi)))
            around = np.arange(-PEAK_RADIUS, PEAK_RADIUS + 1)
            scores[np.ix_(*((peak[axis] + around) % self.size[axis] for axis in (0, 1)))] = 0
        return found

    def _significance(self, ours: np.ndarray) -> np.ndarray:
        """artanh(r) sqrt(n), for the correlation r over the n cells that overlap."""
        theirs, scores = self.spectra, np.zeros(self.size, np.float32)
        count = fft.irfft2(ours[-1] * theirs[-1], self.size, norm="ortho")
        rows = np.flatnonzero(count.max(1) >= self.fewest)

        def inverse(product: np.ndarray) -> np.ndarray:
            """Only for the rows of shifts that leave enough overlap."""
            lines = fft.ifft(product, axis=-2, norm="ortho", out=product).take(rows, -2)
            return fft.irfft(lines, self.size[1], norm="ortho")

        moving_energy, fixed_energy = inverse(ours[-2] * theirs[-1]), inverse(ours[-1] * theirs[-2])
        count = count[rows]
        if self.blind:
            pairs = inverse(ours[:-2, None] * theirs[:-2])
            cross = np.sqrt(np.einsum("pqij,pqij->ij", pairs, pairs) * max(pairs.shape[:2]) / 2)
        else:
            cross = inverse((ours[:-2] * theirs[:-2]).sum(0))
        correlation = cross / np.sqrt(np.abs(moving_energy * fixed_energy) + (FLAT * count) ** 2 + 1e-6)
        scores[rows] = np.arctanh(np.clip(correlation, 0, HIGHEST_CORRELATION)) * np.sqrt(
            np.where(count >= self.fewest, count, 0)
        )
        return scores


def search(
    hsi: View, msi: View, scale: float, side: int, blind: bool = False, least: float = SMALLEST_OVERLAP
) -> list[Candidate]:
    """The best shift at each angle that beats its neighbours, best first."""
    correlator = Correlator(hsi, msi, scale, side, blind, least)
    cells = min(hsi.side, msi.side / scale) / correlator.cell
    steps = int(np.ceil(ANGLES_PER_CELL * correlator.band**-0.5 * cells)) + 2
    # Flips of the MSI give the opposite angle and both mirror images, from one transform of the turned HSI.
    flips = [correlator, *(correlator._flipped(*signs) for signs in ((-1, -1), (1, -1), (-1, 1)))]

    def at_eight_poses(step: int) -> list[Candidate]:
        turned = _turn(correlator.moving, Pose.similarity(1, 90 * step / steps).linear)
        quarters = [(correlator._transformed(image), at) for image, at in (turned, _quarter_turn(*turned))]
        return [flip._peaks(*quarter)[0] for flip in flips for quarter in quarters]

    circles = list(chain.from_iterable(zip(*in_threads(at_eight_poses, range(steps)), strict=True)))
    rings = circles[: 4 * steps], circles[4 * steps :]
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
    energy = _squared_norms(detail)
    detail /= np.sqrt(smooth(energy, DETAIL_SIGMA * band, valid) + FLAT * energy.mean() + 1e-12)[..., None]
    return np.dstack([detail, _squared_norms(detail), valid]).astype(np.float32)


def _turn(features: np.ndarray, linear: np.ndarray) -> tuple[np.ndarray, Pose]:
    """The features turned onto a canvas that just holds them, and where that puts each pixel."""
    extent = np.array(features.shape[:2]) - 1
    canvas = np.round(np.abs(linear) @ extent).astype(int) + 1
    shift = (canvas - 1) / 2 - linear @ extent / 2
    points = (pixel_grid(tuple(canvas)) - shift) @ np.linalg.inv(linear).T
    image = sample(features, points, "linear") * inside(points, features.shape)[..., None]
    image[..., -2] = _squared_norms(image[..., :-2])
    return image, Pose(np.column_stack([linear, shift]))


def _quarter_turn(image: np.ndarray, placement: Pose) -> tuple[np.ndarray, Pose]:
    turn = np.array([[0, -1, image.shape[1] - 1], [1, 0, 0], [0, 0, 1]])
    return np.rot90(image), reframed(placement, np.eye(3), turn)
