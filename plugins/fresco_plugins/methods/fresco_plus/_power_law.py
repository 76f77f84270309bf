"""From the detail that the HSI's grid shows to that which it cannot, under a power spectrum f^-slope."""

import numpy as np

from fresco_bench.ops.blur import LEAST_RIDGE, Reduction
from fresco_bench.ops.filters import high_pass, smooth

ROUGH_SIGMA = 0.6
"""In HSI pixels: parts the finest half octave from the rest of the detail."""
SLOPES = np.linspace(4, 0, 17)
"""Of the power spectrum, f^-slope: from smooth ground to white noise."""
USUAL_SLOPE, ROUGHER = 2.2, 0.65
"""What goes unexplained is rougher than the MSI, by this much of slope."""
BAND_SIGMAS = 0.4, 1.1
"""In the instrument's pixels: the MSI's slope is that between its detail below the first and up to the second."""
TELLING, TELLING_JITTER, TELLING_RESOLUTION = 0.5, 0.1, 1.5
"""The weight of the slope that the HSI shows against the MSI's. This jitter or resolution, in its pixels, halves it."""
RESOLVED = 0.45
"""In cycles per HSI pixel: what the HSI gives back."""
FINEST = 4
"""In cycles per HSI pixel: the fall is continued no further."""
FREQUENCY_STEP = 1 / 24
REACH = 3
"""Of a filter of sigma 1, in pixels."""


def roughness_of(detail: np.ndarray, usable: np.ndarray, grid: Reduction) -> float:
    finest = high_pass(detail, ROUGH_SIGMA * grid.resolution, usable)
    return float((finest**2).sum() / ((detail[usable] ** 2).sum() + 1e-20))


def expected_slope(msi: np.ndarray, valid: np.ndarray, grid: Reduction) -> float:
    """From the MSI, which shows how the ground's spectrum goes on past the HSI's resolution."""
    sigmas = grid.scale * grid.resolution * np.array(BAND_SIGMAS)
    soft, softer = (smooth(msi, sigma, valid)[valid] for sigma in sigmas)
    fine, coarse = (float((part**2).sum()) for part in (msi[valid] - soft, soft - softer))
    if min(fine, coarse) == 0:
        return USUAL_SLOPE
    frequencies = np.geomspace(
        0.02 / sigmas[1], np.pi**-0.5
    )  # Up to the disc with the area of the grid's square.
    first, second = np.exp(-2 * (np.pi * np.outer(sigmas, frequencies)) ** 2)
    spectra = frequencies ** (2 - SLOPES[:, None] - ROUGHER)
    return float(
        np.interp(fine / coarse, spectra @ (1 - first) ** 2 / (spectra @ (first - second) ** 2), SLOPES)
    )


def growth(roughness: float, grid: Reduction, expected: float | None = None) -> float:
    """The energy on the fine grid that the HSI does not give back, over that of the detail on the coarse one.

    The spectrum is S = f^-slope. With T the PSF's transfer and H the high pass, the coarse detail has the energy
    sum((S T^2 + J) H^2), where J is the white noise of the jitter. The slope is the one at which a share
    `roughness` of that passes the finer high pass, drawn towards an `expected` one.
    """
    step = FREQUENCY_STEP / grid.resolution
    along = np.arange(step / 2, min(grid.scale / 2, FINEST / grid.resolution), step)

    def transfer(places: np.ndarray, taps: np.ndarray) -> np.ndarray:
        response = np.cos(2 * np.pi * np.outer(along, places)) @ taps
        return np.outer(response, response)

    reach = int(np.ceil(REACH * grid.resolution))
    impulse, places = np.eye(1, 2 * reach + 1, reach), np.arange(-reach, reach + 1)
    coarse, rough = (1 - transfer(places, smooth(impulse, s * grid.resolution)[0]) for s in (1, ROUGH_SIGMA))
    radius, highest = np.hypot(along[:, None], along), np.maximum(along[:, None], along)
    spectra, jitter = radius ** -SLOPES[:, None, None], np.mean(np.square(grid.jitter))
    blurred = spectra * transfer(grid.blur.distances / grid.scale, grid.blur.weights.mean(0)) ** 2
    white = jitter * (blurred * (2 * np.pi * radius) ** 2).sum((1, 2), keepdims=True) / (highest < 0.5).sum()
    observed = (blurred + white * (highest < 0.5)) * coarse**2
    restored = (highest <= RESOLVED / grid.resolution) * blurred / (blurred + white + LEAST_RIDGE * spectra)
    # What the PSF lets through beyond the Nyquist frequency is lost, and spoils a lower frequency as well.
    error = spectra * (1 - restored) + blurred * (highest > 0.5)
    detail, finest, lost = (part.sum((1, 2)) for part in (observed, observed * rough**2, error))
    measured = np.interp(roughness, np.maximum.accumulate(finest / detail), SLOPES)
    # On a resampled grid the finest detail is the resampling's, and tells little of the ground's.
    expected, telling = (USUAL_SLOPE, 1) if expected is None else (expected, TELLING)
    telling /= (
        1 + jitter / (TELLING_JITTER * grid.resolution) ** 2 + (grid.resolution / TELLING_RESOLUTION) ** 8
    )
    slope = expected + telling * (measured - expected)
    return float(np.exp(np.interp(-slope, -SLOPES, np.log(lost / detail + 1e-12))))
