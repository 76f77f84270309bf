"""Estimating the number of materials, the paper's R."""

import numpy as np

from fresco_bench.ops.masks import sample_pixels
from fresco_bench.pair import Pair

MOST_MATERIALS = 8
UNEXPLAINED_SHARE = 1e-4
SAMPLED_PIXELS = 20_000
THRESHOLD = 0.56, -0.95, 1.82, 1.43
"""Gavish and Donoho's (2014) polynomial in the aspect ratio: signal lies this far above the median singular value."""
USUAL_MATERIALS = 4
"""So many are allowed even with fewer MSI bands."""


def estimate_materials(pair: Pair) -> int:
    """The rank that the HSI's spectra need, as far as the MSI can tell that many materials apart.

    A component counts if it stands above the noise, by the threshold of Gavish and Donoho (2014), and if
    those before it leave more than `UNEXPLAINED_SHARE` of the energy. Spectral variability passes both
    tests, so the count is capped. With sum-to-one, `n` MSI bands determine `n + 1` abundances; a few more
    still serve HSR when there are only one or two.
    """
    spectra = sample_pixels(pair.hsi, pair.hsi_valid, SAMPLED_PIXELS, np.random.default_rng(0))
    singular = np.linalg.svd(spectra.astype(float), compute_uv=False)
    left = np.cumsum(singular[::-1] ** 2)[::-1]
    counts = left > UNEXPLAINED_SHARE * left[0]
    # The median is that of the noise only if most components are noise.
    if len(singular) > 2 * MOST_MATERIALS:
        aspect = min(spectra.shape) / max(spectra.shape)
        counts &= singular > np.polyval(THRESHOLD, aspect) * np.median(singular)
    return int(np.clip(counts.sum(), 1, min(MOST_MATERIALS, max(pair.msi.shape[2] + 1, USUAL_MATERIALS))))
