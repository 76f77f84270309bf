"""Bringing counts, radiances and reflectances to the scale of about [0, 1] that methods expect."""

import numpy as np

from fresco_bench.errors import InputError

BRIGHTNESS_RANGE = 4.0
"""Two areas may differ in mean brightness by this factor and still share their units."""


def hsi_divisor(pixels: np.ndarray) -> float:
    """A power of ten, which is 1 for reflectances."""
    peak = float(np.quantile(pixels, 0.999))
    if peak <= 0:
        raise InputError("The HSI has next to no positive value. Give reflectances, radiances or counts.")
    if 0.02 <= peak <= 2:
        return 1.0
    return 10_000.0 if 300 < peak <= 20_000 else float(10 ** np.ceil(np.log10(peak / 2)))


def msi_divisor(pixels: np.ndarray, expected_mean: float, hsi_unit: float) -> float:
    """The usual unit that brings the MSI's mean nearest to the one expected from the scaled HSI."""
    ratio = float(pixels.mean(dtype=float)) / expected_mean if expected_mean > 0 else 0
    if ratio <= 0:
        raise InputError(
            "The mean of the MSI or of the HSI is not positive. Check their nodata values and offsets."
        )
    bytes_ = pixels.max() <= 255 and np.array_equal(pixels, pixels.round())
    for unit in (hsi_unit, *([255.0] if bytes_ else []), 1.0, 10_000.0, 65_535.0):
        if 1 / BRIGHTNESS_RANGE < ratio / unit < BRIGHTNESS_RANGE:
            return unit
    return float(10 ** np.round(np.log10(ratio)))
