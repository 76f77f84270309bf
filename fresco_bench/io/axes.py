"""Telling which axis of a bare array holds the bands."""

import numpy as np

from fresco_bench.io.pixels import FileArray


def find_band_axis(array: np.ndarray | FileArray, known_bands: int | None) -> tuple[int, str]:
    """The axis, and the reason. It is the last unless there is good reason for another."""
    if known_bands is not None and array.shape.count(known_bands) == 1:
        return array.shape.index(known_bands), "its length is that of the list of wavelengths"
    first, middle, last = array.shape
    if first == middle != last:
        return 2, "the other two are equal"
    unlike = [_unlikeness(array, axis) for axis in (0, 2)]
    if unlike[1] < 0.5 * unlike[0]:
        return 2, "its slices show the same picture"
    if middle == last != first:
        return 0, "the other two are equal"
    if first <= 16 and 3 * first <= min(middle, last):
        return 0, "it is far shorter than the others"
    if unlike[0] < 0.2 * unlike[1] and last > 16:
        return 0, "its slices show the same picture"
    return 2, "that is the convention"


def without_batch_axis(array: np.ndarray | FileArray) -> np.ndarray | FileArray:
    """Drop the first axis of length 1, which a network's output has."""
    axis = array.shape.index(1)
    if isinstance(array, np.ndarray):
        return array.squeeze(axis)

    def read(key: tuple[slice, ...]) -> np.ndarray:
        key = key or (slice(None),) * 3
        return array[(*key[:axis], 0, *key[axis:])]

    return FileArray(array.shape[:axis] + array.shape[axis + 1 :], array.dtype, read)


def _unlikeness(array: np.ndarray | FileArray, axis: int) -> float:
    """1 less the correlation of the texture in neighbouring slices. Bands share their texture; rows do not."""
    middle = tuple(slice(max(side // 2 - 32, 0), side // 2 + 32) for side in array.shape)
    slices = np.moveaxis(np.array(array[middle], float), axis, 0)
    if min(slices.shape) < 2:
        return 1.0
    slices = np.nan_to_num(slices, posinf=0, neginf=0)
    texture = np.diff(np.diff(slices, axis=1), axis=2).reshape(len(slices), -1)
    texture /= np.linalg.norm(texture, axis=1, keepdims=True) + 1e-30
    return 1 - float(np.median(np.abs((texture[1:] * texture[:-1]).sum(1)))) + 1e-3
