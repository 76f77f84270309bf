"""Solvers that several baselines share. Pixels are rows."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

_RIDGE = 1e-7
"""Relative to the design's norm: its square is just above the precision of float64."""
TINY = 1e-12


def conjugate_gradients(
    apply: Callable[[np.ndarray], np.ndarray],
    target: np.ndarray,
    start: np.ndarray,
    steps: int,
    tolerance: float,
) -> np.ndarray:
    """Solve `apply(x) = target` for all columns at once, which SciPy's solver cannot."""

    def dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return np.einsum("ij,ij->j", left, right)

    solution, residual = start.copy(), target - apply(start)
    direction, size, goal = residual.copy(), dot(residual, residual), tolerance**2 * dot(target, target)
    for _ in range(steps):
        active = size > goal
        if not active.any():
            break
        image = apply(direction)
        length = active * size / np.maximum(dot(direction, image), 1e-30)
        solution += length * direction
        residual -= length * image
        size, previous = dot(residual, residual), size
        direction *= size / np.maximum(previous, 1e-30)
        direction += residual
    return solution


def multiplicative_updates(
    pixels: np.ndarray,
    abundances: np.ndarray,
    endmembers: np.ndarray,
    order: str,
    steps: int,
    *,
    sum_weight: float = 0,
    tolerance: float = 1e-8,
) -> float:
    """Lee and Seung's NMF updates, in place. Returns the RMSE.

    `order` lists what a step updates: `a` for the abundances and `e` for the endmembers. An extra band of
    `sum_weight` draws each pixel's abundances toward a sum of one.
    """
    energy, error = float((pixels**2).sum()), np.inf
    pull = pixels @ endmembers.T
    for _ in range(steps):
        for factor in order:
            if factor == "a":
                push = abundances @ (endmembers @ endmembers.T + sum_weight**2)
                push += TINY
                abundances *= np.divide(pull + sum_weight**2, push, out=push)
                # Left alone they sink into denormal numbers, which are slow.
                np.maximum(abundances, TINY**2, out=abundances)
            else:
                endmembers *= abundances.T @ pixels / (abundances.T @ abundances @ endmembers + TINY)
                pull = pixels @ endmembers.T
        fitted = np.vdot(abundances.T @ abundances, endmembers @ endmembers.T)
        error, previous = max(energy - 2 * np.vdot(pull, abundances) + fitted, 0), error
        if 0 <= previous - error < tolerance * error:
            break
    return float(np.sqrt(error / pixels.size))


def non_negative_fit(design: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The X >= 0 that minimises |design X - targets|."""
    # The same problem with no more rows than unknowns.
    orthogonal, triangle = np.linalg.qr(design.astype(float))
    # SciPy 1.14 raises on collinear columns, so a negligible ridge sets them apart.
    ridge = np.eye(design.shape[1]) * _RIDGE * (np.linalg.norm(triangle) or 1)
    matrix, rows = np.vstack([triangle, ridge]), np.pad(targets.T @ orthogonal, [(0, 0), (0, len(ridge))])
    return np.column_stack([optimize.nnls(matrix, row, maxiter=50 * len(ridge))[0] for row in rows])
