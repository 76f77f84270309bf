"""The HSI's blur: the operator, its right inverse, and estimates of it with and without overlap."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import optimize, sparse

from fresco_bench.lazy import Image, LazyImage, strips
from fresco_bench.ops.filters import high_pass, smooth
from fresco_bench.ops.resample import apply_separable, enlarge, sampling_matrix


@dataclass(frozen=True)
class Blur:
    """A separable, symmetric point spread function, in fine pixels."""

    distances: np.ndarray
    """`(taps,)`, one fine pixel apart and symmetric about 0."""
    weights: np.ndarray
    """`(2, taps)`: down the rows and across the columns. Each sums to 1."""

    @classmethod
    def gaussian(cls, sigma: float, scale: float, offset: float = 0) -> Self:
        """A Gaussian whose taps fall on fine pixels if the offset allows."""
        reach = np.ceil(1.25 * scale) + (0.5 if abs(offset % 1 - 0.5) < 0.25 else 0)
        distances = np.arange(-reach, reach + 1)
        taps = np.exp(-(distances**2 - (distances**2).min()) / (2 * sigma**2 + 1e-9))
        return cls(distances, np.tile(taps / taps.sum(), (2, 1)))

    @property
    def sigma(self) -> float:
        """The standard deviation, over both axes."""
        return float(np.sqrt(np.mean(self.weights @ self.distances**2)))


@dataclass(frozen=True)
class Reduction:
    """Blurring and sampling: from the HSR grid to the HSI's."""

    blur: Blur
    scale: float
    offset: float
    coarse_shape: tuple[int, ...]
    fine_shape: tuple[int, int]
    misfit: float = 0.0
    """The share of the HSI's detail that this model is known to miss. Undoing the blur amplifies that too."""

    @property
    def coverage(self) -> float:
        """The share of fine pixels that a coarse one averages: 1 for a box or wider, `scale**-2` for a point."""
        return min(1.0, 1 / float(self.scale**2 * np.prod((self.blur.weights**2).sum(1))))

    def matrix(self, axis: int, weights: np.ndarray) -> sparse.csr_array:
        """The `(coarse, fine)` matrix of one axis for these tap weights."""
        centres, size = self.scale * np.arange(self.coarse_shape[axis]) + self.offset, self.fine_shape[axis]
        taps = sampling_matrix(np.clip(centres[:, None] + self.blur.distances, 0, size - 1).ravel(), size)
        return (sparse.kron(sparse.eye_array(len(centres)), weights[None], "csr") @ taps).astype(np.float32)

    @cached_property
    def matrices(self) -> list[sparse.csr_array]:
        return [self.matrix(axis, weights) for axis, weights in enumerate(self.blur.weights)]

    def __call__(self, image: Image, coarse_rows: slice = slice(None)) -> np.ndarray:
        """Reduce a fine image, reading a strip at a time of what these coarse rows need."""
        down, across = self.matrices[0][coarse_rows], self.matrices[1]
        reduced = np.zeros((down.shape[0], across.shape[0], image.shape[2]), np.float32)
        for rows, strip in strips(image, down.indices.min(), down.indices.max() + 1):
            part = down[:, rows]
            touched = np.flatnonzero(np.diff(part.indptr))
            if len(touched):
                reduced[touched] += apply_separable(strip, part[touched], across)
        return reduced

    def sharpen(self, coarse: np.ndarray) -> None:
        """Change a coarse image in place so that reducing its cubic enlargement gives it back."""
        inverses = []
        for matrix in self.matrices:
            positions = (np.arange(matrix.shape[1]) - self.offset) / self.scale
            round_trip = (matrix @ sampling_matrix(positions, matrix.shape[0])).toarray().astype(float)
            # The ridge bounds the gain where a wide blur has left only noise.
            ridge = (0.003 + 3 * self.misfit) * np.eye(len(round_trip))
            inverses.append(
                np.linalg.solve(round_trip.T @ round_trip + ridge, round_trip.T + ridge).astype("f")
            )
        for row in coarse:
            row[:] = inverses[1] @ row
        for column in coarse.swapaxes(0, 1):
            column[:] = inverses[0] @ column

    def interpolate(self, coarse: np.ndarray) -> LazyImage:
        """Enlarge with a cubic kernel."""
        return enlarge(coarse, self.scale, self.offset, self.fine_shape)

    def restore(self, coarse: np.ndarray) -> LazyImage:
        """A smooth fine image whose reduction is `coarse`."""
        sharpened = coarse.copy()
        self.sharpen(sharpened)
        return self.interpolate(sharpened)


def fit_blur(fine: np.ndarray, coarse: np.ndarray, usable: np.ndarray, start: Reduction) -> Blur:
    """Fit the blur between two aligned images by non-negative least squares, one axis at a time."""
    distances, weights = start.blur.distances, start.blur.weights.copy()
    spacing = max(1, start.scale / 4)
    knots = np.arange(np.abs(distances).min(), distances.max() + spacing / 2, spacing)
    profiles = np.maximum(0, 1 - np.abs(np.abs(distances) - knots[:, None]) / spacing)
    target = high_pass(coarse, 2, usable)[usable].ravel()
    for axis in (0, 1, 0, 1):
        columns = []
        for profile in profiles:
            down, across = (start.matrix(a, profile if a == axis else weights[a]) for a in (0, 1))
            columns.append(high_pass(apply_separable(fine, down, across), 2, usable)[usable].ravel())
        taps = optimize.nnls(np.column_stack(columns), target, maxiter=1000)[0] @ profiles
        taps[taps < 0.02 * taps.max()] = 0
        if taps.sum() > 0:
            weights[axis] = taps / taps.sum()
    return Blur(distances, weights)


def guess_sigma(
    fine: np.ndarray, fine_valid: np.ndarray, coarse: np.ndarray, coarse_valid: np.ndarray, scale: float
) -> float:
    """The width of the Gaussian that makes the fine image, once sampled, as rough as the coarse one."""
    wanted = _roughness(coarse, coarse_valid)
    sigmas = scale * np.array([0.8, 0.6, 0.45, 0.35, 0.25, 0.15, 0])
    grids = [
        np.ix_(
            *(np.arange(phase * scale, side - 0.5, scale).round().astype(int) for side in fine_valid.shape)
        )
        for phase in (0.2, 0.7)
    ]
    found = []
    for sigma in sigmas:
        blurred = smooth(fine, sigma)
        found.append(np.mean([_roughness(blurred[grid], fine_valid[grid]) for grid in grids]))
    return float(np.interp(wanted, np.maximum.accumulate(found), sigmas))


def _roughness(image: np.ndarray, valid: np.ndarray) -> float:
    """The finest detail against the next octave, window by window so that contrast does not count."""
    finest = high_pass(image, 0.6, valid)
    below = high_pass(image - finest, 1.2, valid)
    upper, lower = (smooth((part**2).sum(2), 2, valid)[valid] for part in (finest, below))
    weights = np.sqrt(upper + lower) + 1e-12
    return float((weights * np.log((upper + 1e-12) / (lower + 1e-12))).sum() / (weights.sum() + 1e-12))
