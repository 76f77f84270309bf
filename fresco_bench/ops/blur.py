"""The HSI's blur: the operator, its right inverse, and estimates of it with and without overlap."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from fresco_bench.lazy import Image, LazyImage, Tile, strips
from fresco_bench.ops._nonnegative import nonnegative_solution
from fresco_bench.ops.filters import _squared_norms, correlated, high_pass, smooth
from fresco_bench.ops.resample import (
    Banded,
    Kernel,
    apply_separable,
    enlarge,
    kernel_taps,
    multiply_in_place,
    sampling_matrix,
)
from fresco_bench.ops.warp import Sampler
from fresco_bench.system.resources import release
from fresco_bench.system.threads import in_threads

USUAL_SIGMA = 0.35
"""A spectrometer's blur, detector and optics together, as a deviation in its own pixels."""
WIDEST_SIGMA = 0.5
"""With a wider PSF than this, an instrument's samples lie closer than what it resolves."""
REACH, REACH_IN_SIGMAS = 1.25, 2.9
"""How far a PSF's taps go: this many coarse pixels, or this many deviations of a wide one."""
LEAST_RIDGE, MISFIT_RIDGE = 0.003, 6.0
"""They bound the gain of `sharpen` where a wide blur has left only noise, and where the blur is in doubt."""
CHECKERBOARD_GAIN = 6
"""The most that it raises a checkerboard. The two axes' gains multiply there, where a wide blur has left least."""
NEGLIGIBLE_TAP = 0.002
"""As a share of the largest. Least squares leaves such taps wherever there is noise."""
KNOTS = 10
"""Of a fitted PSF's profile, from its centre to its end. More follow a box better, and noise too."""
GUESSED_SIGMAS = 0.8, 0.6, 0.45, 0.35, 0.25, 0.15, 0
WIDEST_GUESS = 0.04
"""As a share of the fine image's side: wider ones are tried up to this, for an oversampled coarse image."""
PHASES = 0.2, 0.7
"""Where in a coarse pixel the fine image is sampled, to be compared with the coarse one."""
OCTAVE_SIGMAS = 0.6, 1.2
DETAIL_SIGMA = 2.0
"""In coarse pixels. Broader structure says nothing of the blur, and much of haze and lighting."""
LINES_AT_ONCE = 16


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
        reach = np.ceil(max(REACH * scale, REACH_IN_SIGMAS * sigma)) + (
            0.5 if abs(offset % 1 - 0.5) < 0.25 else 0
        )
        distances = np.arange(-reach, reach + 1)
        taps = np.exp(-(distances**2 - (distances**2).min()) / (2 * sigma**2 + 1e-9))
        return cls(distances, np.tile(taps / taps.sum(), (2, 1)))

    @property
    def sigma(self) -> float:
        """The standard deviation, over both axes."""
        return float(np.sqrt(np.mean(self.sigmas**2)))

    @property
    def sigmas(self) -> np.ndarray:
        """The standard deviations down the rows and across the columns."""
        return np.sqrt(np.maximum(self.weights @ self.distances**2, 0))


