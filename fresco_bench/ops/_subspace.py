"""The few directions that hold most of many bands, without the cost of finding all the others."""

from functools import lru_cache

import numpy as np

from fresco_bench.ops.vca import principal_axes

SPARE_AXES, ROUNDS = 8, 3
"""More of either part neighbouring axes better, at more cost."""


def leading_axes(spectra: np.ndarray, count: int) -> np.ndarray:
    """`principal_axes` by subspace iteration, Q <- qr(X'X Q) (Halko, Martinsson and Tropp, 2011).

    Axes of nearly equal variance may come out mixed, which loses next to none of it.
    """
    bands, width = spectra.shape[1], count + SPARE_AXES
    if bands <= 2 * width:
        return principal_axes(spectra, count)
    spectra = np.asarray(spectra, float)
    gram, span = spectra.T @ spectra, _start(bands, width)
    for _ in range(ROUNDS):
        span = np.linalg.qr(gram @ span).Q
    return span @ np.linalg.eigh(span.T @ gram @ span).eigenvectors[:, ::-1][:, :count]


@lru_cache(16)
def _start(bands: int, width: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((bands, width))
