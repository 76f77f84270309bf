"""How the HSI was sampled and delivered, as far as the pair tells."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

from fresco_bench.ops._comparing import FEWEST_SHARED, ROBUST_AXES, agreement
from fresco_bench.ops._footprints import CELL_SIGMA
from fresco_bench.ops._misplacement import BROAD_SIGMA
from fresco_bench.ops._subspace import leading_axes
from fresco_bench.ops.blur import USUAL_SIGMA, Blur, Reduction
from fresco_bench.ops.filters import smooth
from fresco_bench.ops.masks import fullest_window
from fresco_bench.ops.noise import BandNoise
from fresco_bench.ops.overlap import SAMPLE_FINE_SIDE, SAMPLE_SIDE, in_msi, usual_reduction
from fresco_bench.ops.pose import Pose, tile_grid, valid_at
from fresco_bench.ops.warp import Sampler
from fresco_bench.pair import _FINER_GRID, Pair
from fresco_plugins.methods.fresco_plus._regridding import Scan
from fresco_plugins.methods.fresco_plus._steps import Repeats

FWHM_PER_SIGMA = np.sqrt(8 * np.log(2))
SIGMA_STEP = 1.2
SIGMAS = np.array([USUAL_SIGMA, *0.55 * SIGMA_STEP ** np.arange(20)])
"""In HSI pixels: the widths that a first look tries."""
BINNED_SIGMA = 0.7
"""Cells are binned as long as the PSF stays this wide in them. Binning less keeps more, and costs more time."""
FEWEST_REPEATS = 0.005
REPEAT_AXES, WITHIN_NOISE, CLEAR_STEP = 4, 2.5, 10
"""A step between noisy cells is measured in this many components, as a multiple of the noise's energy."""
FEWEST_NOISY_REPEATS = 0.07
"""Ground with flat patches between sharp edges gives up to this share."""


@dataclass(frozen=True)
class Sampling:
    """Lengths are by axis, in the cells of the HSI before it was binned."""

    psf_sigma: tuple[float, ...] | None = None
    """Of the mean PSF, which includes the jitter."""
    jitter: tuple[float, ...] = (0, 0)
    """The deviation of the place of a cell's spectrum from the cell's centre."""
    repeated_share: tuple[float, ...] = (0, 0)
    """Of the cells that equal their neighbour."""
    binning: int = 1
    """The side of the blocks of cells that the method worked on."""
    misfit: float | None = None
    """The share of the HSI's finest detail that none of this explains, nor noise."""
    scan: Scan | None = None
    """The geocoding that was undone first. The other fields tell of what it left."""

    @classmethod
    def of(
        cls,
        pair: Pair,
        noise: BandNoise,
        grid: Reduction | None = None,
        binning: int = 1,
        misfit: float | None = None,
        scan: Scan | None = None,
    ) -> Self:
        """From the `grid` that was fitted to the overlap. Without one, the repeats alone tell of the jitter."""
        repeats = repeated_shares(pair.hsi, pair.hsi_valid, noise)
        if grid is None:
            jitter = CELL_SIGMA / (1 - repeats) * (repeats.max() > FEWEST_REPEATS)
            jitter = np.full(2, scan.jitter_left) if scan else jitter
            return cls(None, tuple(jitter.tolist()), tuple(repeats.tolist()), binning, scan=scan)
        variance = (binning * grid.blur.sigmas / grid.scale) ** 2 - (binning**2 - 1) * CELL_SIGMA**2
        sigmas, jitter = np.sqrt(np.maximum(variance, 0)), binning * np.array(grid.jitter)
        return cls(
            tuple(sigmas.tolist()), tuple(jitter.tolist()), tuple(repeats.tolist()), binning, misfit, scan
        )

    @property
    def resolution(self) -> np.ndarray:
        """The full width at half maximum of the instrument's own PSF, and at least the length of a run of repeats."""
        runs = 1 / (1 - np.array(self.repeated_share))
        runs = np.maximum(runs, self.scan.sides) if self.scan else runs
        if self.psf_sigma is None:
            return runs
        variance = np.square(self.psf_sigma) - np.square(self.jitter)
        return np.maximum(
            FWHM_PER_SIGMA * np.sqrt(np.maximum(variance, 0)), runs * (runs > 1 + FEWEST_REPEATS)
        )

    @property
    def repeats(self) -> bool:
        return max(self.repeated_share) > FEWEST_REPEATS

    @property
    def resampled(self) -> bool:
        """Whether more than jitter, which a bent MSI gives too, shows that the grid is not the instrument's."""
        return bool(self.scan or self.repeats or self.resolution.min() > _FINER_GRID)

    @property
    def geocoded(self) -> float:
        """From 0 to 1: how plainly the HSI has been resampled to its grid."""
        if self.resampled:
            return 1
        return float(np.interp(np.mean(self.jitter), [CELL_SIGMA / 2, CELL_SIGMA * 3 / 4], [0, 1]))


