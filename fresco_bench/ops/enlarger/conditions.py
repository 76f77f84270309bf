"""What the shipped network is, and what it is told of the pair."""

from pathlib import Path

import numpy as np

from fresco_bench.ops.blur import Blur

WEIGHTS = Path(__file__).with_name("weights.safetensors")
WEIGHTS_SHA256 = "c4866eb8d23cb6e6e042f143c0e426a22a02c80fb7eb4aa72f22305940752f87"
"""Stated here so that new weights change the code's version, and a sweep does their runs again."""
FACTOR = 4
"""It enlarges by this much. Its detail is then resampled to the scale that is wanted."""
WIDTH = 48
BLOCKS = 6
FREQUENCIES = 0.25, 0.5, 0.8
"""In cycles per coarse pixel. The transfer at these tells a box from a Gaussian of the same width."""
CONDITIONS = len(FREQUENCIES) + 2
LARGEST_PIXEL = 2.5
"""In pixels of the network's output. It was trained up to 2, which is scale 2."""
MEAN_SIDE = 5
"""It sees each pixel less the mean of a square this wide."""


def conditions(blur: Blur, scale: float, guessed: bool) -> np.ndarray:
    """The blur's transfer sum(w cos(2 pi f d)), whether it is a guess, and the size of a fine pixel."""
    phases = 2 * np.pi * np.outer(blur.distances / scale, FREQUENCIES)
    transfer = blur.weights.mean(0) @ np.cos(phases)
    return np.array([*(2 * transfer - 1), guessed, np.clip(FACTOR / scale, 1, LARGEST_PIXEL) - 1], np.float32)
