"""A first unmixing that already fits both images about as well as its rank allows."""

import numpy as np

from fresco_bench.fusion import Unmixing
from fresco_bench.ops.masks import fill_invalid, sample_pixels
from fresco_bench.ops.vca import vca
from fresco_bench.pair import Pair
from fresco_plugins.unmixers.objective import descend

SAMPLED_PIXELS = 1500
VCA_DRAWS = 4
ROUNDS = 400
"""Cheap on a sample, and needed to leave the plateaus on which rounds over whole images would crawl."""
LIFT_RIDGE = 1e-5


def first_guess(pair: Pair, materials: int, rng: np.random.Generator) -> Unmixing:
    """Factorise a sample of the HSI's spectra and of the MSI's, lifted to the HSI's bands by regression.

    The MSI has the purer pixels. Where it has too few bands to tell the materials apart, the regression
    also settles what the objective leaves open.
    """
    spectra = sample_pixels(pair.hsi, pair.hsi_valid, 10 * SAMPLED_PIXELS, rng).astype(float)
    gain, bias = _regression(spectra, pair.response)
    lifted = sample_pixels(pair.msi, pair.msi_valid, SAMPLED_PIXELS, rng) @ gain + bias
    pool = np.vstack([rng.permutation(spectra)[:SAMPLED_PIXELS], lifted])
    endmembers = _factorise(pool, materials, rng)

    def abundances(image: np.ndarray, valid: np.ndarray, gain: np.ndarray, bias: np.ndarray) -> np.ndarray:
        products = gain.T.astype(np.float32) @ image.reshape(-1, image.shape[2]).T
        products += bias[:, None].astype(np.float32)
        maps = _abundances(products, endmembers).reshape(materials, *valid.shape)
        return fill_invalid(np.moveaxis(maps, 0, 2), valid)

    return Unmixing(
        endmembers,
        abundances(pair.hsi, pair.hsi_valid, endmembers.T, np.zeros(materials)),
        abundances(pair.msi, pair.msi_valid, gain @ endmembers.T, endmembers @ bias),
    )


def _regression(spectra: np.ndarray, response: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gain and bias that best give the spectra back from what the MSI's sensor would see of them."""
    mean = spectra.mean(0)
    seen = (spectra - mean) @ response.T
    gram = seen.T @ seen
    ridge = (LIFT_RIDGE * np.trace(gram) + 1e-12) * np.eye(len(gram))
    gain = np.linalg.solve(gram + ridge, seen.T @ (spectra - mean))
    return gain, mean - response @ mean @ gain


def _factorise(spectra: np.ndarray, materials: int, rng: np.random.Generator) -> np.ndarray:
    """The endmembers of a plain NMF, started from the widest of a few simplices that VCA finds."""
    draws = [np.maximum(vca(spectra, materials, rng, projective=False), 1e-4) for _ in range(VCA_DRAWS)]
    endmembers = max(draws, key=lambda corners: np.linalg.slogdet(corners @ corners.T)[1]).astype(np.float32)
    pixels = np.ascontiguousarray(spectra.T, np.float32)
    maps = _abundances(endmembers @ pixels, endmembers)
    for _ in range(ROUNDS):
        gram = maps @ maps.T
        endmembers = descend(endmembers, gram @ endmembers - maps @ pixels.T, gram, 5)
        gram = endmembers @ endmembers.T
        maps = descend(maps, gram @ maps - endmembers @ pixels, gram, 5)
    return endmembers.astype(float)


def _abundances(products: np.ndarray, endmembers: np.ndarray) -> np.ndarray:
    """Non-negative least squares, from the `(materials, pixels)` products of endmembers and spectra."""
    gram = endmembers.astype(float) @ endmembers.T
    maps = np.linalg.pinv(gram, 1e-6, hermitian=True).astype(np.float32) @ products
    return descend(maps, gram.astype(np.float32) @ maps - products, gram, 10)
