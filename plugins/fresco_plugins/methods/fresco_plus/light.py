"""Light cannot be negative, so detail that darkens a pixel towards black multiplies it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

Bands = slice | np.ndarray

KNEE = 0.35
"""As a share of the enlarged HSI at the pixel. A higher knee keeps more of a spectrum's shape, and lifts shadows."""
DARK_QUANTILE = 0.01
"""The knee is at least this quantile of a band's values, also where the enlarged HSI rings."""
DARKEST = 0.6
"""Haze and stray light keep a band from black. So this share of its least value stands for 0, up to its error."""
NEGATIVE_SHARE = 0.005
"""With more pixels below minus its noise, a band is negative for a reason, such as an overdone haze correction."""


@dataclass(frozen=True)
class Darkening:
    """Below a knee k, a value z becomes k^2 / (2 k - z), which continues z and its slope and stays above 0.

    k is no larger than the band's expected error: like the mean of a normal distribution cut off at zero, a
    prediction moves only if it is within its error of the impossible.
    """

    floor: np.ndarray
    """What stands for 0 in each band."""
    lowest_knee: np.ndarray
    highest_knee: np.ndarray

    @classmethod
    def of(cls, spectra: np.ndarray, errors: np.ndarray, noise: np.ndarray) -> Self:
        """From a sample of the HSI's `(pixels, bands)`, and each band's deviations of error and of noise."""
        negative, dark = np.quantile(spectra, [NEGATIVE_SHARE, DARK_QUANTILE], 0)
        least = spectra.min(0)
        floor = np.where(negative < -noise, least, np.clip(DARKEST * least, 0, errors))
        lowest = np.minimum(dark - floor, errors) + 1e-9
        return cls(floor.astype("f"), lowest.astype("f"), np.maximum(errors, lowest).astype("f"))

    def of_bands(self, bands: Bands) -> Self:
        return type(self)(*(limits[bands] for limits in vars(self).values()))

    def __call__(self, values: np.ndarray, base: np.ndarray | None = None) -> np.ndarray:
        """Bend `values` in place. `base` is the enlarged HSI, where there is one."""
        places = np.flatnonzero(
            values < self.floor + (self.lowest_knee if base is None else self.highest_knee)
        )
        where = np.unravel_index(places, values.shape)
        bands = where[-1]
        floor, knee = self.floor[bands], self.lowest_knee[bands]
        if base is not None:
            knee = np.clip(KNEE * (base.reshape(-1)[places] - floor), knee, self.highest_knee[bands])
        above = values[where] - floor
        bent = knee / (2 - np.minimum(above / knee, 1))
        values[where] = floor + np.where(above < knee, bent, above)
        return values