def repeated_shares(hsi: np.ndarray, valid: np.ndarray, noise: BandNoise) -> np.ndarray:
    """By axis, the share of cells whose spectrum is their neighbour's, as nearest neighbour leaves them."""
    window = fullest_window(valid, 2 * SAMPLE_SIDE)
    hsi, valid = hsi[window], valid[window]
    exact = Repeats.of(hsi, valid).shares
    if exact.max() > FEWEST_REPEATS or not noise.variances.any():
        return exact
    whitened = hsi / noise.deviations
    leading = whitened @ leading_axes(np.diff(whitened, axis=0)[valid[1:] & valid[:-1]], REPEAT_AXES)
    noisy = np.array([_noisy_repeats(leading, valid), _noisy_repeats(leading.swapaxes(0, 1), valid.T)])
    return noisy if noisy.mean() > FEWEST_NOISY_REPEATS else exact


def _noisy_repeats(whitened: np.ndarray, valid: np.ndarray) -> float:
    """p / (1 + 2 p), where p is the share of the gaps between two clear steps down a column that are mere noise.

    A share r of evenly spread repeats leaves 1 - 2 r such gaps, so this finds r up to a third.
    """
    steps = np.where(valid[1:] & valid[:-1], (np.diff(whitened, axis=0) ** 2).mean(2) / 2, 0)
    between = np.minimum(steps[:-2], steps[2:]) > CLEAR_STEP
    share = (steps[1:-1][between] < WITHIN_NOISE).sum() / (between.sum() + FEWEST_SHARED)
    return float(share / (1 + 2 * share))


def first_look(pair: Pair, msi: np.ndarray, pose: Pose) -> tuple[int, Blur]:
    """The factor by which an oversampled HSI is binned, and the PSF from which the fit then starts."""
    sigmas = _rough_sigmas(pair, msi, pose)
    factor = max(1, int(sigmas.min() / BINNED_SIGMA))
    sigmas = pair.scale * np.sqrt(sigmas**2 + (factor**2 - 1) * CELL_SIGMA**2)
    offset = pair.grid_offset + (factor - 1) / 2 * pair.scale
    distances = Blur.gaussian(SIGMA_STEP * sigmas.max(), factor * pair.scale, offset).distances
    taps = np.exp(-((distances / sigmas[:, None]) ** 2) / 2)
    return factor, Blur(distances, taps / taps.sum(1, keepdims=True))


def _rough_sigmas(pair: Pair, msi: np.ndarray, pose: Pose) -> np.ndarray:
    """The deviations, in HSI pixels, of the Gaussian PSF that makes the MSI's detail most like the HSI's."""
    whole = slice(0, pair.hsi.shape[0]), slice(0, pair.hsi.shape[1])
    shared = ndimage.binary_erosion(valid_at(pose(tile_grid(whole)), pair.msi_valid) & pair.hsi_valid)
    window = fullest_window(
        shared, max(min(2 * SAMPLE_SIDE, int(SAMPLE_FINE_SIDE / pair.scale)), FEWEST_SHARED)
    )
    usable = shared[window]
    if usable.sum() < FEWEST_SHARED * ROBUST_AXES:
        return SIGMAS[[0, 0]]
    grid, fine = usual_reduction(pair).within(window)
    reduced = grid(Sampler(in_msi(pair, pose, fine), msi.shape, "linear")(msi))
    spectra = pair.hsi[window]
    spectra = spectra @ leading_axes(spectra[usable][:: 1 + usable.sum() // 2000], ROBUST_AXES).astype("f")
    weights = usable * (ndimage.minimum_filter(agreement(spectra, reduced, usable), 3) + 1e-6)

    def detail(image: np.ndarray) -> np.ndarray:
        return (image - smooth(image, BROAD_SIGMA, weights))[usable] * weights[usable, None]

    reduced = reduced @ leading_axes(detail(reduced), 3).astype("f")
    span = np.linalg.qr(detail(spectra))[0]

    def explained(rungs: np.ndarray) -> float:
        blurred = detail(smooth(reduced, np.sqrt(SIGMAS[rungs] ** 2 - USUAL_SIGMA**2)))
        return float(((span.T @ blurred) ** 2).sum() / ((blurred**2).sum() + 1e-20))

    rungs, top = np.zeros(2, int), np.searchsorted(SIGMAS, np.sqrt(usable.sum()) / 8)
    best = explained(rungs)
    for move in ([1, 1], [1, 0], [0, 1], [-1, 0], [0, -1]):
        while 0 <= min(tried := rungs + move) <= max(tried) < top and (value := explained(tried)) > best:
            rungs, best = tried, value
    # Images that share little agree better the more both are blurred, so a width must explain most of the detail.
    return SIGMAS[rungs * (best > 0.5)]
