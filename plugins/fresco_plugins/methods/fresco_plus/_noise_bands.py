"""Bands of mere noise, as where water vapour takes all light. They would rule every principal component."""

from dataclasses import replace

import numpy as np

from fresco_bench.context import Context
from fresco_bench.lazy import LazyImage, stored
from fresco_bench.ops._subspace import leading_axes
from fresco_bench.ops.masks import typical_pixels
from fresco_bench.ops.noise import BandNoise
from fresco_bench.pair import Pair

NOISE_SHARE = 0.7
"""A band is mere noise if that makes up more of its variance."""
COMPONENTS = 4
"""Of the other bands, from which such a band is predicted. More would follow its noise."""


def without_noise_bands(pair: Pair, noise: BandNoise, context: Context) -> tuple[Pair, np.ndarray]:
    """The pair with each band of mere noise replaced by what the other bands predict of it, and those bands."""
    spectra = typical_pixels(pair.hsi, pair.hsi_valid).astype(float)
    mean, noisy = spectra.mean(0), noise.variances > NOISE_SHARE * spectra.var(0) + 1e-20
    if not noisy.any() or noisy.mean() > 0.5:
        return pair, np.zeros(0, int)
    centred, bands = spectra - mean, np.flatnonzero(noisy)
    encoder = leading_axes(centred * ~noisy, COMPONENTS) * ~noisy[:, None]
    weights = encoder @ np.linalg.lstsq(centred @ encoder, centred[:, bands])[0]
    weights, constants = weights.astype("f"), (mean[bands] - mean @ weights).astype("f")

    def replaced(strip: np.ndarray) -> np.ndarray:
        strip = strip.copy()
        strip[..., bands] = strip @ weights + constants
        return strip

    context.note(
        f"The HSI is mere noise {named(bands, pair.wavelengths_nm)}. There the results hold only what the other "
        "bands predict, and the expected error leaves those bands out."
    )
    return replace(pair, hsi=stored(LazyImage.mapped(pair.hsi, replaced))), bands


def named(bands: np.ndarray, wavelengths: np.ndarray | None) -> str:
    """
    >>> named(np.array([0, 3, 4, 5]), None)
    'in bands 0, 3-5 (from 0, without bad bands)'
    >>> named(np.array([1, 2]), np.array([1300, 1360.2, 1400]))
    'at 1360-1400 nm'
    """
    labels = np.arange(bands[-1] + 1) if wavelengths is None else wavelengths
    runs = np.split(bands, np.flatnonzero(np.diff(bands) > 1) + 1)
    spans = ", ".join("-".join(f"{labels[end]:.0f}" for end in sorted({run[0], run[-1]})) for run in runs)
    return f"in bands {spans} (from 0, without bad bands)" if wavelengths is None else f"at {spans} nm"
