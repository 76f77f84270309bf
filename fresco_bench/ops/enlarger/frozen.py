"""A trained `DetailNetwork` in NumPy. Importing torch takes longer than enlarging a small pair does."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

from fresco_bench.ops.enlarger.conditions import MEAN_SIDE
from fresco_bench.system.threads import in_threads


@dataclass(frozen=True)
class FrozenNetwork:
    """The convolutions, each `(3, 3 * inputs, outputs)`, with what the network was told folded into them."""

    head: np.ndarray
    bias: np.ndarray
    blocks: list[tuple[np.ndarray, np.ndarray]]
    tail: np.ndarray

    @classmethod
    def of(cls, weights: Mapping[str, np.ndarray], *told: np.ndarray) -> Self:
        """From a state dictionary and, if the network takes them, its conditions and the noise."""
        count, width = (
            sum(name.endswith(".0.weight") for name in weights if "blocks" in name),
            len(weights["head.weight"]),
        )
        gains, bias = np.ones((count + 1, width), np.float32), np.zeros(width, np.float32)
        if told:
            hidden = np.maximum(weights["gains.0.weight"] @ told[0] + weights["gains.0.bias"], 0)
            gains += (weights["gains.2.weight"] @ hidden + weights["gains.2.bias"]).reshape(gains.shape)
            bias += weights["noise.weight"] @ told[1]

        def kernel(name: str, gain: np.ndarray | None = None) -> np.ndarray:
            weight = weights[f"{name}.weight"] * (1 if gain is None else gain[:, None, None])
            return weight.transpose(2, 3, 1, 0).reshape(3, -1, len(weight))

        blocks = [(kernel(f"blocks.{n}.0", gains[n]), kernel(f"blocks.{n}.2")) for n in range(count)]
        return cls(kernel("head"), bias, blocks, kernel("tail", gains[-1]))

    @property
    def inputs(self) -> int:
        return self.head.shape[1] // 3

    @property
    def factor(self) -> int:
        return round((self.tail.shape[2] / self.inputs) ** 0.5)

    @property
    def reach(self) -> int:
        return 2 * len(self.blocks) + 4

    def __call__(self, coarse: np.ndarray) -> np.ndarray:
        """The detail for `(rows, columns, components)`."""
        local_mean = ndimage.uniform_filter(coarse, MEAN_SIDE, mode="nearest", axes=(0, 1))
        features = _convolve(coarse - local_mean, self.head) + self.bias
        for first, second in self.blocks:
            features += _convolve(np.maximum(_convolve(features, first), 0), second)
        rows, columns, components = coarse.shape
        shuffled = _convolve(features, self.tail).reshape(rows, columns, components, self.factor, self.factor)
        return shuffled.transpose(0, 3, 1, 4, 2).reshape(
            rows * self.factor, columns * self.factor, components
        )

    def averaged(self, coarse: np.ndarray, views: int) -> np.ndarray:
        """The mean over up to eight turns and mirror images of the input."""

        def from_view(view: int) -> np.ndarray:
            step, turns = -1 if view >= 4 else 1, (0, 2, 1, 3)[view % 4]
            return np.rot90(self(np.rot90(coarse[:, ::step], turns)), -turns)[:, ::step]

        return np.mean(in_threads(from_view, range(views)), 0)


def _convolve(image: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """3x3, with zeros beyond the edges: a matrix product for each row of the kernel."""
    rows, columns, channels = image.shape
    lines = np.zeros((rows + 2, columns, 3, channels), np.float32)
    lines[1:-1, 1:, 0], lines[1:-1, :, 1], lines[1:-1, :-1, 2] = image[:, :-1], image, image[:, 1:]
    result = lines[:rows].reshape(rows * columns, -1) @ kernel[0]
    for row in (1, 2):
        result += lines[row : row + rows].reshape(rows * columns, -1) @ kernel[row]
    return result.reshape(rows, columns, -1)
