"""Reading an image at arbitrary points."""

from functools import lru_cache

import numpy as np
from scipy import sparse

from fresco_bench.ops.resample import Banded, Kernel, kernel_taps

_POINTS_AT_ONCE = 2**17


def sampling_operator(points: np.ndarray, shape: tuple[int, ...], kernel: Kernel) -> sparse.csr_array:
    """The `(points, pixels)` matrix that interpolates an image of this shape at `(n, 2)` points."""
    down, down_weights = kernel_taps(points[:, 0], shape[0], kernel)
    across, across_weights = kernel_taps(points[:, 1], shape[1], kernel)
    indices = (down[:, :, None] * shape[1] + across[:, None]).ravel()
    weights = (down_weights[:, :, None] * across_weights[:, None]).ravel()
    starts = np.arange(len(points) + 1) * down.shape[1] ** 2
    return sparse.csr_array((weights, indices, starts), shape=(len(points), shape[0] * shape[1]))


class Sampler:
    """Reads images of one shape at a `(rows, columns, 2)` grid of points, touching only the window around them.

    A grid along the image's axes, upright or on its side, is read axis by axis, which is several times faster.
    """

    STRAIGHT = 0.01
    """In pixels: how far a row or column of points may stray."""

    def __init__(self, points: np.ndarray, shape: tuple[int, ...], kernel: Kernel = "cubic") -> None:
        self.shape, self.operator = points.shape[:2], None
        ends = [np.array([points[..., axis].min(), points[..., axis].max()]) for axis in (0, 1)]
        taps = [kernel_taps(ends[axis], shape[axis], kernel)[0] for axis in (0, 1)]
        self.window = tuple(slice(span.min(), span.max() + 1) for span in taps)
        corner, sizes = [span.min() for span in taps], [np.ptp(span) + 1 for span in taps]
        for axes in ((0, 1), (1, 0)):
            down, across = (points[..., axis] for axis in axes)
            lines = down[:, down.shape[1] // 2], across[len(across) // 2]
            if max(np.abs(down - lines[0][:, None]).max(), np.abs(across - lines[1]).max()) < self.STRAIGHT:
                first, second = axes
                self.down = _dense(lines[0] - corner[first], sizes[first], kernel)
                self.across = _banded(
                    tuple((lines[1] - corner[second]).round(9).tolist()), sizes[second], kernel
                )
                self.sideways = first == 1
                return
        self.operator = sampling_operator(points.reshape(-1, 2) - corner, tuple(sizes), kernel)

    def __call__(self, image: np.ndarray) -> np.ndarray:
        return self.read(image[self.window])

    def read(self, part: np.ndarray) -> np.ndarray:
        """The same for a caller that has only the image's `window`."""
        if self.operator is not None:
            values = self.operator @ part.reshape(-1, part.shape[2])
        else:
            lines = part.swapaxes(0, 1) if self.sideways else part
            values = self.across((self.down @ lines.reshape(len(lines), -1)).reshape(-1, *lines.shape[1:]))
        return values.reshape(*self.shape, part.shape[2]).astype(np.float32, copy=False)


@lru_cache(64)
def _banded(positions: tuple[float, ...], size: int, kernel: Kernel) -> Banded:
    """Tiles below one another read the same columns."""
    return Banded(_dense(np.array(positions), size, kernel))


def _dense(positions: np.ndarray, size: int, kernel: Kernel) -> np.ndarray:
    taps, weights = kernel_taps(positions, size, kernel)
    cells = taps + size * np.arange(len(taps))[:, None]
    return np.bincount(cells.ravel(), weights.ravel(), len(taps) * size).reshape(-1, size).astype(np.float32)


def sample(image: np.ndarray, points: np.ndarray, kernel: Kernel = "cubic") -> np.ndarray:
    """Interpolate `(rows, columns, bands)` at `(..., 2)` points. Points outside read the nearest edge."""
    bands = image.shape[2]
    pixels, flat = image.reshape(-1, bands), points.reshape(-1, 2)
    values = np.empty((len(flat), bands), np.float32)
    for start in range(0, len(flat), _POINTS_AT_ONCE):
        part = slice(start, start + _POINTS_AT_ONCE)
        values[part] = sampling_operator(flat[part], image.shape, kernel) @ pixels
    return values.reshape(*points.shape[:-1], bands)
