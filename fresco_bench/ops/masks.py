"""Working around nodata pixels."""

import numpy as np
from scipy import ndimage

from fresco_bench.lazy import strips
from fresco_bench.system.resources import release

TYPICAL_PIXELS = 8000
SEARCHED_SIDE = 1024
PATCH, GAP, PATCHES = 28, 4, 6
"""A mosaic has `PATCHES` squared patches. The gap keeps a filter of sigma 1 from mixing them."""
MOST_LISTED = 2**24
"""Pixels are drawn from every few rows of a larger image, to bound the list of their places."""


def fill_invalid(image: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Give every invalid pixel the values of its nearest valid one. Copies only if there is one to fill."""
    if valid.all():
        return image
    nearest = ndimage.distance_transform_edt(~valid, return_distances=False, return_indices=True)
    return image[tuple(nearest)]


def fill_in_place(image: np.ndarray, valid: np.ndarray) -> None:
    """As `fill_invalid`, a band of rows at a time. One with no valid pixel takes those of the nearest row."""
    height, filled = max(1, MOST_LISTED // valid.shape[1]), np.flatnonzero(valid.any(1))
    for start in range(0, len(valid), height):
        rows = slice(start, start + height)
        if valid[rows].all():
            continue
        if valid[rows].any():
            nearest = ndimage.distance_transform_edt(
                ~valid[rows], return_distances=False, return_indices=True
            )
            for row, (down, across) in enumerate(nearest.swapaxes(0, 1), start):
                gaps = ~valid[row]
                image[row, gaps] = image[start + down[gaps], across[gaps]]
        else:
            row = filled[np.abs(filled - start).argmin()]
            image[rows] = fill_invalid(image[row], valid[row])
        release(image)


def bounding_box(mask: np.ndarray, margin: int = 0) -> tuple[slice, slice]:
    """The smallest window that holds every true pixel, of which there must be one, and a margin."""
    rows, columns = np.flatnonzero(mask.any(1)), np.flatnonzero(mask.any(0))
    return (
        slice(max(rows[0] - margin, 0), min(rows[-1] + 1 + margin, mask.shape[0])),
        slice(max(columns[0] - margin, 0), min(columns[-1] + 1 + margin, mask.shape[1])),
    )


def fullest_window(mask: np.ndarray, side: int) -> tuple[slice, slice]:
    """The window of at most `side` x `side` pixels that holds most true ones; of several, the most central."""
    shape, step = np.minimum(side, mask.shape), -(-max(mask.shape) // SEARCHED_SIDE)
    if step > 1 and mask[::step, ::step].any():
        spans = fullest_window(mask[::step, ::step], -(-side // step))
        top, left = np.minimum([step * span.start for span in spans], np.array(mask.shape) - shape)
        return slice(top, top + shape[0]), slice(left, left + shape[1])
    totals = np.pad(mask.cumsum(0).cumsum(1), ((1, 0), (1, 0)))
    totals = totals[shape[0] :] - totals[: -shape[0]]
    totals = totals[:, shape[1] :] - totals[:, : -shape[1]]
    corners = np.argwhere(totals == totals.max())
    top, left = corners[np.abs(corners - corners.mean(0)).sum(1).argmin()]
    return slice(top, top + shape[0]), slice(left, left + shape[1])


def _apart(lag: int) -> list[tuple[tuple[slice, slice], ...]]:
    """For each axis, two windows whose pixels lie `lag` apart along it."""
    return [(np.s_[lag:, :], np.s_[:-lag, :]), (np.s_[:, lag:], np.s_[:, :-lag])]


def mosaic(image: np.ndarray, valid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A small image with the statistics of a large one: patches from all over it, parted by invalid pixels."""
    pitch = PATCH + GAP
    if valid.size <= (PATCHES * pitch) ** 2 or min(valid.shape) < pitch:
        return image, valid
    rows, columns = (side // pitch for side in valid.shape)
    counts = valid[: rows * pitch, : columns * pitch].reshape(rows, pitch, columns, pitch)[
        :, :PATCH, :, :PATCH
    ]
    counts = counts.sum((1, 3)).ravel()
    if not counts.any():
        window = fullest_window(valid, PATCHES * pitch)
        return image[window], valid[window]
    full = np.random.default_rng(0).permutation(np.flatnonzero(counts >= counts.max() / 2))[: PATCHES**2]
    spans = [
        (slice(pitch * row, pitch * (row + 1)), slice(pitch * column, pitch * (column + 1)))
        for row, column in zip(*np.divmod(full, columns), strict=True)
    ]
    inner = np.pad(np.ones((PATCH, PATCH), bool), (0, GAP))
    return np.vstack([image[span] for span in spans]), np.vstack([valid[span] & inner for span in spans])


def typical_pixels(image: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Enough valid pixels for means and quantiles, and the same ones each time."""
    return sample_pixels(image, valid, TYPICAL_PIXELS, np.random.default_rng(0))


def sample_pixels(image: np.ndarray, valid: np.ndarray, most: int, rng: np.random.Generator) -> np.ndarray:
    """Return the valid pixels as `(pixels, bands)`: all of them, or `most` drawn at random."""
    step = -(-valid.size // MOST_LISTED)
    if not valid[::step].any():
        step = 1
    indices = np.flatnonzero(valid[::step])
    if len(indices) > most:
        indices = np.sort(rng.choice(indices, most, replace=False))
    rows, columns = np.unravel_index(indices, valid[::step].shape)
    if step == 1:
        return image[rows, columns]
    return np.concatenate(
        [
            strip[step * rows[here] - window.start, columns[here]]
            for window, strip in strips(image)
            for here in [(step * rows >= window.start) & (step * rows < window.stop)]
        ]
    )
