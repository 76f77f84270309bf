"""Metrics that judge a result by its own pair, at full resolution."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from fresco_bench.errors import UnavailableError
from fresco_bench.plugin import Comparison, Metric


@dataclass(frozen=True)
class AlignedResult:
    """A window of the overlap: two images on the fine grid, and three on the HSI's. All are finite."""

    result: np.ndarray
    msi: np.ndarray
    hsi: np.ndarray
    reduced_result: np.ndarray
    """Blurred as a spectrometer usually does, and sampled."""
    reduced_msi: np.ndarray
    scale: float


class NoReferenceMetric(Metric, ABC):
    """Scores a result against the images that it was made from. `fuse` reports these."""

    @abstractmethod
    def judge(self, aligned: AlignedResult) -> float:
        """Return the score, or raise `UnavailableError` saying why there is none."""

    def score(self, comparison: Comparison) -> float:
        raise UnavailableError("It judges a result by its pair, not by a reference: `fuse` reports it.")
