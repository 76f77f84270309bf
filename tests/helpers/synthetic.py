"""Small synthetic pairs with known truth."""

import numpy as np
from scipy import ndimage

from fresco_bench.pair import Pair


def mixed_scene(rows=64, columns=64, bands=24, materials=3, seed=0):
    """Patches of a few materials with smooth spectra, in [0, 1]."""
    rng = np.random.default_rng(seed)
    fields = ndimage.gaussian_filter(rng.normal(size=(rows, columns, materials)), (3, 3, 0))
    abundances = np.exp(3 * fields / fields.std())
    abundances /= abundances.sum(2, keepdims=True)
    spectra = ndimage.gaussian_filter1d(rng.random((materials, bands)), 2, axis=1)
    spectra = 0.05 + 0.9 * (spectra - spectra.min()) / np.ptp(spectra)
    return (abundances @ spectra).astype(np.float32)


def block_response(msi_bands, hsi_bands):
    response = np.zeros((msi_bands, hsi_bands), np.float32)
    for row, block in zip(response, np.array_split(np.arange(hsi_bands), msi_bands), strict=True):
        row[block] = 1 / len(block)
    return response


def observe(msi_truth, hsi_truth, scale=4, msi_bands=6, **fields):
    """The pair that block means in space and in wavelength give."""
    rows, columns, bands = hsi_truth.shape
    hsi = hsi_truth.reshape(rows // scale, scale, columns // scale, scale, bands).mean((1, 3))
    response = block_response(msi_bands, bands)
    return Pair(hsi, msi_truth @ response.T, response, scale, (scale - 1) / 2, **fields)


def psnr(estimate, truth):
    error = ((np.clip(np.asarray(estimate), 0, 1) - truth) ** 2).mean((0, 1))
    return float(np.mean(10 * np.log10(truth.max((0, 1)) ** 2 / error)))
