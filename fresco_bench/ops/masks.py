"""Working around nodata pixels."""

import numpy as np
from scipy import ndimage


def fill_invalid(image: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Give every invalid pixel the values of its nearest valid one. Copies only if there is one to fill."""
    if valid.all():
        return image
    nearest = ndimage.distance_transform_edt(~valid, return_distances=False, return_indices=True)
    return image[tuple(nearest)]


def sample_pixels(image: np.ndarray, valid: np.ndarray, most: int, rng: np.random.Generator) -> np.ndarray:
    """Return the valid pixels as `(pixels, bands)`: all of them, or `most` drawn at random."""
    indices = np.flatnonzero(valid)
    if len(indices) > most:
        indices = np.sort(rng.choice(indices, most, replace=False))
    return image[np.unravel_index(indices, valid.shape)]