@dataclass(frozen=True)
class Reduction:
    """Blurring and sampling, from the HSR grid to the HSI's: y_i = sum_k w_k x(scale i + offset + d_k) by axis."""

    blur: Blur
    scale: float
    offset: float | np.ndarray
    """One for both axes, or one for each."""
    coarse_shape: tuple[int, ...]
    fine_shape: tuple[int, int]
    misfit: float = 0.0
    """The share of the HSI's detail that this model is known to miss. Undoing the blur amplifies that too."""
    mirrored: bool = False
    """Beyond the edges, the blur sees the image's mirror image and not its last pixel."""
    corner: tuple[float, float] = (0, 0)
    """Of a reduction `within` a window, which only reduces: where that starts on the fine grid."""
    jitter: tuple[float, float] = (0, 0)
    """How far a coarse pixel's spectrum lies from its centre: the deviation by axis, in coarse pixels."""

    @property
    def _offsets(self) -> np.ndarray:
        return np.full(2, self.offset, float)

    @property
    def coverage(self) -> float:
        """The share of fine pixels that a coarse one averages: 1 for a box or wider, `scale**-2` for a point."""
        return min(1.0, 1 / float(self.scale**2 * np.prod((self.blur.weights**2).sum(1))))

    @property
    def resolution(self) -> float:
        """The side, in coarse pixels, of the instrument's own pixel as its PSF suggests; at least 1."""
        return max(1.0, self.blur.sigma / self.scale / WIDEST_SIGMA)

    @property
    def _least_correlations(self) -> np.ndarray:
        """By axis, of neighbouring coarse pixels if the ground is white noise: sum(w_k w_(k + scale)) / sum(w_k^2)."""
        places = self.blur.distances
        return np.array(
            [np.interp(places + self.scale, places, w, right=0) @ w / (w @ w) for w in self.blur.weights]
        )

    @property
    def reach(self) -> int:
        """How many coarse pixels apart two must lie for resampling to have mixed nothing into both."""
        return max(1, int(np.ceil(self.blur.sigmas.max() / self.scale / USUAL_SIGMA)))

    def matrix(self, axis: int, weights: np.ndarray) -> sparse.csr_array:
        """The `(coarse, fine)` matrix of one axis for these tap weights."""
        centres = self.scale * np.arange(self.coarse_shape[axis]) + self._offsets[axis]
        size = self.fine_shape[axis]
        places = (self.corner[axis] + centres[:, None] + self.blur.distances).ravel()
        if self.mirrored:
            places = size - 0.5 - np.abs(size - np.abs(places + 0.5))
        pixels, shares = kernel_taps(np.clip(places, 0, size - 1), size, "cubic")
        values = (shares * np.tile(weights, len(centres))[:, None]).astype(np.float32).ravel()
        starts = np.arange(len(centres) + 1) * len(weights) * pixels.shape[1]
        matrix = sparse.csr_array((values, pixels.ravel(), starts), shape=(len(centres), size))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix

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

    @cached_property
    def _inverses(self) -> list[np.ndarray]:
        def inverse(axis: int) -> np.ndarray:
            matrix = matrices[axis]
            positions = (np.arange(matrix.shape[1]) - self._offsets[axis]) / self.scale
            round_trip = (matrix @ sampling_matrix(positions, matrix.shape[0])).toarray().astype(float)
            ridge = (LEAST_RIDGE + MISFIT_RIDGE * self.misfit) * np.eye(len(round_trip))
            steps = self.jitter[axis] * np.diff(np.eye(len(round_trip)), axis=0)
            normal = round_trip.T @ round_trip + ridge + steps.T @ steps
            return np.linalg.solve(normal, round_trip.T + ridge).astype("f")

        matrices = self.matrices
        return in_threads(inverse, (0, 1))

    def sharpen(self, coarse: np.ndarray) -> None:
        """Change a coarse image in place so that reducing its cubic enlargement gives it back.

        Along each axis x becomes (C'C + r + j^2 D'D)^-1 (C' + r) x, where C enlarges and reduces, and r is a ridge.
        D takes differences and j is the jitter, which adds j times the gradient to each pixel as noise: the image is
        then given back only as far as a Wiener filter believes it. A checkerboard gains `CHECKERBOARD_GAIN` at most.
        """
        gain = np.prod(
            [abs(each[len(each) // 2] @ (-1.0) ** np.arange(len(each))) for each in self._inverses]
        )
        if gain > CHECKERBOARD_GAIN:
            _take_checkerboard(coarse, 1 - CHECKERBOARD_GAIN / gain)
        multiply_in_place(coarse, *map(Banded, self._inverses))

    def within(self, window: Tile) -> tuple[Self, Tile]:
        """The reduction onto a window of the coarse grid, and the window of the fine one that it reads."""
        reaches = self._offsets[:, None] + self.blur.distances[[0, -1]] + [-2, 3]
        rows, columns = (
            slice(
                max(int(self.scale * span.start + reach[0]), 0),
                min(int(self.scale * span.stop + reach[1]), size),
            )
            for span, reach, size in zip(window, reaches, self.fine_shape, strict=True)
        )
        part = replace(
            self,
            coarse_shape=tuple(span.stop - span.start for span in window),
            fine_shape=(rows.stop - rows.start, columns.stop - columns.start),
            corner=(self.scale * window[0].start - rows.start, self.scale * window[1].start - columns.start),
        )
        return part, (rows, columns)

    def sampler(self, tile: Tile, kernel: Kernel = "cubic") -> Sampler:
        """Reads coarse images on a tile of the fine grid."""
        return Sampler.affine(
            np.column_stack([np.eye(2), -self._offsets]) / self.scale, tile, self.coarse_shape, kernel
        )

    def interpolate(self, coarse: np.ndarray) -> LazyImage:
        """Enlarge with a cubic kernel."""
        return enlarge(coarse, self.scale, self.offset, self.fine_shape)

    def restore(self, coarse: np.ndarray) -> LazyImage:
        """A smooth fine image whose reduction is `coarse`."""
        sharpened = coarse.copy()
        self.sharpen(sharpened)
        return self.interpolate(sharpened)


def _take_checkerboard(image: np.ndarray, share: float) -> None:
    """Multiply the spectrum by 1 - share sin^4(pi u) sin^4(pi v), in place."""
    taps = tuple((np.array([1, -4, 6, -4, 1]) / 16 * share**0.5).tolist())

    def change(start: int) -> None:
        bands = image[..., start : start + LINES_AT_ONCE]
        bands -= correlated(bands, taps, "reflect")
        release(image)

    in_threads(change, range(0, image.shape[2], LINES_AT_ONCE))


def fit_blur(
    fine: np.ndarray, coarse: np.ndarray, usable: np.ndarray, start: Reduction, outliers: float = 0
) -> Blur:
    """Fit the PSF between two aligned images by least squares, one axis at a time, within the reach of `start`.

    Its profile is a non-negative sum of centred boxes, so it can be anything that falls off from its centre.
    A share `outliers` of the usable pixels may show other ground, which would widen it.
    """
    distances, weights = np.abs(start.blur.distances), start.blur.weights.copy()
    spacing = max(1, distances.max() / KNOTS)
    edges = np.arange(distances.min(), distances.max() + spacing / 2, spacing)
    boxes = np.clip(1 + (edges[:, None] - distances) / spacing, 0, 1)
    boxes /= boxes.sum(1, keepdims=True)
    target = high_pass(coarse, DETAIL_SIGMA, usable)[usable]
    profiles = [[start.matrix(axis, box) for box in boxes] for axis in (0, 1)]
    for axis in (0, 1, 0, 1):
        lines = _along(1 - axis, start.matrix(1 - axis, weights[1 - axis]), fine)
        reduced = np.stack([_along(axis, profile, lines) for profile in profiles[axis]], 3)
        design = high_pass(reduced.reshape(*usable.shape, -1), DETAIL_SIGMA, usable)[usable]
        shares = _robust_shares(design.reshape(*target.shape, len(boxes)).astype(float), target, outliers)
        if shares.sum() > 0:
            weights[axis] = shares @ boxes / shares.sum()
    return Blur(start.blur.distances, weights)


def _along(axis: int, matrix: sparse.csr_array, image: np.ndarray) -> np.ndarray:
    lines = image.swapaxes(0, axis)
    return (matrix @ lines.reshape(len(lines), -1)).reshape(-1, *lines.shape[1:]).swapaxes(0, axis)


def _robust_shares(design: np.ndarray, target: np.ndarray, outliers: float) -> np.ndarray:
    """`_shares` for a `(pixels, bands)` target. The worst pixels count less, the further they are off."""
    shares = _shares(design, target)
    if not outliers:
        return shares
    errors = ((design @ shares - target) ** 2).sum(1, keepdims=True) + 1e-30
    weights = np.minimum(np.quantile(errors, 1 - outliers) / errors, 1)
    return _shares(design * weights[..., None], target * weights)


def _shares(design: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Non-negative least squares. The ridge parts columns that are alike."""
    design, target = design.reshape(-1, design.shape[-1]), target.ravel()
    gram = design.T @ design
    ridge = (1e-9 * np.trace(gram) + 1e-30) * np.eye(len(gram))
    shares = nonnegative_solution(gram + ridge, design.T @ target)
    shares[shares < NEGLIGIBLE_TAP * shares.max()] = 0
    return shares


def guess_sigma(
    fine: np.ndarray, fine_valid: np.ndarray, coarse: np.ndarray, coarse_valid: np.ndarray, scale: float
) -> float:
    """The width of the Gaussian that makes the fine image, once sampled, as rough as the coarse one."""
    wanted = _roughness(coarse, coarse_valid)
    grids = [
        np.ix_(
            *(np.arange(phase * scale, side - 0.5, scale).round().astype(int) for side in fine_valid.shape)
        )
        for phase in PHASES
    ]

    def roughness(sigma: float) -> float:
        blurred = smooth(fine, sigma)
        return float(np.mean([_roughness(blurred[grid], fine_valid[grid]) for grid in grids]))

    sigmas = [scale * sigma for sigma in GUESSED_SIGMAS]
    found = [roughness(sigma) for sigma in sigmas]
    while found[0] > wanted and sigmas[0] < WIDEST_GUESS * min(fine_valid.shape):
        sigmas.insert(0, 1.5 * sigmas[0])
        found.insert(0, roughness(sigmas[0]))
    return float(np.interp(wanted, np.maximum.accumulate(found), sigmas))


def _roughness(image: np.ndarray, valid: np.ndarray) -> float:
    """The finest detail against the next octave, window by window so that contrast does not count."""
    finest = high_pass(image, OCTAVE_SIGMAS[0], valid)
    below = high_pass(image - finest, OCTAVE_SIGMAS[1], valid)
    upper, lower = (smooth(_squared_norms(part), DETAIL_SIGMA, valid)[valid] for part in (finest, below))
    weights = np.sqrt(upper + lower) + 1e-12
    return float((weights * np.log((upper + 1e-12) / (lower + 1e-12))).sum() / (weights.sum() + 1e-12))
