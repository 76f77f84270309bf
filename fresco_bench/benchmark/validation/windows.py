"""The reduced windows of a pair."""

from fresco_bench.benchmark.validation._cutting import MARGIN, MOST_WINDOWS, NEARLY_AS_GOOD
from fresco_bench.benchmark.validation._survey import LARGEST_SIDE, RESULT_SIDE, Survey
from fresco_bench.pair import Pair
from fresco_bench.scene import RealPair

__all__ = ["LARGEST_SIDE", "MARGIN", "MOST_WINDOWS", "NEARLY_AS_GOOD", "RESULT_SIDE", "reduced_windows"]


def reduced_windows(pair: Pair, factor: int | None) -> tuple[list[RealPair], float]:
    """The windows under Wald's protocol, and by what their values were divided to stay within 1."""
    return Survey.of(pair).reduced_windows(factor)
