"""Weights for `check`: a few steps on a synthetic scene, which test `fit` and leave the cache alone."""

from pathlib import Path

import numpy as np

from fresco_bench.context import Context
from fresco_bench.ops.filters import block_mean
from fresco_bench.plugin import SpatialDegradation, SpectralDegradation
from fresco_bench.plugin_host.simulator import Simulator
from fresco_bench.plugin_host.trainable import TrainableMethod
from fresco_bench.scene import Scene
from fresco_bench.simulation.normalising import build_scene

STEPS = 2
SCENE_SIDE = 160
"""Room for the training patches of most networks."""


class _BlockMean(SpatialDegradation):
    name = "box"

    def apply(self, image: np.ndarray, scale: int) -> np.ndarray:
        return block_mean(image, scale)

    def offset(self, scale: int) -> float:
        return (scale - 1) / 2


class _Given(SpectralDegradation):
    name = "given"
    matrix: np.ndarray

    def response(self, scene: Scene) -> np.ndarray:
        return self.matrix


def briefly_trained(
    method: TrainableMethod, truth: np.ndarray, response: np.ndarray, scale: int, folder: Path
) -> Path:
    spectral, method._folder = _Given(), folder
    spectral.matrix = response
    context = Context(requested_device="cpu", simulator=Simulator(_BlockMean(), spectral))
    return method.train([build_scene("synthetic", truth, synthetic=True)], scale, context)
