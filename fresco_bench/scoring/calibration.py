"""Whether a stated uncertainty has the size and the places of the actual error."""

import numpy as np

from fresco_bench.ops.filters import block_mean

BLOCK = 3
"""Errors are ranked in blocks this wide, because a single pixel's is mostly chance."""


def calibrate(stated: np.ndarray, estimate: np.ndarray, reference: np.ndarray) -> dict[str, float | str]:
    """`ratio`, the stated RMSE over the actual one, and Spearman's `rank_correlation`; or why one is `absent`.

    >>> truth, errors = np.zeros((6, 6, 2)), np.arange(36.0).reshape(6, 6, 1)
    >>> calibrate(2 * errors, truth + errors, truth)
    {'ratio': 2.0, 'rank_correlation': 1.0}
    """
    from scipy import stats

    squares = np.dstack([stated**2, ((estimate - reference) ** 2).mean(2)])
    ours, actual = squares[np.isfinite(squares).all(2)].sum(0, float)
    if actual == 0:
        return {"absent": "The result has no error to compare with."}
    found: dict[str, float | str] = {"ratio": float(np.sqrt(ours / actual))}
    blocks = block_mean(squares, BLOCK).reshape(-1, 2)
    blocks = blocks[np.isfinite(blocks).all(1)]
    if len(blocks) < 2 or not np.ptp(blocks, axis=0).all():
        return found | {"absent": "A uniform map has no rank correlation."}
    return found | {"rank_correlation": float(stats.spearmanr(*blocks.T)[0])}
