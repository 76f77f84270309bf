"""A regression that outliers do not sway."""

import numpy as np

PIXELS, ROUNDS = 4000, 8
OUTLIER = 6
"""A squared residual this many times the median leaves a pixel a quarter of its weight."""


def robust_fit(design: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, float]:
    """The coefficients, by least squares with `robust_weights`, and the limit of those.

    >>> robust_fit(np.zeros((3, 1)), np.ones((3, 1)))[0].tolist()
    [[0.0]]
    """
    design, weights = design.astype(float), np.ones((len(design), 1))
    for _ in range(ROUNDS):
        gram = (design * weights).T @ design
        ridge = 1e-9 * np.trace(gram) or 1  # A design of zeros explains nothing.
        mixing = np.linalg.solve(gram + ridge * np.eye(len(gram)), (design * weights).T @ target)
        weights, limit = robust_weights(target - design @ mixing)
    return mixing.astype("f"), limit


def robust_weights(residual: np.ndarray) -> tuple[np.ndarray, float]:
    """A column of (1 + |residual|^2 / limit)^-2, and that limit."""
    squares = (residual**2).sum(1, keepdims=True)
    limit = float(OUTLIER * np.median(squares) + 1e-12)
    return (1 + squares / limit) ** -2, limit


def spread(mask: np.ndarray, most: int = PIXELS) -> tuple[np.ndarray, ...]:
    """The indices of at most so many of its pixels, from all over it."""
    return tuple(axis[:: 1 + mask.sum() // most] for axis in np.nonzero(mask))
